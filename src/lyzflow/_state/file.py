"""The state file: plain TH2D that `hadd` can add, and a JSON header. See docs/state-format.md."""

import gc
import json
import math
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import uproot
from uproot.writing.identify import to_TAxis, to_TH2x

from lyzflow._calibration import Calibration
from lyzflow._common.damage import DamagedOutputError, damage_of
from lyzflow._common.errors import InputError, UnreadableFileError
from lyzflow._common.output import Destination
from lyzflow._common.types import Array
from lyzflow._plan import Analysis, Plan
from lyzflow._reading.files import damage, identity, open_root
from lyzflow._sums import Tables

FORMAT = 3
_SINCE_FORMAT_2 = ("check_", "profile_")  # how the names of the tables that it added begin
# These hold the bins of all measurements too, which follow so many of their dimensions.
_WITH_THEIR_BINS = {"lyz": 1, "lyz_bessel": 0}
_HEADER, _CALIBRATION, _PARTS = "lyzflow_header_", "lyzflow_calibration_", "lyzflow_parts"
_SLICE = 2**25  # numbers in one histogram; ROOT cannot hold an object of a gigabyte
_FINER = 32  # times so many slices for several analyses, since uproot makes four copies of each
_TEXT_SLICE = 2**22  # characters in one string, of which uproot makes four copies too
_UNCOLLECTED = 2**22  # numbers


