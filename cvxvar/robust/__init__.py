"""The search for a worst-case VaR: convex restrictions of `ball.var`."""
