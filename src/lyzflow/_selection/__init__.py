"""From columns to selected tracks: cuts, weights, classes, and a count of all that is dropped."""

from lyzflow._selection.select import select
from lyzflow._selection.selected import CutFlow, Measured, Objects, Selection

__all__ = ["CutFlow", "Measured", "Objects", "Selection", "select"]
