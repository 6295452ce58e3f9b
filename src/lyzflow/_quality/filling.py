"""Fill the tallies of one chunk."""

from collections.abc import Sequence

import numpy as np

from lyzflow._common.tallies import Tallies
from lyzflow._plan import Analysis
from lyzflow._quality import vector_tallies
from lyzflow._quality.input_tallies import InputTallies
from lyzflow._reading import Events
from lyzflow._selection import Selection
from lyzflow._sums import QVectors

# What the cuts drop may hold any number, and is tallied too.
_with_any_numbers = np.errstate(all="ignore")


class QualityFiller:
    @_with_any_numbers
    def __init__(self, out: Tallies, events: Events, first: Analysis, selection: Selection) -> None:
        self._out, self._inputs = out, InputTallies(out, events, first, selection)

    @_with_any_numbers
    def add(self, raw: Selection, harmonics: Sequence[QVectors]) -> None:
        """Add a block, as it is before its gains and φ weights, with the Q-vectors after them."""
        self._inputs.note_weights(harmonics[0].block)
        vector_tallies.add(self._out, self._inputs, raw, harmonics)

    @_with_any_numbers
    def finish(self) -> None:
        self._inputs.finish()
