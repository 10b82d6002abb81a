"""The default search on tail terms: starts, continuation, swaps, an elite, and when to stop."""
