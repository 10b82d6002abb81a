"""What a solve runs in: its options, its clock, its record, and threads and executors."""
