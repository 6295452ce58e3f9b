"""The state file: plain TH2D that `hadd` can add, and a JSON header. See docs/state-format.md."""

import gc
import json
import secrets
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import uproot
from uproot.writing.identify import to_TAxis, to_TH2x

from lyzflow._calibration import Calibration
from lyzflow._common.errors import InputError
from lyzflow._common.output import Destination
from lyzflow._common.types import Array
from lyzflow._reading.files import damage, identity, open_root

FORMAT = 2
_SINCE_FORMAT_2 = ("check_", "profile_")  # how the names of the tables that it added begin
_HEADER, _CALIBRATION, _PARTS = "lyzflow_header_", "lyzflow_calibration_", "lyzflow_parts"
_SLICE = 2**25  # numbers in one histogram; ROOT cannot hold an object of a gigabyte


def write(
    destination: Destination,
    header: dict[str, Any],
    calibration: Calibration,
    tables: Mapping[str, Array],
) -> None:
    """Write tables whose first dimension is the group of events."""
    header = {"format": FORMAT, **header, "calibration": calibration.digest}
    # LZ4 has a checksum, and the sums would hardly shrink under anything slower.
    with destination.opened() as stream, uproot.recreate(stream, compression=uproot.LZ4(1)) as file:
        # hadd copies strings side by side, and adds histograms: so the count tells if one is lost.
        file[_HEADER + secrets.token_hex(12)] = json.dumps(header)
        file[_PARTS] = _histogram(np.ones((1, 1)))
        if calibration.digest:
            file[_CALIBRATION + calibration.digest] = calibration.to_text()
        for name, table in tables.items():
            for key, part in _slices(name, table):
                file[key] = _histogram(part)
                _collect_after(part)


def _slices(name: str, table: Array) -> Iterator[tuple[str, Array]]:
    rows = table.reshape(len(table), -1)
    step = max(_SLICE // rows.shape[1], 1)
    for first in range(0, len(rows), step):
        yield f"{name}_from{first}" if first else name, rows[first : first + step]


def _collect_after(part: Array) -> None:
    """uproot's objects form cycles, which would hold a copy of every large slice."""
    if part.size > _SLICE // 4:
        gc.collect()


def _histogram(rows: Array) -> Any:
    groups, cells = rows.shape
    data = np.zeros((groups + 2, cells + 2), ">f8")
    data[1:-1, 1:-1] = rows
    axes = to_TAxis("xaxis", "cell", cells, 0, cells), to_TAxis("yaxis", "group", groups, 0, groups)
    # hadd skips a histogram without entries, and fails on one with fewer than none.
    return to_TH2x(None, "", data.ravel(), 1, 1, 1, 0, 0, 0, 0, 0, np.empty(0, ">f8"), *axes)


class StateFile:
    """An open state file. After `hadd` it has a header for each of its parts."""

    def __init__(self, directory: Any, path: str) -> None:
        self._directory, self._path = directory, path
        self.identity, self._formats = identity(directory), Counter[int]()
        names = [
            name
            for name in directory.keys(recursive=False, cycle=False)
            if name.startswith(_HEADER)
        ]
        self._names = list(dict.fromkeys(names))
        if not self._names or _PARTS not in directory:
            raise InputError("this is not a lyzflow state. Make one with lyzflow run -o.")

    def headers(self) -> Iterator[dict[str, Any]]:
        with damage(self._path, "its header"):
            parts = round(self._directory[_PARTS].values().sum())
        if parts != len(self._names):
            raise InputError(
                f"it is the sum of {parts} states, of which {len(self._names)} are different, so "
                "events are counted twice. Merge again, with each state once."
            )
        for name in self._names:
            header = json.loads(self._text(name))
            if header["format"] not in range(1, FORMAT + 1):
                raise InputError(
                    f"it has format {header['format']}, and this lyzflow reads up to "
                    f"format {FORMAT}. Update lyzflow."
                )
            self._formats[header["format"]] += 1
            yield header

    def calibration(self, digest: str) -> Calibration:
        return Calibration.from_text(self._text(_CALIBRATION + digest)) if digest else Calibration()

    def read_into(self, tables: Mapping[str, Array]) -> None:
        """Fill the tables, once the headers are read. Those that the format lacks stay empty."""
        for name, table in tables.items():
            parts = self._formats.total() - self._formats[1] * name.startswith(_SINCE_FORMAT_2)
            for key, part in _slices(name, table) if parts else ():
                with damage(self._path, f'the histogram "{key}"'):
                    histogram = self._directory[key]
                    values, added = histogram.values(), round(histogram.member("fEntries"))
                    if values.shape != part.T.shape:
                        raise ValueError("it does not fit the settings")
                if added != parts:  # each state's histogram has one entry
                    raise InputError(
                        f'it is the sum of {parts} states, but its histogram "{key}" of {added}: '
                        "hadd took only part of a damaged state. Merge with lyzflow merge, which "
                        "names that one."
                    )
                part[...] = values.T
                del histogram, values
                _collect_after(part)

    def _text(self, name: str) -> str:
        with damage(self._path, "its header"):
            return str(self._directory[name])


@contextmanager
def opened(path: str) -> Iterator[StateFile]:
    with open_root(path, cache=None) as directory:
        try:
            yield StateFile(directory, path)
        except InputError as error:
            if str(error).startswith(path):
                raise
            raise InputError(f"{path}: {error}") from None
        except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
            raise InputError(
                f"{path}: its header is damaged ({error!r}). Make the state again."
            ) from error
