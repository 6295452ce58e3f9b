"""The user's histograms and corrections as functions in expressions, such as an efficiency."""

from collections.abc import Mapping, Sequence

import numpy as np

from lyzflow._calibration import correction_maps
from lyzflow._common.errors import InputError
from lyzflow._common.text import counted
from lyzflow._common.types import Array
from lyzflow._expression import parse
from lyzflow._expression.tree import LOOK_UP
from lyzflow._kernels.bins import bin_index, looked_up
from lyzflow._reading.files import read_histograms
from lyzflow._settings import map_sources
from lyzflow._settings.config import Config, texts_of

# Its arrays are map/NAME/RUN/values, and the edges map/NAME/RUN/x and so on; or map/NAME/json.
PREFIX = "map"


def histograms_in(source: str) -> dict[str, Sequence[Array]]:
    """Return contents and edges by the number that `{run}` stands for, or as "all"."""
    if path := map_sources.file_of(source):
        return read_histograms(path, source.rpartition(":")[2])
    return {"all": map_sources.content_of(source)}


def load(sources: Mapping[str, str]) -> dict[str, Array]:
    arrays = dict[str, Array]()
    for name, source in sources.items():
        try:
            arrays |= {f"{PREFIX}/{name}/{key}": array for key, array in _arrays(source).items()}
        except InputError as error:
            raise InputError(f'map "{name}": {error}') from None
    return arrays


def _arrays(source: str) -> dict[str, Array]:
    if map_sources.is_a_correction(source):
        return {"json": correction_maps.load(source)}
    arrays = {}
    for run, histogram in histograms_in(source).items():
        if not np.any(np.isfinite(histogram[0]) & (histogram[0] != 0)):
            where = map_sources.abbreviated(source).replace("{run}", run)
            raise InputError(f"{where} is empty. Fill it.")
        for field, array in zip(("values", *map_sources.AXES), histogram, strict=False):
            arrays[f"{run}/{field}"] = np.asarray(array, np.float64)
    return arrays


def histograms_of(arrays: Mapping[str, Array], name: str) -> dict[str, Sequence[Array]]:
    """Return a map as `histograms_in` gave it. One from a correctionlib file has none."""
    start = f"{PREFIX}/{name}/"
    keys = (key for key in arrays if key.startswith(start) and key.endswith("/values"))
    runs = (key.removeprefix(start).removesuffix("/values") for key in keys)
    return {run: _histogram(arrays, start + run) for run in runs}


def check_calls(settings: Config, arrays: Mapping[str, Array]) -> None:
    """Refuse a call with another number of values than its map takes."""
    calls = (
        node for text in texts_of(settings) for node in parse(text).walk() if node.op == LOOK_UP
    )
    for call in calls:
        name, given = str(call.value), counted(len(call.args), "value")
        if (stored := arrays.get(f"{PREFIX}/{name}/json")) is not None:
            inputs = correction_maps.inputs_of(stored)
            if len(inputs) != len(call.args):
                raise InputError(
                    f'the map "{name}" takes {", ".join(inputs) or "no number"}, but '
                    f"{call.canonical} gives it {given}. Give one for each, in that order."
                )
        for values, *_ in histograms_of(arrays, name).values():
            if values.ndim != len(call.args):
                raise InputError(
                    f'the map "{name}" is a TH{values.ndim}, but {call.canonical} gives it '
                    f"{given}. Give one for each axis."
                )


def look_up(arrays: Mapping[str, Array], name: str, notes: set[str], *columns: Array) -> Array:
    """Return the content at each point, or NaN outside. For a map by run, the last is the run."""
    shape = np.broadcast_shapes(*(column.shape for column in columns))
    flat = [np.ascontiguousarray(np.broadcast_to(column, shape)) for column in columns]
    if (stored := arrays.get(f"{PREFIX}/{name}/json")) is not None:
        return correction_maps.look_up(stored, flat).reshape(shape)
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
    values, *edges = _histogram(arrays, key)
    return looked_up(np.append(values, np.nan), bin_index(columns, edges, None))


def _histogram(arrays: Mapping[str, Array], key: str) -> list[Array]:
    values = arrays[f"{key}/values"]
    return [values, *(arrays[f"{key}/{axis}"] for axis in map_sources.AXES[: values.ndim])]
