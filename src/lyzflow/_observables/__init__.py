"""The observables. Each has a folder with all that is its own: sums, estimate, checks and label."""
