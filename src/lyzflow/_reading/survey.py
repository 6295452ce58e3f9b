"""What a file holds, and a command that analyses it."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._common.text import counted
from lyzflow._common.types import Array
from lyzflow._plan import Plan
from lyzflow._reading import hints, needs, pieces, plausible, statuses
from lyzflow._reading.files import expand_files, open_root
from lyzflow._reading.formats import quantities
from lyzflow._reading.grouping import ReturningNumberError
from lyzflow._reading.guesses import verify
from lyzflow._reading.minimum_bias import MINIMUM_BIAS, multiplicity_spread, suggested_classes
from lyzflow._reading.names import TRACK_COUNT, Scope
from lyzflow._reading.prefixes import (
    collection_name,
    collections,
    may_be_a_position,
    recognize,
    stored,
)
from lyzflow._reading.repeats import Repeats
from lyzflow._reading.samples import first_events, sample
from lyzflow._reading.sources import open_table, source_of
from lyzflow._reading.tables import Table
from lyzflow._reading.text import stream
from lyzflow._reading.text.files import index_of, known_format
from lyzflow._reading.text.table import MARK
from lyzflow._reading.trees import tree_paths
from lyzflow._settings.config import Config

_MOST = 12  # collections to describe for one tree
_EVENT_NUMBER = re.compile(
    r"(.*[._])?[fmi]?(event|evt|ev|entry|collision|coll)_?(id|no|nr|nb|num|number|index|idx|hash)?_?"
    r"|.*index_?\w*(collision|event)s?",
    re.I,
)
_SAMPLE = 200  # entries in which to count tracks
_AGREEING = 0.9  # of the events; in others a real value may equal the padding, or its predecessor
_BINS = {False: "0:4:20", True: "0:4000:20"}  # of pt, by whether it is in MeV
_FEW_EVENTS = 20  # to tell the spread of their multiplicity


_Option = tuple[tuple[Any, ...], Config, str]  # how likely it is, its settings, and in words
_Choices = list[tuple[tuple[Any, ...], Config]]


def survey(given: str, branches: bool) -> Iterator[str]:
    """Yield the lines of `lyzflow inspect`. Of a list or a pattern, it looks at the first file."""
    choices: _Choices = []
    path, *others = expand_files(given)
    if path != given:
        yield f"{given} names {counted(1 + len(others), 'file')}. The first:"
    if source_of(path) == "root":
        yield from _of_trees(path, branches, choices)
    else:
        with _first_table(path) as (table, description):
            yield from (path, f"\n{description}, {len(table.columns)} columns")
            options = list(_options(table, None))
            yield from _described(table, options, branches)
            choices += [(rank, config) for rank, config, _ in options]
            yield from _on_a_generator(table) if MARK in table.columns else ()
    choices.sort(key=lambda choice: choice[0], reverse=True)
    refusals: list[str] = []
    commands = (_command(path, config, refusals) for _, config in choices)
    if found := next(filter(None, commands), None):
        flags, counts, question = found
        yield from _on_classes(counts)
        yield from [f"\n{question}"] if question else []
        yield "\nTo start, check that these are the tracks that you want, and run:\n"
        yield f"  {shlex.join(['lyzflow', 'run', given, *flags])}"
    elif refusals:
        yield f"\nThese tracks need more settings. {refusals[-1]}"
    else:
        yield "\nNo tracks were recognised. See the columns with --branches, and name the azimuth"
        yield "with --define phi=BRANCH."


def _of_trees(path: str, branches: bool, choices: _Choices) -> Iterator[str]:
    with open_root(path) as directory:
        yield path
        families = pieces.families(tree_paths(directory))
        try:
            likely = pieces.candidates(directory, Config())
        except InputError:  # said below, for the tree that it is about
            likely = {}
        for pattern, family in families.items():
            try:
                table = pieces.sample_table(directory, family)
                preset = recognize(table)
            except InputError as error:
                yield f"\n{pattern}: {error}"
                continue
            many = f"{len(family)} trees, the first with " if len(family) > 1 else ""
            known = f", preset {preset.name}" if preset else ""
            yield f"\n{pattern}: {many}{table.size:,} entries, {len(table.columns)} columns{known}"
            options = sorted(_options(table, pattern), key=lambda option: option[0], reverse=True)
            yield from _described(table, options, branches)
            choices += [((pattern in likely, *rank), config) for rank, config, _ in options]


@contextmanager
def _first_table(path: str) -> Iterator[tuple[Table, str]]:
    if (source := source_of(path)) != "text":
        name = "Parquet" if source == "parquet" else "A table"
        with open_table(path) as table:
            yield table, f"{name}: {table.size:,} entries"
        return
    with stream.opened(path) as opened:
        index = index_of(opened, form := known_format(opened))
    entries = sum(size for _, size in index.blocks)
    yield statuses.as_chosen(index.sample, Config()), f"{form.name}: {entries:,} entries"


def _described(table: Table, options: list[_Option], branches: bool) -> Iterator[str]:
    for _, config, description in options[:_MOST]:
        yield f"  {config.collection or 'tracks'}: {description}"
    if len(options) > _MOST:
        yield f"  and {', '.join(str(option[1].collection) for option in options[_MOST:])}"
    yield from (f"  warning: {text}" for text in hints.cautions(Scope(table, Config())))
    if branches:
        yield from (f"    {name}{_shape(table, name)}" for name in table.columns)


def _on_a_generator(table: Table) -> Iterator[str]:
    own = (name for name in table.columns if not table.is_list(name) and name != MARK)
    known = {k: x for k in own if np.isfinite(x := ak.to_numpy(table.load(k, 0, table.size))).any()}
    yield f"  each event: {', '.join(known)}"
    if not np.any(known.get("reaction_plane", 0)):
        yield "\nThe file gives no plane, so that may be the x axis in every event. If so, add"
        yield "--random-plane; with --true-plane 0, the method rp then measures along that plane."
    if np.ptp(known.get("generator_weight", 0)):
        yield "\nThe events have weights. To use them, add --event-weight generator_weight."


def _on_classes(counts: Array) -> Iterator[str]:
    numbers, events = np.unique(counts, return_counts=True)
    spread = multiplicity_spread(numbers, events)
    if len(counts) >= _FEW_EVENTS and spread > MINIMUM_BIAS:
        yield (
            f"\nThese look like minimum-bias events: the multiplicity varies by {spread:.0%}. "
            "Every method needs\nclasses of like events, so divide them by their centrality, or "
            f"add this, scaled to your cuts:\n{suggested_classes(numbers, events)}"
        )


def _options(table: Table, pattern: str | None) -> Iterator[_Option]:
    """Yield each way to read tracks from a table."""
    preset, prefixes = recognize(table), collections(table)
    try:
        own = Scope(table, Config()).prefix if preset or "" in prefixes else None
    except InputError:  # several could be meant
        own = None
    configs = [] if own is None else [Config(tree=pattern)]
    configs += [Config(tree=pattern, collection=collection_name(p)) for p in prefixes if p != own]
    for config in configs:
        scope = Scope(table, config)
        names = [name for name in quantities() if _resolves(table, scope, name)]
        if "phi" not in names:
            continue
        column = scope.columns("phi")[0]
        try:
            per_entry = _mean_length(table, column)
        except InputError:
            yield (False, False, False, False, -1), config, f"{column} cannot be read"
            continue
        shown = [
            name for name in names if name in ("pt", "eta", "rapidity", "charge", "mass", "pdg")
        ]
        text = f"phi from {', '.join(dict.fromkeys(scope.columns('phi')))}"
        text += f"; also {', '.join(shown)}" if shown else ""
        text += (
            f"; about {per_entry:.3g} in an event" if table.is_list(column) else "; one in a row"
        )
        if "pt" in names:
            in_mev = not preset and _is_in_mev(scope)
            text += "; pt seems to be in MeV" if in_mev else ""
            config = replace(config, bins={"pt": _BINS[in_mev]})
        text += "; phi is not the azimuth of px and py" if _disagrees(scope) else ""
        unsure = may_be_a_position(table, scope.prefix)
        text += "; may be a position" if unsure else ""
        cuts = _cuts(scope)
        text += "".join(f"\n    needs {cut}: {why}" for cut, why in cuts.items())
        is_the_presets = not config.collection and bool(preset)
        rank = is_the_presets, table.is_list(column), not unsure, "pt" in names, per_entry
        yield rank, replace(config, track_cut=needs.joined(list(cuts))), text


def _cuts(scope: Scope) -> dict[str, str]:
    """Return the cuts that leave the final particles, each with its reason."""
    table, (azimuth, *_) = scope.table, scope.columns("phi")
    first = first_events(scope, [azimuth])
    number = table.event_number or next(filter(_EVENT_NUMBER.fullmatch, table.columns), None)
    if number and not table.is_list(azimuth):
        with suppress(InputError):
            first = first.grouped(f"`{number}`", Config(group_by=f"`{number}`", blocks=True))
    cuts = {cut.text: f"{cut.why}." for cut in needs.needed_cuts(first)}
    if bulk := statuses.cut_with_the_bulk(scope.table):
        cuts[bulk] = statuses.why_the_bulk(scope.table)
    return cuts


def _resolves(table: Table, scope: Scope, name: str) -> bool:
    try:
        if not scope.knows(name):
            return False
        for column in scope.columns(name):
            table.check(column, grouped=False)
        verify(scope, name)
    except InputError:
        return False
    return True


def _is_in_mev(scope: Scope) -> bool:
    try:
        return plausible.is_in_mev(sample(scope, scope.columns("pt")[0]))
    except InputError:
        return False


def _disagrees(scope: Scope) -> bool:
    """Whether a stored phi points elsewhere than the momentum does, as a position's would."""
    try:
        if not all(stored(scope.table, scope.prefix, name) for name in ("phi", "px", "py")):
            return False
        first = first_events(scope, scope.columns("phi"))
        apart = first.condition("cos(phi - atan2(py, px)) < 0.9").values
    except InputError:
        return False
    return 2 * int(apart.sum()) > len(apart)


