"""The options of a solve, and the solver that a user names."""