@dataclass(frozen=True)
class Stored:
    """What one histogram of the file holds: tables side by side, each as [group, row, cell]."""

    parts: list[Array]
    since: int  # the first format that has it
    most: int  # numbers in a slice

    def slices(self, name: str) -> Iterator[tuple[str, list[Array]]]:
        groups = len(self.parts[0])
        step = max(self.most * groups // sum(part.size for part in self.parts), 1)
        for first in range(0, groups, step):
            yield (
                f"{name}_from{first}" if first else name,
                [p[first : first + step] for p in self.parts],
            )


def stored(plan: Plan, analysis: Analysis, tables: Tables) -> dict[str, Stored]:
    """Name the tables of one analysis. They are views, so that loading can fill them."""
    number = plan.variations[analysis.variation].number
    prefix = "" if analysis is plan.first else f"v{analysis.harmonic}_{number}_"
    most = _SLICE if len(plan.analyses) == 1 else _SLICE // _FINER
    found: dict[str, Stored] = {}
    for key, table in tables.layout.items():
        values, name, rows = tables[key], prefix + table.name, 1
        if table.name in _WITH_THEIR_BINS:
            rows = math.prod(table.shape[: _WITH_THEIR_BINS[table.name]])
        elif table.measurement is not None:
            name += f"_bins{table.measurement}"
        name += "_own" * bool(table.lender)
        since = max(table.since, 2 if prefix or name.startswith(_SINCE_FORMAT_2) else 1)
        found.setdefault(name, Stored([], since, most)).parts.append(
            values.reshape(len(values), rows, -1)
        )
    return found


def write(
    destination: Destination,
    header: dict[str, Any],
    arrays: Mapping[str, Calibration],
    analyses: Iterable[Mapping[str, Stored]] | None,
) -> None:
    """The header gets the digest of each of the `arrays`. An empty state has no `analyses`."""
    header = {"format": FORMAT, **header, **{key: each.digest for key, each in arrays.items()}}
    header |= {"empty": True} if analyses is None else {}
    # LZ4 has a checksum, and the sums would hardly shrink under anything slower.
    with destination.opened() as stream, uproot.recreate(stream, compression=uproot.LZ4(1)) as file:
        # hadd copies strings side by side, and adds histograms: so the count tells if one is lost.
        file[_HEADER + secrets.token_hex(12)] = json.dumps(header)
        file[_PARTS] = _histogram([np.ones((1, 1, 1))])
        for each in (each for each in arrays.values() if each.digest):
            _write_text(file, _CALIBRATION + each.digest, each.text_in_chunks())
        collector = _Collector()
        for tables in analyses or ():
            _write_tables(file, tables, collector)
            del tables  # before those of the next analysis are read


def _write_tables(file: Any, tables: Mapping[str, Stored], collector: "_Collector") -> None:
    for name, table in tables.items():
        for key, parts in table.slices(name):
            file[key] = _histogram(parts)
            collector.after(parts)


def _write_text(file: Any, name: str, chunks: Iterable[str]) -> None:
    """No slice takes the name itself, for hadd may put it beside the whole text of format 1."""
    waiting, size, slices = list[str](), 0, 0
    for chunk in chunks:
        waiting.append(chunk)
        size += len(chunk)
        while size > _TEXT_SLICE:
            text = "".join(waiting)
            file[f"{name}_part{slices}"] = text[:_TEXT_SLICE]
            waiting, size, slices = [text[_TEXT_SLICE:]], size - _TEXT_SLICE, slices + 1
            _collect()
    file[f"{name}_part{slices}" if slices else name] = "".join(waiting)


def _collect() -> None:
    """uproot's objects form cycles, which would hold a copy of every slice. They are young."""
    gc.collect(1)


class _Collector:
    def __init__(self) -> None:
        self._numbers = 0

    def after(self, parts: list[Array]) -> None:
        self._numbers += sum(part.size for part in parts)
        if self._numbers > _UNCOLLECTED:
            _collect()
            self._numbers = 0


def _places(cells: Array, parts: list[Array]) -> list[Array]:
    """Return where each part lies in an array [group, cell]."""
    ends = np.cumsum([part.shape[2] for part in parts[:-1]], dtype=np.int64)
    return np.split(cells.reshape(*parts[0].shape[:2], -1, copy=False), ends, axis=2)


def _histogram(parts: list[Array]) -> Any:
    groups, cells = len(parts[0]), sum(part[0].size for part in parts)
    data = np.zeros((groups + 2, cells + 2), ">f8")
    for place, part in zip(_places(data[1:-1, 1:-1], parts), parts, strict=True):
        place[...] = part
    axes = to_TAxis("xaxis", "cell", cells, 0, cells), to_TAxis("yaxis", "group", groups, 0, groups)
    # hadd skips a histogram without entries, and fails on one with fewer than none.
    return to_TH2x(None, "", data.ravel(), 1, 1, 1, 0, 0, 0, 0, 0, np.empty(0, ">f8"), *axes)


class StateFile:
    """An open state file. After `hadd` it has a header for each of its parts."""

    def __init__(self, directory: Any, path: str) -> None:
        self._directory, self._path = directory, path
        self.identity = identity(directory)
        self.formats = Counter[int]()  # of the headers that were read, and that come with tables
        names = [
            name
            for name in directory.keys(recursive=False, cycle=False)
            if name.startswith(_HEADER)
        ]
        self._names = list(dict.fromkeys(names))
        if not len(directory):  # so it reads if its end is overwritten with zeros
            raise DamagedOutputError(
                f"{path}: the file is damaged, or holds nothing. Make the state again."
            )
        if not self._names or _PARTS not in directory:
            raise InputError("this is not a lyzflow state. Make one with lyzflow run -o.")

    def headers(self) -> Iterator[dict[str, Any]]:
        with damage(self._path, "its header"):
            parts = round(self._directory[_PARTS].values().sum())
        if parts != len(self._names):
            raise InputError(
                f"it is the sum of {parts} states, of which {len(self._names)} are different, so "
                "events are counted twice, or hadd took only part of a damaged state. Merge again "
                "with lyzflow merge, with each state once."
            )
        for name in self._names:
            header = json.loads(self._text(name))
            if header["format"] not in range(1, FORMAT + 1):
                raise InputError(
                    f"it has format {header['format']}, and this lyzflow reads up to "
                    f"format {FORMAT}. Update lyzflow."
                )
            if not header.get("empty"):
                self.formats[header["format"]] += 1
            yield header

    def calibration(self, digest: str) -> Calibration:
        if not digest:
            return Calibration()
        name = _CALIBRATION + digest
        if name in self._directory:
            return Calibration.from_text([self._text(name)])
        # Counted by name, so that one that is missing among them is an error.
        count = len(set(self._directory.keys(filter_name=f"{name}_part*", cycle=False)))
        return Calibration.from_text(self._slices(name, count))

    def _slices(self, name: str, count: int) -> Iterator[str]:
        for k in range(count):
            yield self._text(f"{name}_part{k}")
            _collect()

    def add_to(self, tables: Mapping[str, Stored], formats: Mapping[int, int]) -> None:
        """Add its sums. `formats` is what its headers told; one may lack some of the tables."""
        collector = _Collector()
        for name, table in tables.items():
            parts = sum(count for version, count in formats.items() if version >= table.since)
            for key, targets in table.slices(name) if parts else ():
                with damage(self._path, f'the histogram "{key}"'):
                    histogram = self._directory[key]
                    values, added = histogram.values().T, round(histogram.member("fEntries"))
                    if values.shape != (len(targets[0]), sum(part[0].size for part in targets)):
                        raise ValueError("it does not fit the settings")
                if added != parts:  # each state's histogram has one entry
                    raise InputError(
                        f'it is the sum of {parts} states, but its histogram "{key}" of {added}: '
                        "hadd took only part of a damaged state. Merge with lyzflow merge, which "
                        "names that one."
                    )
                for target, place in zip(targets, _places(values, targets), strict=True):
                    target += place
                del histogram, values, place
                collector.after(targets)

    def _text(self, name: str) -> str:
        with damage(self._path, "its header"):
            return str(self._directory[name])


@contextmanager
def opened(path: str) -> Iterator[StateFile]:
    with _naming_damage(path), open_root(path, cache=None) as directory:
        try:
            yield StateFile(directory, path)
        except InputError as error:
            if str(error).startswith(path):
                raise
            raise InputError(f"{path}: {error}") from None
        except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
            raise DamagedOutputError(
                f"{path}: its header is damaged ({error!r}). Make the state again."
            ) from error


@contextmanager
def _naming_damage(path: str) -> Iterator[None]:
    """Give the remedy for a state, in place of that for a file of events."""
    try:
        yield
    except DamagedOutputError:
        raise
    except UnreadableFileError as error:
        if finding := damage_of(path, error):
            raise DamagedOutputError(
                f"{finding} Copy the file again if it is a copy, or else make the state again."
            ) from error
        raise
