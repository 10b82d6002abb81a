"""Pictures, notebook tables and progress bars, whose packages are optional."""
