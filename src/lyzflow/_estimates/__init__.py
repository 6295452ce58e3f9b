"""What the methods return, with its statuses and its resampling."""
