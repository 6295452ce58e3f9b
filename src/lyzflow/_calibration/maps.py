"""The user's histograms as functions in expressions, such as an efficiency."""

from collections.abc import Mapping

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.types import Array
from lyzflow._expression import parse
from lyzflow._expression.tree import LOOK_UP
from lyzflow._kernels.bins import bin_index, looked_up
from lyzflow._reading.files import read_histograms
from lyzflow._settings.config import Config, texts_of

PREFIX = "map"  # its arrays are map/NAME/RUN/values, and the edges map/NAME/RUN/x and so on


def load(sources: Mapping[str, str]) -> dict[str, Array]:
    arrays = {}
    for name, source in sources.items():
        try:
            by_run = read_histograms(*source.rpartition(":")[::2])
        except InputError as error:
            raise InputError(f'map "{name}": {error}') from None
        for run, histogram in by_run.items():
            if not np.any(np.isfinite(histogram[0]) & (histogram[0] != 0)):
                raise InputError(f'map "{name}": {source.replace("{run}", run)} is empty. Fill it.')
            for field, array in zip(("values", *"xyz"), histogram, strict=False):
                arrays[f"{PREFIX}/{name}/{run}/{field}"] = np.asarray(array, np.float64)
    return arrays


def check_calls(settings: Config, arrays: Mapping[str, Array]) -> None:
    """Refuse a call with another number of values than its histogram has axes."""
    calls = (
        node for text in texts_of(settings) for node in parse(text).walk() if node.op == LOOK_UP
    )
    for call in calls:
        for key, values in arrays.items():
            is_called = key.startswith(f"{PREFIX}/{call.value}/") and key.endswith("/values")
            if is_called and values.ndim != len(call.args):
                raise InputError(
                    f'the map "{call.value}" is a TH{values.ndim}, but {call.canonical} gives it '
                    f"{len(call.args)} value{'s' * (len(call.args) > 1)}. Give one for each axis."
                )


def look_up(arrays: Mapping[str, Array], name: str, notes: set[str], *columns: Array) -> Array:
    """Return the content at each point, or NaN outside. For a map by run, the last is the run."""
    shape = np.broadcast_shapes(*(column.shape for column in columns))
    flat = [np.ascontiguousarray(np.broadcast_to(column, shape)) for column in columns]
    if f"{PREFIX}/{name}/all/values" in arrays:
        return _content(arrays, f"{PREFIX}/{name}/all", flat).reshape(shape)
    *flat, runs = flat
    contents = np.full(len(runs), np.nan)
    for run in np.unique(runs[np.isfinite(runs)]).tolist():
        key = f"{PREFIX}/{name}/{int(run)}"
        in_run = runs == run
        if f"{key}/values" in arrays:
            contents[in_run] = _content(arrays, key, [column[in_run] for column in flat])
        else:
            notes.add(f'the map "{name}" has no histogram for run {int(run)}, and so no values.')
    return contents.reshape(shape)


def _content(arrays: Mapping[str, Array], key: str, columns: list[Array]) -> Array:
    edges = [arrays[f"{key}/{axis}"] for axis in "xyz"[: len(columns)]]
    return looked_up(np.append(arrays[f"{key}/values"], np.nan), bin_index(columns, edges, None))
