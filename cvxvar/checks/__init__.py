"""What is checked around an algorithm: signs before it, and the point, the status and the scales after it."""
