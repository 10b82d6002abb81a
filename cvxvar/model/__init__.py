"""The Model: a convex core plus terms over scenarios, in NumPy and SciPy alone."""
