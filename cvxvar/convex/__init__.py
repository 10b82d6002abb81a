"""Convex subproblems: one small protocol, with HiGHS, Clarabel and any cvxpy solver behind it."""
