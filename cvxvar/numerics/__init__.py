"""Arrays, distributions and tolerances, in NumPy alone."""
