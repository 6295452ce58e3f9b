"""The quality plots: tallies of the input, and the histograms of those and the calibration."""
