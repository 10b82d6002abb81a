"""Studies of many solves: frontiers, backtests and the calibration of a radius."""
