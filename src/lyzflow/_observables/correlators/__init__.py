"""Means over distinct tuples with any harmonics, and what is made of such means."""
