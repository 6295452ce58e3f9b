"""The sums for each event that all methods share, and the tables that they are added to."""

from lyzflow._sums.bin_sums import BinSums
from lyzflow._sums.event_sums import Corrected, EventSums
from lyzflow._sums.tables import Tables

__all__ = ["BinSums", "Corrected", "EventSums", "Tables"]
