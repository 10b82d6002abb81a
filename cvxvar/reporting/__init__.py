"""From a finished run to the Result."""
