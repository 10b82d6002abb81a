"""Cross-fitting: each block of scenarios is scored under a fit that did not see it."""
