"""The search on a model as it is, by warm subproblems."""
