"""Figures. The functions that `lyzflow.plot` offers, and the set that a report shows."""
