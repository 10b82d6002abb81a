"""The difference-of-convex algorithm: its convex models, its loop and its starts."""
