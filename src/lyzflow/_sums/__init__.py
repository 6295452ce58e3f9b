"""The sums for each event that all methods share."""

from lyzflow._sums.event_sums import BinSums, Corrected, EventSums
from lyzflow._sums.terms import Norm, Term, Vector

__all__ = ["BinSums", "Corrected", "EventSums", "Norm", "Term", "Vector"]
