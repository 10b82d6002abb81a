"""The parts of the default search, which several algorithms share."""
