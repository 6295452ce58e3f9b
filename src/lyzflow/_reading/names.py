"""What each name in an expression stands for in a given table."""

import re
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._expression import Node, parse
from lyzflow._expression.parser import no_function
from lyzflow._expression.tree import ELEMENT, GATHER, LOOK_UP, MAX_DEPTH, MAX_NODES, NAME, QUOTED
from lyzflow._reading import plausible
from lyzflow._reading.formats import Preset, quantities
from lyzflow._reading.prefixes import (
    collection_name,
    collections,
    has,
    prefix_of,
    recognize,
    stored,
)
from lyzflow._reading.tables import Table
from lyzflow._settings.config import Config
from lyzflow._settings.measurements import Measurement, in_full
from lyzflow._settings.percentiles import is_reduced_q
from lyzflow._settings.values import CENTRALITY, MULTIPLICITY

TRACK_COUNT = "track_count"
UNITS = "units"  # the guess that the masses are in the unit of the momenta
_PER_GEV = "per_gev"  # in a preset's formulas
_SURE_COUNT = re.compile(r"f?(n|(n|num)_?(tra?c?ks?|particles)|mult(iplicity)?|count)", re.I)
_MAYBE_COUNT = re.compile(r"f?(n(?!umber)\w*|\w*(mult|count|size|_n|length)\w*)", re.I)

# Without a prefix, these do not outrank the other collections, as phi and px do.
_RARER_PX = re.compile(r"mom[._]?f?x|mx1|px_", re.I)
RUN = re.compile(r"(.*[./])?[fmn]?run_?(number|num|no|nr|id)?", re.I)
_VERTEX = re.compile(
    r"(.*[./])?[fm]?(v_?z|pv_?z|pos_?z|z_?(vtx|vertex|pv)|(primary_?)?(vtx|vertex)_?z)", re.I
)

# The definitions that are being written out, which cannot be used again inside themselves.
_Active = frozenset[tuple[str, str]]


class _UnknownError(Exception):
    """A name that stands for nothing, so that another way to its quantity may be tried."""


class OwnCollectionError(InputError):
    """A subevent names the tracks' own collection, which the settings left to be found."""

    def __init__(self, message: str, collection: str | None = None) -> None:
        super().__init__(message)
        self.collection = collection


