"""Steps that several algorithms share: how they begin and end, and a descent on smoothed terms."""