def _mean_length(table: Table, column: str) -> float:
    if not table.is_list(column):
        return table.size
    lengths = table.lengths(column, 0, min(_SAMPLE, table.size))
    return float(lengths.sum()) / max(len(lengths), 1)


def _shape(table: Table, name: str) -> str:
    dimensions = table.dimensions(name)
    if dimensions is None:
        return "  (not numbers)"
    return "".join(f"  [{'list' if n is None else n}]" for n in dimensions)


def _additions(path: str, config: Config) -> Iterator[tuple[dict[str, Any], str]]:
    """Yield the settings that the file's own values bear out, or else a question to the user."""
    yield {}, ""
    with suppress(InputError), open_root(path) as directory:
        paths = pieces.matching(tree_paths(directory), str(config.tree))
        table = pieces.sample_table(directory, paths)
        repeats = Repeats()
        distinct = [name for name in paths if not repeats.original(table.sibling(name))]
        scalars = [name for name in table.columns if table.dimensions(name) == ()]
        azimuth = Scope(table, config).columns("phi")[0]
        if len(paths) > len(distinct) == 1:
            yield {"tree": distinct[0]}, ""
        if table.is_list(azimuth):
            counts = [name for name in scalars if _counts_tracks(table, name, azimuth)]
            yield from (({"define": {TRACK_COUNT: _quoted(name)}}, "") for name in counts)
            return
        numbers = list(filter(_EVENT_NUMBER.fullmatch, scalars))
        changes = {(np.diff(plausible.sample(table, name)) != 0).tobytes() for name in numbers}
        if len(changes) == 1:
            yield {"group_by": _quoted(numbers[0])}, ""
        elif "*" not in str(config.tree):
            perhaps = numbers or list(filter(pieces.EVENT_NUMBER.search, scalars))
            listing = f", perhaps {' or '.join(perhaps)}" if perhaps else ""
            yield {}, f"Each row seems to be a track. Name its event with --group-by{listing}."


