"""The calibration of a whole plan, in which analyses share what is the same for them."""

import base64
import hashlib
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lyzflow._calibration import centrality, detectors, maps, phi_weights
from lyzflow._calibration.corrections import (
    FROM_THE_USER,
    GAINS,
    RUNS,
    WEIGHTS,
    Corrections,
)
from lyzflow._calibration.flattening import FLATTENING
from lyzflow._calibration.map_sets import CENTRES
from lyzflow._calibration.percentiles import PERCENTILES
from lyzflow._common.types import Array
from lyzflow._plan import Analysis, Plan
from lyzflow._settings.config import Config
from lyzflow._settings.map_sources import file_of
from lyzflow._settings.values import CENTRALITY
from lyzflow._settings.variations import in_variation

# Each is a pass, and builds on those before.
STAGES = (CENTRALITY, GAINS, WEIGHTS, CENTRES, FLATTENING, PERCENTILES)
_END_OF_ARRAY = re.compile(r'"(?<!\\")\]')  # with the quote first, the search is fast
_CHUNK = 3 * 2**18  # numbers; base64 needs no padding for a multiple of three


def stages_of(analysis: Analysis) -> list[str]:
    wanted = {
        CENTRALITY: analysis.settings.centrality is not None,
        GAINS: bool(detectors.with_channels(analysis)),
        WEIGHTS: analysis.acceptance == "weights",
        CENTRES: analysis.acceptance != "none" or bool(analysis.flattened),
        FLATTENING: bool(analysis.flattened),
        PERCENTILES: bool(analysis.settings.percentiles),
    }
    return [stage for stage in STAGES if wanted[stage]]


def stages(plan: Plan) -> list[str]:
    """Return the passes that the settings need before the analysis, in order."""
    needed = {stage for analysis in plan.analyses for stage in stages_of(analysis)}
    return [stage for stage in STAGES if stage in needed]


def files_of(config: Config) -> list[str]:
    """Return the files of the φ weights and of the maps."""
    tables = [{"phi_weights": config.phi_weights, "maps": config.maps}, *config.variations.values()]
    sources = (s for t in tables for s in (t.get("phi_weights"), *t.get("maps", {}).values()))
    return list(filter(None, map(file_of, filter(None, sources))))


def owner(plan: Plan, analysis: Analysis, name: str) -> str:
    """Return the owner of the array that an analysis uses by this name; "" for the first one."""
    variation = plan.variations[analysis.variation]
    kind, _, rest = name.partition("/")
    changes = variation.changes
    shared = {
        maps.PREFIX: rest.partition("/")[0] not in changes.get("maps", {}),
        phi_weights.PREFIX: "phi_weights" not in changes,
        CENTRALITY: kind == CENTRALITY and centrality.is_nominal(variation),
    }
    if kind in (*shared, GAINS, WEIGHTS, RUNS, PERCENTILES):
        return "" if shared.get(kind) or not variation.number else f"{variation.number}"
    return "" if analysis is plan.first else f"{variation.number} v{analysis.harmonic}"


@dataclass(frozen=True, eq=False)
class Calibration:
    """Arrays by `NAME`, or by `OWNER|NAME`."""

    arrays: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def initial(cls, plan: Plan) -> "Calibration":
        """Read the user's histograms."""
        calibration = cls()
        for variation in plan.variations.values():
            settings = variation.changes if variation.number else vars(variation.settings)
            with in_variation(variation.name):
                arrays = maps.load(settings.get("maps", {}))
                arrays |= (
                    phi_weights.load(settings["phi_weights"]) if settings.get("phi_weights") else {}
                )
                analysis = variation.analyses[0]
                calibration = calibration.with_arrays(plan, analysis, arrays)
                for each in variation.analyses:
                    maps.check_calls(each.settings, calibration.of(plan, analysis).arrays)
        return calibration

    def with_arrays(
        self, plan: Plan, analysis: Analysis, arrays: Mapping[str, Array]
    ) -> "Calibration":
        new = {f"{owner(plan, analysis, k)}|{k}".lstrip("|"): v for k, v in arrays.items()}
        return Calibration({**self.arrays, **new})

    def of(self, plan: Plan, analysis: Analysis) -> Corrections:
        """Return what a run of this analysis alone would have."""
        named = ((*key.rpartition("|")[::2], array) for key, array in self.arrays.items())
        arrays = {name: a for whose, name, a in named if whose == owner(plan, analysis, name)}
        if analysis.acceptance == "none":  # as `restrict` can leave one harmonic of a variation
            arrays = {
                k: a for k, a in arrays.items() if k.partition("/")[0] not in (GAINS, WEIGHTS)
            }
        return Corrections(analysis, arrays)

    def lacking(self, plan: Plan) -> list[str]:
        """Return the stages that are still to be made."""
        by_analysis = [(self.of(plan, analysis), stages_of(analysis)) for analysis in plan.analyses]
        missing = {
            stage
            for corrections, needed in by_analysis
            for stage in needed
            if corrections.lacks(stage)
        }
        return [stage for stage in STAGES if stage in missing]

    def differs_in_what_was_given(self, other: "Calibration") -> str | None:
        """Name a histogram of the user's that is not the same in both."""
        for key in sorted({*self.arrays, *other.arrays}):
            kind, name, *_ = [*key.rpartition("|")[2].split("/"), ""]
            mine, theirs = self.arrays.get(key, ()), other.arrays.get(key, ())
            if kind in FROM_THE_USER and not np.array_equal(mine, theirs, equal_nan=True):
                return f'the map "{name}"' if kind == maps.PREFIX else "the φ weights"
        return None

    def to_text(self) -> str:
        return "".join(self.text_in_chunks())

    def text_in_chunks(self) -> Iterator[str]:
        """Yield JSON with each array's shape and its bytes in base64, a few megabytes at a time."""
        yield "{"
        for k, (name, array) in enumerate(sorted(self.arrays.items())):
            yield f'{", " * bool(k)}{json.dumps(name)}: [{json.dumps(array.shape)}, "'
            values = array.reshape(-1)
            for first in range(0, len(values), _CHUNK):
                chunk = values[first : first + _CHUNK].astype(
                    "<f4" if values.dtype == np.float32 else "<f8"
                )
                yield base64.b64encode(chunk.tobytes()).decode()
            yield '"]'
        yield "}"

    @classmethod
    def from_text(cls, slices: Iterable[str]) -> "Calibration":
        """Read the text as its slices come, since all of it takes more memory than the arrays."""
        arrays, rest = dict[str, Array](), ""
        for text in slices:
            start, rest = max(len(rest) - 1, 0), rest + text
            if ends := [match.end() for match in _END_OF_ARRAY.finditer(rest, start)]:
                entries = json.loads("{" + rest[: ends[-1]].lstrip("{, ") + "}")
                arrays |= {name: _decoded(*entry) for name, entry in entries.items()}
                rest = rest[ends[-1] :]
        if rest.lstrip("{") != "}":
            raise ValueError("its calibration is cut short")
        return cls(arrays)

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for chunk in self.text_in_chunks():
            digest.update(chunk.encode())
        return digest.hexdigest()[:24] if self.arrays else ""


def _decoded(shape: list[int], text: str) -> Array:
    data = base64.b64decode(text)
    is_single = len(data) == 4 * math.prod(shape) > 0
    values = np.frombuffer(data, "<f4" if is_single else "<f8").reshape(shape)
    return values.astype(np.float32 if is_single else np.float64)
