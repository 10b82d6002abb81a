"""Difference-of-convex programming: convexification, DCA and its hybrid step."""
