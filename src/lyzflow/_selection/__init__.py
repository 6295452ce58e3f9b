"""From columns to selected tracks: cuts, weights, classes, and a count of all that is dropped."""

from lyzflow._selection.select import select
from lyzflow._selection.selected import Binned, CutFlow, Objects, Selection

__all__ = ["Binned", "CutFlow", "Objects", "Selection", "select"]
