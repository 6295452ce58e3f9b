"""The sums for each event that all methods share, and the tables that they are added to."""

from lyzflow._sums.bin_sums import Bins, BinSums
from lyzflow._sums.corrected import Corrected, Maps
from lyzflow._sums.event_sums import EventSums
from lyzflow._sums.tables import Tables

__all__ = ["BinSums", "Bins", "Corrected", "EventSums", "Maps", "Tables"]
