"""The parts of a proof: bounds, big-Ms and the two kinds of branching."""
