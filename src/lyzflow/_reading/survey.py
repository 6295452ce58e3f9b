"""What a file holds, and a command that analyses it."""

import shlex
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._classes import MINIMUM_BIAS, multiplicity_spread, suggested_classes
from lyzflow._config import Config
from lyzflow._errors import InputError
from lyzflow._reading import pieces
from lyzflow._reading.files import open_root
from lyzflow._reading.formats import quantities
from lyzflow._reading.names import TRACK_COUNT, Scope, collection_name, collections, recognize
from lyzflow._reading.trees import TreeTable, tree_paths
from lyzflow._types import Array

_MOST = 12  # collections to describe for one tree
_SAMPLE = 200  # entries in which to count tracks
_FEW_EVENTS = 20  # to tell the spread of their multiplicity


def survey(path: str, branches: bool) -> Iterator[str]:
    """Yield the lines of `lyzflow inspect`."""
    with open_root(path) as directory:
        yield path
        families = pieces.families(tree_paths(directory))
        likely = pieces.candidates(directory, Config())
        choices = []
        for pattern, family in families.items():
            table = pieces.sample_table(directory, family)
            many = f"{len(family)} trees, the first with " if len(family) > 1 else ""
            preset = recognize(table)
            known = f", preset {preset.name}" if preset else ""
            yield f"\n{pattern}: {many}{table.size:,} entries, {len(table.columns)} columns{known}"
            options = sorted(_options(table, pattern), key=lambda option: option[0], reverse=True)
            for _, config, description in options[:_MOST]:
                yield f"  {config.collection or 'tracks'}: {description}"
            if len(options) > _MOST:
                yield f"  and {', '.join(str(option[1].collection) for option in options[_MOST:])}"
            choices += [((pattern in likely, *rank), config) for rank, config, _ in options]
            if branches:
                yield from (f"    {name}{_shape(table, name)}" for name in table.columns)
    commands = (
        _command(path, config) for _, config in sorted(choices, key=lambda c: c[0], reverse=True)
    )
    if found := next(filter(None, commands), None):
        command, counts = found
        yield from _on_classes(counts)
        yield "\nTo start, check that these are the tracks that you want, and run:\n"
        yield f"  {command}"
    else:
        yield "\nNo tracks were recognised. See the columns with --branches, and name the azimuth"
        yield "with --define phi=BRANCH."


def _on_classes(counts: Array) -> Iterator[str]:
    numbers, events = np.unique(counts, return_counts=True)
    spread = multiplicity_spread(numbers, events)
    if len(counts) >= _FEW_EVENTS and spread > MINIMUM_BIAS:
        yield (
            f"\nThese look like minimum-bias events: the multiplicity varies by {spread:.0%}. "
            "Every method needs\nclasses of like events, so divide them by their centrality, or "
            f"add this, scaled to your cuts:\n{suggested_classes(numbers, events)}"
        )


def _options(table: TreeTable, pattern: str) -> Iterator[tuple[tuple[Any, ...], Config, str]]:
    """Yield each way to read tracks from a tree: how likely it is, its settings, and in words."""
    preset, prefixes = recognize(table), collections(table)
    configs = [] if not preset and "" not in prefixes else [Config(tree=pattern)]
    own = Scope(table, Config()).prefix if configs else None
    configs += [
        Config(tree=pattern, collection=collection_name(p)) for p in prefixes if p not in (own, "")
    ]
    for config in configs:
        scope = Scope(table, config)
        names = [name for name in quantities() if _resolves(table, scope, name)]
        if "phi" not in names:
            continue
        column = scope.columns("phi")[0]
        per_entry = _mean_length(table, column)
        shown = [
            name for name in names if name in ("pt", "eta", "rapidity", "charge", "mass", "pdg")
        ]
        text = f"phi from {', '.join(dict.fromkeys(scope.columns('phi')))}"
        text += f"; also {', '.join(shown)}" if shown else ""
        text += (
            f"; about {per_entry:.3g} in an event" if table.is_list(column) else "; one in a row"
        )
        if "pt" in names:
            config = replace(config, bins={"pt": "0:4:20"})
        if preset and preset.needs and not config.collection:
            config = replace(config, track_cut=preset.needs["cut"])
        yield (
            (not config.collection and bool(preset), table.is_list(column), per_entry),
            config,
            text,
        )


def _resolves(table: TreeTable, scope: Scope, name: str) -> bool:
    if not scope.knows(name):
        return False
    try:
        for column in scope.columns(name):
            table.check(column, grouped=False)
    except InputError:
        return False
    return True


def _mean_length(table: TreeTable, column: str) -> float:
    if not table.is_list(column):
        return table.size
    entries = table.load(column, 0, min(_SAMPLE, table.size))
    return float(ak.sum(ak.num(entries))) / max(len(entries), 1)


def _shape(table: TreeTable, name: str) -> str:
    dimensions = table.dimensions(name)
    if dimensions is None:
        return "  (not numbers)"
    return "".join(f"  [{'list' if n is None else n}]" for n in dimensions)


def _additions(path: str, pattern: str) -> Iterator[dict[str, Any]]:
    yield {}
    with open_root(path) as directory:
        table = pieces.sample_table(directory, pieces.matching(tree_paths(directory), pattern))
        scalars = [name for name in table.columns if table.dimensions(name) == ()]
    numbers = [_quoted(name) for name in scalars if pieces.EVENT_NUMBER.search(name)]
    for scattered in (False, True):
        yield from ({"group_by": name, "scattered": scattered} for name in numbers)
    yield from ({"define": {TRACK_COUNT: _quoted(n)}} for n in scalars if n[0] in "nN")


def _command(path: str, config: Config) -> tuple[str, Array] | None:
    """Return a command with these settings, or with the least addition that the file accepts.

    With it come the numbers of tracks in the first events.
    """
    for addition in _additions(path, str(config.tree)):
        tried, counts = replace(config, **addition), np.empty(0, np.int64)
        try:
            for _, events in pieces.read(pieces.plan(path, tried, _SAMPLE)[:1], tried):
                if events and (offsets := events.evaluate("phi").offsets) is not None:
                    counts = np.diff(offsets)
        except InputError:
            continue
        words = ["lyzflow", "run", path]
        for key in ("tree", "collection", "group_by", "track_cut"):
            words += [f"--{key.replace('_', '-')}", value] if (value := getattr(tried, key)) else []
        words += [w for name, text in tried.define.items() for w in ("--define", f"{name}={text}")]
        words += ["--scattered"] * tried.scattered + ["--bins", "pt=0:4:20"] * bool(tried.bins)
        return shlex.join(words), counts
    return None


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
