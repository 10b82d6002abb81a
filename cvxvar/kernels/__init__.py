"""Compiled loops on plain arrays. They know nothing of a Model, and importing this package does not load Numba."""
