"""What is checked around an algorithm: signs before it, and points and scales after it."""
