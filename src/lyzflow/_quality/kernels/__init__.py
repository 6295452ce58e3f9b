"""The compiled loops of the quality plots."""
