"""Cut a generator's text file into blocks of whole events, and read one of them."""

import hashlib
import shlex
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lyzflow._common.errors import InputError, UnreadableFileError
from lyzflow._reading.provenance import Block
from lyzflow._reading.text.ampt import Ampt
from lyzflow._reading.text.hepmc import HepMC
from lyzflow._reading.text.jam import Jam
from lyzflow._reading.text.jetscape import Jetscape
from lyzflow._reading.text.lines import LONGEST_LINE, Entry, Format, IncompleteError, Lines
from lyzflow._reading.text.oscar import Oscar1997, Oscar2013
from lyzflow._reading.text.stream import Stream
from lyzflow._reading.text.table import TextTable, numbers
from lyzflow._reading.text.urqmd import Urqmd

FORMATS: tuple[type[Format], ...] = (Oscar2013, Oscar1997, Jetscape, Urqmd, HepMC, Ampt, Jam)
_HEAD, _BLOCK, _LARGEST_EVENT = 2**14, 2**22, 2**30  # bytes
_SAMPLE = 1000  # the first particles, by which a file is known


def format_of(stream: Stream) -> Format | None:
    stream.seek(0)
    head = Lines(stream.path, stream.read(_HEAD), 1, True)
    if not head.size or not all(map(head.words, range(min(head.size, 2)))):
        return None
    return next(filter(None, (kind.of(head) for kind in FORMATS)), None)


def known_format(stream: Stream) -> Format:
    if not (form := format_of(stream)):
        raise InputError(f"{stream.path}: the file was replaced during the run. Run again.")
    return form


def table_of(stream: Stream, form: Format, block: Block) -> TextTable:
    if stream.stamp != block.stamp:
        raise InputError(f"{stream.path}: the file was changed during the run. Run again.")
    stream.seek(block.start)
    lines = Lines(stream.path, stream.read(block.stop - block.start), block.line, True)
    stream.remember()
    return TextTable(form, lines, _events(form, lines)[0], block.entry)


@dataclass(frozen=True)
class Index:
    identity: str  # it rests on the numbers alone, and so on no compression or line ending
    blocks: list[tuple[Block, int]]  # each with its number of entries
    sample: TextTable  # the first events


def index_of(stream: Stream, form: Format) -> Index:
    """Go through the whole file, so that one that is cut off is refused before any work."""
    blocks, first, last, sample, total = [], np.empty(0), np.empty(0), None, 0
    for block, lines, events in _blocks(stream, form):
        entries = [entry for event in events for entry in event]
        sizes = np.cumsum([len(entry.rows) for entry in entries])
        blocks.append((block, len(entries)))
        total += int(sizes[-1]) if entries else 0
        if len(first) < _SAMPLE * len(form.columns):
            early = entries[: np.searchsorted(sizes, _SAMPLE) + 1]
            first = np.append(first, numbers(form, lines, early).T)[: _SAMPLE * len(form.columns)]
        last = numbers(form, lines, events[-1]) if events else last
        if sample is None or not sample.size:
            sample = TextTable(form, lines, events[: np.searchsorted(sizes, 50 * _SAMPLE) + 1], 0)
    assert sample is not None
    parts = first, np.append(last, [total, sum(size for _, size in blocks)])
    # Single precision, so that the same numbers with other digits are the same.
    with np.errstate(over="ignore"):
        start, end = (hashlib.sha256((x + 0).astype("<f4").tobytes()).hexdigest() for x in parts)
    start = start if total else hashlib.sha256(stream.path.encode()).hexdigest()
    filled = [pair for pair in blocks if pair[1]]
    return Index(f"text-{start[:24]}+{end[:16]}", filled or blocks[:1], sample)


def _blocks(stream: Stream, form: Format) -> Iterator[tuple[Block, Lines, list[list[Entry]]]]:
    stream.seek(0)
    data, start, line, entry, whole, final = b"", 0, 1, 0, 0, False
    while not final:
        more = stream.read(wanted := max(_BLOCK, len(data)))
        data, final = data + more, len(more) < wanted
        end = len(data) if final else data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
        end = len(data) if len(data) - end > LONGEST_LINE else end  # for which it is then refused
        lines = Lines(stream.path, data[:end], line, final)
        events, k = _events(form, lines, ends_file=final)
        whole += len(events)
        if final and (k < lines.size or stream.cut_off):
            raise _cut_off(stream, lines, k, whole)
        done = lines.offset(k)
        yield Block(start, start + done, line, entry, stream.stamp), lines, events
        data, start, line = data[done:], start + done, lines.number(k)
        entry += sum(map(len, events))
        if len(data) >= _LARGEST_EVENT:
            raise lines.fault(k, f"this event does not end within {_LARGEST_EVENT >> 20:,} MB")


def _events(form: Format, lines: Lines, ends_file: bool = False) -> tuple[list[list[Entry]], int]:
    """Return the whole events, and the line at which they end."""
    events, k, before = list[list[Entry]](), 0, 0
    try:
        while k < lines.size:
            entries, after = form.event(lines, k)
            if entries:
                events.append(entries)
                before = k
            k = after
    except IncompleteError:
        return events, k
    except UnreadableFileError as error:
        # An event with too few particles is the likely cause, and is named if so.
        _check_particles(form, lines, events)
        if ends_file and _in_the_last_line(lines, error):
            return events, k
        raise
    try:
        _check_particles(form, lines, events if ends_file else [])
    except UnreadableFileError as error:
        if _in_the_last_line(lines, error):
            return events[:-1], before
        raise
    return events, k


def _check_particles(form: Format, lines: Lines, events: list[list[Entry]]) -> None:
    """Look at the last event. If it has a fault, name the first of all."""
    try:
        numbers(form, lines, events[-1] if events else [])
    except UnreadableFileError:
        numbers(form, lines, [entry for event in events for entry in event])


def _in_the_last_line(lines: Lines, error: UnreadableFileError) -> bool:
    """Whether the fault is in a line that has no end, and so was still being written."""
    last = lines.number(lines.size - 1)
    return last == lines.number(lines.size) and str(error).startswith(f"{lines.path}, line {last} ")


def _cut_off(stream: Stream, lines: Lines, k: int, whole: int) -> UnreadableFileError:
    head, name = f"head -n {lines.number(k) - 1}", shlex.quote(stream.path)
    command = f"gzip -dc {name} | {head}" if stream.zipped else f"{head} {name}"
    where = (
        f"in the event that begins at line {lines.number(k)}"
        if k < lines.size
        else "in its compression"
    )
    remedy = f"To use its {whole:,} whole events, run `{command} > whole.dat`."
    return UnreadableFileError(
        f"{stream.path}: the file is cut off at line {lines.number(max(lines.size - 1, 0))}, "
        f"{where}, as when a job runs out of time. {remedy if whole else 'No event is whole.'}"
    )