class Scope:
    """Writes out expressions, so that all their names are columns of the table."""

    def __init__(self, table: Table, config: Config, measurement: Measurement | None = None):
        self.table, self._config = table, config
        self.preset = recognize(table, config.preset)
        self._define: Mapping[str, str] = config.define
        self._collection, self._separate = config.collection, ""
        if measurement and measurement.separate:
            own = (*quantities(), TRACK_COUNT)
            self._define = {k: v for k, v in config.define.items() if k not in own}
            self._collection, self._separate = measurement.collection, measurement.name
        if measurement:
            self._define = {**self._define, **measurement.define}
        self._own_names = measurement is not None
        self._is_subevent = measurement is not None and not measurement.axes
        self.definitions: dict[str, str] = {}  # of the names that were not the user's own
        self._guesses: dict[str, set[tuple[str, str]]] = {}
        self._guessed: set[tuple[str, str]] = set()
        self._expanded: dict[str, Node] = {}
        self._scopes: dict[Hashable, Scope] = {}
        self._budget = MAX_NODES
        self.meaning = object()  # the same wherever equal expansions have equal values

    def varied(self, config: Config) -> "Scope":
        """Return the scope of a variation, which is this one if it gives no name a new meaning."""
        if (key := _naming(config)) == _naming(self._config):
            return self
        if key not in self._scopes:
            self._scopes[key] = other = Scope(self.table, config)
            if key[1:] == _naming(self._config)[1:]:  # an expansion spells the centrality out
                other.meaning = self.meaning
        return self._scopes[key]

    def of(self, measurement: Measurement | None) -> "Scope":
        if measurement is None or not (measurement.separate or measurement.define):
            return self
        key = measurement.name, measurement.collection, *measurement.define.items()
        if key not in self._scopes:
            other = Scope(self.table, self._config, measurement)
            is_named_alike = other._is_subevent and other.prefix == self.prefix
            if is_named_alike or (
                measurement.separate and other.expand("phi") == self.expand("phi")
            ):
                finding = (
                    f'{self.table.origin}: the objects of "{measurement.name}" are the tracks '
                    "themselves."
                )
                if other._is_subevent:
                    remedy = f'Say so with the setting collection = "{measurement.collection}".'
                    raise OwnCollectionError(f"{finding} {remedy}", measurement.collection)
                raise InputError(f"{finding} Leave out their collection or phi, and use select.")
            self._scopes[key] = other
        return self._scopes[key]

    def expand(self, text: str) -> Node:
        if text not in self._expanded:
            self._budget, self._guessed = MAX_NODES, set()
            try:
                self._expanded[text] = node = self._write_out(parse(text), frozenset(), 0)
            except _UnknownError as error:
                raise InputError(self._unknown(*error.args)) from None
            self._guesses[text] = set(self._guessed)
            for name in parse(text).names:
                if name != text and name in quantities():
                    self.expand(name)
            if text in quantities() and node.canonical != text:
                self.definitions[text] = node.canonical
        return self._expanded[text]

    def knows(self, name: str) -> bool:
        return self.written_out(name) is not None

    def written_out(self, name: str) -> Node | None:
        """Return what a name stands for, without noting it among the definitions."""
        self._budget = MAX_NODES
        try:
            return self._write_out(Node(NAME, value=name), frozenset(), 0)
        except _UnknownError:
            return None

    def columns(self, text: str) -> list[str]:
        return self.columns_in(self.expand(text))

    @staticmethod
    def columns_in(whole: Node) -> list[str]:
        return [str(node.value) for node in whole.walk() if node.op == QUOTED]

    def guesses(self, text: str) -> list[tuple[str, str]]:
        """Return each quantity in an expression that a column gives by its name alone, with it."""
        used = ["", *self.columns(text)]
        return sorted(guess for guess in self._guesses[text] if guess[1] in used)

    @property
    def has_own_tracks(self) -> bool:
        """Whether the tracks are those that the preset describes."""
        own = self.preset.prefix if self.preset else None
        return own is not None and _alike(self.prefix, own)

    @cached_property
    def _per_gev(self) -> str | None:
        """The file's unit. Momenta that the user defines are in it, so the others stay in it."""
        text = self.preset.per_gev if self.preset else None
        if not text or {"pt", "px", "py", "pz"} & self._define.keys():
            return None
        return text if all(map(self.table.find, parse(text).names)) else None

    @cached_property
    def _mass_or_energy(self) -> dict[str, str]:
        name = self.preset.mass_or_energy if self.preset and self.has_own_tracks else None
        found = [self.table.find(column) for column in (name or "", "px", "py", "pz")]
        if not name or not all(found):
            return {}
        values = [plausible.sample(self.table, str(column)) for column in found]
        return {"mass" if plausible.is_mass(*values) else "energy": str(found[0])}

    @cached_property
    def run_column(self) -> str | None:
        """An expression for the run's number, if there seems to be one."""
        return self._of_the_event("run", RUN)

    @cached_property
    def vertex_column(self) -> str | None:
        """The same for the position of the vertex along the beam."""
        return self._of_the_event("vz", _VERTEX)

    def _of_the_event(self, usual: str, spellings: re.Pattern[str]) -> str | None:
        preset = self.preset and usual in self.preset.events and self.knows(usual)
        if usual in self._define or preset:
            return usual
        for name in filter(spellings.fullmatch, self.table.columns):
            if self.table.dimensions(name) == () and not self.table.is_lazy(name):
                return f"`{name}`"
        return None

    @property
    def names_a_count(self) -> bool:
        return TRACK_COUNT in self._define

    @property
    def objects(self) -> str:
        return f'the objects of "{self._separate}"' if self._separate else "the tracks"

    @cached_property
    def padding(self) -> tuple[int, str | None] | None:
        """Where the tracks are arrays of fixed length: that length, and the count of real ones."""
        lengths = [(self.table.dimensions(name) or [None])[0] for name in self._whole_lists("phi")]
        if not (width := next(filter(None, lengths), None)):
            return None
        if self.names_a_count:
            return width, TRACK_COUNT
        own = re.sub(r"\W|_", "", self.prefix).lower()
        scalars = [name for name in self.table.columns if self.table.dimensions(name) == ()]
        maybe = [n for n in scalars if _MAYBE_COUNT.fullmatch(n.rsplit(".", 1)[-1])]
        sure = [
            name
            for name in maybe
            if _SURE_COUNT.fullmatch(name.rsplit(".", 1)[-1])
            or re.sub(r"\W|_", "", name).lower() in (f"n{own}", f"n{own}s", f"{own}n")
        ]
        if len(sure) == 1:
            self.definitions[TRACK_COUNT] = sure[0]
            return width, f"`{sure[0]}`"
        if maybe:
            how = "in their own define, as" if self._separate else "with --define"
            remedy = (
                f"Name the count of real ones {how} {TRACK_COUNT}=NAME, from "
                f"{', '.join(maybe)}; or give {TRACK_COUNT}={width} if all are real."
            )
            if self._is_subevent:
                remedy = f"A subevent needs lists, or a single count with a name such as n{own}."
            raise InputError(
                f"{self.table.origin}: {self.objects} are arrays of fixed length {width}, which "
                f"may be padded. {remedy}"
            )
        return width, None

    def _whole_lists(self, text: str) -> Iterator[str]:
        """Yield the columns that give an expression its length."""
        pending = [(self.expand(text), 0)]
        while pending:
            node, indices = pending.pop()
            if node.op == QUOTED and len(self.table.dimensions(str(node.value)) or ()) > indices:
                yield str(node.value)
            more = len(node.numbers) if node.op == ELEMENT else node.reduces_a_list
            pending += [(arg, indices + more) for arg in node.args[node.op == GATHER :]]

    @cached_property
    def prefix(self) -> str:
        """How the names of the tracks' columns begin."""
        table = self.table
        if self._collection:
            return self._named_prefix(self._collection)
        names = [n for key in ("phi", "px") for n in parse(self._define.get(key, "0")).names]
        given = [column for name in names if (column := table.find(name))]
        for column in sorted(given, key=table.is_list, reverse=True):
            if (prefix := prefix_of(table, column)) is not None:
                return prefix
        if self.preset and not self._separate and self._fits(self.preset):
            return self.preset.prefix or ""
        found = [] if given and not {"phi", "px", "py"} & set(names) else collections(table)
        others = {in_full(*item).get("collection") for item in self._config.bins.items()}
        found = [prefix for prefix in found if collection_name(prefix) not in others] or found
        plain = stored(table, "", "phi") or not _RARER_PX.match(stored(table, "", "px") or "")
        if ("" in found and plain) or not found:
            return ""
        if len(found) > 1:
            raise InputError(
                f"{table.origin}: several collections could be the tracks: "
                f"{', '.join(map(collection_name, found))}. Choose one with --collection NAME, or "
                "name the column with --define phi=BRANCH."
            )
        return found[0]

    def _fits(self, preset: Preset) -> bool:
        table, prefix = self.table, preset.prefix
        if prefix is None or not all(has(table, name) for name in preset.recognize):
            return False
        return "phi" in preset.tracks or any(stored(table, prefix, q) for q in ("phi", "px"))

    def _named_prefix(self, name: str) -> str:
        found = collections(self.table)
        for prefix in found:
            if name in (prefix, collection_name(prefix)):
                return prefix
        for prefix in (f"{name}_", name):
            if any(stored(self.table, prefix, q) for q in ("phi", "px", "pt", "charge")):
                return prefix
        choices = list(map(collection_name, found))
        hint = did_you_mean(name, choices) or f" It has {', '.join(choices) or 'none'}."
        raise InputError(f'{self.table.origin}: no collection "{name}".{hint}')

    def _write_out(self, node: Node, active: _Active, depth: int) -> Node:
        self._budget -= 1
        if self._budget < 0 or depth > 2 * MAX_DEPTH:
            raise InputError(
                f"with its definitions written out, an expression has more than {MAX_NODES:,} "
                f"parts or is nested more than {2 * MAX_DEPTH} deep. Simplify it."
            )
        if is_reduced_q(vars(self._config), node):
            return Node(NAME, value=node.canonical)
        if node.op not in (NAME, QUOTED):
            args = tuple([self._write_out(a, active, depth + 1) for a in node.args])
            if node.op == LOOK_UP:
                return node._replace(args=(*args, *self._run_of(str(node.value), active, depth)))
            # A list of one in the file may be a plain number under a schema.
            indexed = node.op == ELEMENT and args[0].op == QUOTED
            of_preset = indexed and any(by == "preset" for _, by in active)
            if of_preset and self.table.dimensions(str(args[0].value)) == ():
                return args[0]
            return node._replace(args=args)
        name = str(node.value)
        if node.op == QUOTED and (column := self.table.find(name)):
            return Node(QUOTED, value=column)
        if name in self._define and (name, "user") not in active:
            return self._write_out(parse(self._define[name]), active | {(name, "user")}, depth + 1)
        if name == CENTRALITY and self._config.centrality and (name, "user") not in active:
            # The estimator is the event's, so it has the names that the tracks have.
            own = Scope(self.table, self._config) if self._own_names else self
            estimator = parse(self._config.centrality)
            ranked = own._write_out(estimator, active | {(name, "user")}, depth + 1)
            return Node(LOOK_UP, (ranked,), CENTRALITY)
        if name in (MULTIPLICITY, *self._config.percentiles) and name not in self._define:
            return Node(NAME, value=name)
        for kind, text in self._meanings(name):
            derived = any(by != "user" for _, by in active)
            if name == "mass" and (derived or kind == "formula"):
                self._guessed.add((UNITS, ""))
            if kind == "column":
                # A branch that is asked for by its own name is no guess.
                if name in quantities() and (derived or name not in text.lower()):
                    self._guessed.add((name, text))
                in_gev = name in quantities() and quantities()[name].in_gev
                if in_gev and self._per_gev:
                    return self._write_out(parse(f"`{text}` / {self._per_gev}"), active, depth + 1)
                return Node(QUOTED, value=text)
            if (name, kind) not in active:
                try:
                    return self._write_out(parse(text), active | {(name, kind)}, depth + 1)
                except _UnknownError:
                    continue
        raise _UnknownError(name)

    def _run_of(self, name: str, active: _Active, depth: int) -> list[Node]:
        """A map with a histogram for each run takes the run as its last value."""
        if name not in self._config.maps:
            raise InputError(no_function(name, self._config.maps))
        run = self._config.acceptance_run if "{run}" in self._config.maps[name] else None
        return [self._write_out(parse(run), active, depth + 1)] if run else []

    def _meanings(self, name: str) -> Iterator[tuple[str, str]]:
        """Yield the columns and formulas that a name can stand for, the best first."""
        table, preset = self.table, self.preset
        exact, last_resort = table.find(name), None
        if name in quantities() and exact:
            chosen = self._collection or self._separate
            # Beside lists of tracks, a single number called phi belongs to the event.
            stray = not table.is_list(exact) and any(
                table.is_list(column)
                for q in ("phi", "px")
                if (column := stored(table, self.prefix, q))
            )
            exact = None if stray or (chosen and self.prefix) else exact
        if exact:
            yield "column", exact
        if preset and name in preset.events:
            texts = preset.events[name]
            yield from (("preset", text) for text in ([texts] if isinstance(texts, str) else texts))
        if preset and name in preset.tracks and self.has_own_tracks:
            yield "preset", preset.tracks[name].replace(_PER_GEV, self._per_gev or "1")
        if name in ("mass", "energy") and self._mass_or_energy:
            if name in self._mass_or_energy:
                yield "preset", f"`{self._mass_or_energy[name]}`"
        elif (self.prefix or name in quantities()) and (own := stored(table, self.prefix, name)):
            px, phi = (stored(table, self.prefix, q) or own for q in ("px", "phi"))
            if table.is_list(own) or not (table.is_list(px) or table.is_list(phi)):
                yield "column", own
            elif not table.is_list(px):  # such as the whole event's charge
                last_resort = own
        if name in quantities():
            for text in quantities()[name].derived:
                unscaled = self._per_gev and quantities()[name].in_gev and "qoverp" in text
                yield "formula", f"{text} / {self._per_gev}" if unscaled else text
        if last_resort:
            yield "column", last_resort

    def _unknown(self, name: str) -> str:
        where = f'{self.table.origin}: no branch "{name}"'
        if name in self._define:
            return f"{where}, and its definition leads back to itself. Define it by branches."
        if self._separate:
            own = f'"{self.prefix}{name}"' if self.prefix else "it"
            return (
                f'{where} for the objects of "{self._separate}", which their own keys, '
                f"sp or eta-gap need. Check {own}; bins can also define it for themselves."
            )
        if name in quantities():
            hint = did_you_mean(self.prefix + name, self.table.columns)
            return f"{where}, nor any to derive it from.{hint} Name it with --define {name}=BRANCH."
        if name == CENTRALITY:
            return f'{where}. To make that column, say what to rank, as in --centrality "sum(V0A)".'
        hint = did_you_mean(name, [*self.table.columns, *self._define, *quantities(), MULTIPLICITY])
        return f"{where}.{hint or ' To see the branches, use lyzflow inspect --branches.'}"


def _naming(config: Config) -> tuple[Hashable, ...]:
    """Return all the settings that give names their meanings."""
    named = (tuple(config.define.items()), tuple(config.maps.items()), tuple(config.percentiles))
    return (
        config.centrality,
        config.collection,
        config.acceptance_run if config.maps else None,
        named,
    )


def _alike(first: str, second: str) -> bool:
    return re.split("[._:]", first) == re.split("[._:]", second)
