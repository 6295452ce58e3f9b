"""The compiled loops of the zeros."""
