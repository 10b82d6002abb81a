"""Plug-ins that decide whether a target can be beaten. `table.py` lists them."""
