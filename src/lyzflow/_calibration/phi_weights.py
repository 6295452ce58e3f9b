"""φ weights that the user brings, as a histogram in φ, or in φ and η."""

from collections.abc import Mapping, Sequence

import numpy as np

from lyzflow._calibration.maps import histograms_in
from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._kernels.phase import TURN
from lyzflow._selection.tracks import Collection
from lyzflow._settings import map_sources

PREFIX = "given"
_FIELDS = ("values", "phi", "eta")


def load(source: str) -> dict[str, Array]:
    """Read `FILE:HISTOGRAM`, in whose name `{run}` stands for any run number."""
    path, _, name = source.rpartition(":")
    if map_sources.is_a_correction(source):
        raise InputError("phi-weights takes a histogram. Make a correction a map for track-weight.")
    if not path or name.endswith(".root"):
        raise InputError(f'phi-weights: write "{source}" as FILE.root:HISTOGRAM.')
    arrays = {}
    for run, (values, *edges) in histograms_in(source).items():
        where = map_sources.abbreviated(source).replace("{run}", run)
        if np.isclose(edges[0][-1] - edges[0][0], 3 * TURN):  # a circular axis has three turns
            bins = len(values) // 3
            values, edges[0] = values[:bins], edges[0][: bins + 1] + TURN
        if len(edges) > 2 or abs((edges[0][-1] - edges[0][0]) / TURN - 1) > 0.02:
            raise InputError(f"{where}: give a TH1 or TH2 whose x axis spans 2π in φ; y is η.")
        if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
            raise InputError(
                f"{where}: the weights must be finite, not negative, and not all zero."
            )
        for field, array in zip(_FIELDS, (values, *edges), strict=False):
            arrays[f"{PREFIX}/{run}/{field}"] = np.asarray(array, np.float64)
    return arrays


def histograms_of(arrays: Mapping[str, Array]) -> dict[str, Sequence[Array]]:
    """Return the weights and their edges, by run or as "all"."""
    keys = (key.split("/") for key in arrays)
    runs = (key[1] for key in keys if key[0] == PREFIX and key[-1] == "values")
    names = {run: (f"{PREFIX}/{run}/{field}" for field in _FIELDS) for run in runs}
    return {run: [arrays[name] for name in own if name in arrays] for run, own in names.items()}


def look_up(arrays: Mapping[str, Array], tracks: Collection, runs: Array) -> Array:
    """Return each track's weight: NaN if its run has no histogram, or its η is outside."""
    weights = np.full(len(tracks.phi), np.nan)
    by_run = f"{PREFIX}/all/values" not in arrays
    for run in np.unique(runs[np.isfinite(runs)]) if by_run else [None]:
        key = f"{PREFIX}/{'all' if run is None else int(run)}"
        if f"{key}/values" not in arrays:
            continue
        in_run = slice(None) if run is None else np.repeat(runs == run, np.diff(tracks.offsets))
        values, edges = arrays[f"{key}/values"], arrays[f"{key}/phi"]
        with np.errstate(invalid="ignore"):
            phi = edges[0] + (tracks.phi[in_run] - edges[0]) % TURN
        place = np.minimum(np.searchsorted(edges, phi, side="right") - 1, len(values) - 1)
        if values.ndim == 1:
            weights[in_run] = values[place]
        else:
            padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.nan)
            eta = tracks.values("eta")[in_run]
            weights[in_run] = padded[
                place, np.searchsorted(arrays[f"{key}/eta"], eta, side="right")
            ]
    return weights
