"""The Q-vectors that all observables share, and the tables that their sums are added to."""

from lyzflow._sums.bin_sums import Bins, BinSums
from lyzflow._sums.block_sums import BlockSums
from lyzflow._sums.corrected import Corrected, Maps
from lyzflow._sums.q_vectors import QVectors
from lyzflow._sums.tables import Tables

__all__ = ["BinSums", "Bins", "BlockSums", "Corrected", "Maps", "QVectors", "Tables"]
