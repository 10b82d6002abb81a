"""From a cvxpy Problem to a Model, and back."""