def _counts_tracks(table: Table, name: str, azimuth: str) -> bool:
    """Whether the arrays hold new values up to this count, and beyond it padding or old ones."""
    size, width = min(_SAMPLE, table.size), (table.dimensions(azimuth) or [None])[0]
    if not width or len(table.dimensions(azimuth) or ()) > 1 or not size:
        return False
    try:
        counts, values = (ak.to_numpy(table.load(column, 0, size)) for column in (name, azimuth))
    except InputError:
        return False
    padding = values[counts.argmin(), -1]
    unused = (values == padding) | (values == np.roll(values, 1, axis=0)) | np.isnan(values)
    agree = unused == (np.arange(width) >= counts[:, None])
    return bool(agree.all(axis=1).mean() >= _AGREEING)


def _command(path: str, config: Config, refusals: list[str]) -> tuple[list[str], Array, str] | None:
    """Return the flags of these settings, or with the least addition that the file accepts.

    With them come the numbers of tracks in the first events, and what only the user can answer.
    """
    for addition, asked in _additions(path, config):
        tried, counts, question = replace(config, **addition), np.empty(0, np.int64), asked
        try:
            counts = counts if asked else _first_counts(path, tried)
        except ReturningNumberError:
            question = (
                f"The values of {tried.group_by} come back, and the file does not say why. Add "
                "--blocks if each block of rows is\nanother event, as when jobs were joined; or "
                "--scattered if rows with one number are one event."
            )
        except InputError as error:
            refusals += [str(error)] if addition or not refusals else []
            continue
        words = []
        for key in ("tree", "collection", "group_by", "track_cut"):
            words += [f"--{key.replace('_', '-')}", value] if (value := getattr(tried, key)) else []
        words += [w for name, text in tried.define.items() for w in ("--define", f"{name}={text}")]
        if tried.bins:
            in_mev = tried.bins != Config(bins={"pt": _BINS[False]}).bins
            words += ["--bins", f"pt={_BINS[in_mev]}"]
        return words, counts, question
    return None


def _first_counts(path: str, config: Config) -> Array:
    counts = np.empty(0, np.int64)
    for _, events in pieces.read(pieces.pieces_of(path, Plan(config), _SAMPLE)[:1], config):
        if events and (offsets := events.evaluate("phi").offsets) is not None:
            counts = np.diff(offsets)[events.last_steps(config)]
    return counts


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
