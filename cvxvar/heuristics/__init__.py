"""Plug-ins that offer points. `table.py` lists them."""
