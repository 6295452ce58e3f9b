"""A finished calibration, and how it corrects a block of events."""

import base64
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from lyzflow._calibration import cells, phi_weights
from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._kernels import census
from lyzflow._kernels.phase import unit_vectors
from lyzflow._kernels.recentre import transform
from lyzflow._methods import summed_methods
from lyzflow._reading import Events
from lyzflow._selection import CutFlow, Measured, Selection, select
from lyzflow._selection.selected import mask_or_empty, times
from lyzflow._settings.config import Config
from lyzflow._sums import Corrected

WEIGHTS, CENTRES, FLATTENING = "weights", "centres", "flattening"
# For each class, on average over its tracks: one event's share of the mean that recentres it, the
# same for any event behind that mean, by what fraction the maps make up for it, and the variance of
# the offsets between the cells.
CELLS, CELL_FIELDS = "cells", ("own share", "mean share", "restored", "variance")
_PART = 3 * 2**18  # numbers; base64 needs no padding for a multiple of three


def stages(config: Config) -> list[str]:
    """Return the passes that the settings need before the analysis, in order."""
    planes = any(method.recentred for method in summed_methods(config))
    wanted = {
        WEIGHTS: config.acceptance == "weights",
        CENTRES: config.acceptance != "none" or planes,
    }
    return [stage for stage, needed in {**wanted, FLATTENING: planes}.items() if needed]


def centres_name(index: int | None) -> str:
    return CENTRES if index is None else f"{CENTRES}_bins{index}"


