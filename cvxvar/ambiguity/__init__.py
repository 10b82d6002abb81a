"""Kantorovich balls: the worst values of measures over them, and the distributions behind those values."""
