"""The kinds of term, one to a file, behind the interface of `model/term.py`."""