@dataclass(frozen=True, eq=False)
class Calibration:
    """Named arrays. Those of a stage have the run as their first dimension."""

    arrays: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def initial(cls, config: Config) -> "Calibration":
        return cls(phi_weights.load(config.phi_weights) if config.phi_weights else {})

    def has(self, stage: str) -> bool:
        return stage in self.arrays

    def to_text(self) -> str:
        return "".join(self._text_in_parts())

    def _text_in_parts(self) -> Iterator[str]:
        """Yield JSON with each array's shape and its bytes in base64, a few megabytes at a time."""
        yield "{"
        for k, (name, array) in enumerate(sorted(self.arrays.items())):
            yield f'{", " * bool(k)}{json.dumps(name)}: [{json.dumps(array.shape)}, "'
            values = array.reshape(-1)
            for first in range(0, len(values), _PART):
                part = values[first : first + _PART].astype("<f8")
                yield base64.b64encode(part.tobytes()).decode()
            yield '"]'
        yield "}"

    @classmethod
    def from_text(cls, text: str) -> "Calibration":
        return cls(
            {
                name: np.frombuffer(base64.b64decode(data), "<f8").reshape(shape).astype(np.float64)
                for name, (shape, data) in json.loads(text).items()
            }
        )

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for part in self._text_in_parts():
            digest.update(part.encode())
        return digest.hexdigest()[:24] if self.arrays else ""

    @property
    def uncorrected_share(self) -> float:
        """The share of the objects that were too few to be recentred."""
        return float(self.arrays["uncorrected"].max()) if self.has("uncorrected") else 0.0

    def cells(self, class_index: int) -> dict[str, float]:
        """Return what is known of a class's cells. A calibration of format 1 knows nothing."""
        row = self.arrays[CELLS][class_index] if self.has(CELLS) else np.zeros(len(CELL_FIELDS))
        return dict(zip(CELL_FIELDS, row.tolist(), strict=True))

    def select(
        self, events: Events, config: Config, columns: Sequence[str] = (), differential: bool = True
    ) -> tuple[Selection, CutFlow]:
        """Select events and tracks, and give the tracks the user's φ weights."""
        given = partial(phi_weights.look_up, self.arrays) if config.phi_weights else None
        selection, flow = select(events, config, columns, differential, given)
        if self.has("runs") and len(lost := np.setdiff1d(selection.run, self.arrays["runs"])):
            raise InputError(
                f"{events.origin}: the calibration has no run {lost[0]:.0f}. Calibrate on files "
                "that hold every run."
            )
        return selection, flow

    def reweighted(self, block: Selection, config: Config) -> Selection:
        """Give the tracks the φ weights that were made from the data."""
        if not self.has(WEIGHTS):
            return block
        factor = self.arrays[WEIGHTS].reshape(-1)[cells.phi_cells(config, block, self._run(block))]
        weight, tracks = times(block.weight, factor), block.tracks
        assert weight is not None
        in_q = tracks.in_kept_events() & (True if block.reference is None else block.reference)
        offsets = np.append(tracks.starts, len(weight))
        return replace(
            block,
            weight=weight,
            heaviest=census.heaviest(weight, mask_or_empty(in_q), offsets),
            tracks=replace(tracks, track_weight=times(tracks.track_weight, factor)),
        )

    def corrected(self, block: Selection, config: Config) -> Corrected:
        """Return every object's e^{inφ}, recentred and rescaled, and the flattening."""
        if not self.has(CENTRES):
            return Corrected()
        run = self._run(block)

        def vectors(index: int | None, measured: Measured | None) -> Array:
            objects = (measured and measured.own) or block.tracks
            harmonic = measured.measurement.harmonic if measured else config.harmonic
            z, maps = unit_vectors(objects.phi, harmonic), self.arrays[centres_name(index)]
            transform(z, cells.kind_cells(config, block, run, measured), maps.reshape(-1, 5))
            return z

        return Corrected(
            vectors(None, None),
            {m.measurement.name: vectors(k, m) for k, m in enumerate(block.measured)},
            self.arrays[FLATTENING][run, block.class_index] if self.has(FLATTENING) else None,
        )

    def unevenness(self, block: Selection) -> Array:
        """Return as two rows, roughly, the offset and the elongation in each event's run."""
        if not self.has(CENTRES):
            return np.zeros((2, len(block.run)), complex)
        return np.asarray(self._unevenness()[:, self._run(block), block.class_index])

    def typical_offset(self, class_index: int) -> float:
        if not self.has(CENTRES):
            return 0.0
        return float(np.sqrt(np.mean(abs(self._unevenness()[0, :, class_index]) ** 2)))

    def relative_offsets(self, class_index: int, measurement: int) -> Array:
        """Return each bin's offset as a multiple of the reference's, or 1 if none is known."""
        if not self.has(CENTRES):
            return np.ones(1)
        reference = self._unevenness()[0, :, class_index]
        own = self.arrays[centres_name(measurement)][:, class_index, :, :-1, :2].mean(axis=1)
        return np.asarray((reference.conj() @ (own @ [1, 1j])).real / (abs(reference) ** 2).sum())

    def _unevenness(self) -> Array:
        x, y, xx, xy, yy = np.moveaxis(self.arrays[CENTRES][:, :, :, 0].mean(axis=2), -1, 0)
        return np.array([x + 1j * y, (yy - xx) / 2 - 1j * xy])

    def check_shapes(self, config: Config) -> None:
        """The kernels trust these shapes, and a file can hold anything."""
        runs = (len(self.arrays.get("runs", ())),)
        wanted = {
            WEIGHTS: (*cells.shape(config, None)[:2], cells.PHI_BINS),
            CENTRES: (*cells.shape(config, None), 5),
        }
        for k, measurement in enumerate(config._measurements if self.has(CENTRES) else ()):
            wanted[centres_name(k)] = (*cells.shape(config, measurement), 5)
        wanted = {name: runs + shape for name, shape in wanted.items()}
        wanted[CELLS] = config._class_count, len(CELL_FIELDS)
        for name, shape in wanted.items():
            if self.has(name.partition("_")[0]) and np.shape(self.arrays.get(name, 0)) != shape:
                raise InputError(
                    "the calibration was made for other methods or bins. Make it again with these "
                    "settings."
                )

    def _run(self, block: Selection) -> Array:
        return np.searchsorted(self.arrays["runs"], block.run)
