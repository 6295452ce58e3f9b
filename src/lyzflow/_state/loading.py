"""Read states back, also after `hadd`, and merge files of them."""

import gc
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import NamedTuple

from lyzflow._common.errors import InputError
from lyzflow._common.output import ANOTHER_NAME, Destination, same_file
from lyzflow._common.paths import Pathlike, local
from lyzflow._plan import Plan
from lyzflow._reading.provenance import Provenance
from lyzflow._settings.config import Config
from lyzflow._state import file
from lyzflow._state.accumulator import Accumulator
from lyzflow._state.base import State
from lyzflow._state.profile import Profile

_KINDS: dict[str, type[State]] = {kind._KIND: kind for kind in (Accumulator, Profile)}


def load(path: Pathlike) -> Accumulator:
    """Read a state that `Accumulator.save`, ``lyzflow run``, ``lyzflow merge`` or hadd wrote.

    Parameters
    ----------
    path
        The ROOT file, from this or any earlier release.

    Examples
    --------
    >>> state.save("state.root")
    >>> lyzflow.load("state.root").result()
    """
    state, _ = _read(os.fspath(path))
    if not isinstance(state, Accumulator):
        raise InputError(f"{path}: this is a profile. Read it with lyzflow.load_profile.")
    faults = (text for each in state._corrections.values() for text in each.faults())
    if fault := next(faults, None):
        warnings.warn(f"{path}: {fault}", stacklevel=2)
    return state


def load_any(path: Pathlike) -> Accumulator | Profile:
    state, _ = _read(os.fspath(path))
    assert isinstance(state, Accumulator | Profile)
    return state


def load_profile(path: Pathlike) -> Profile:
    """Read a profile that `Profile.save`, ``lyzflow profile``, ``lyzflow merge`` or hadd wrote.

    Parameters
    ----------
    path
        The ROOT file, from this or any earlier release.

    Examples
    --------
    >>> lyzflow.Profile(result, {"pt": [0, 1, 3]}).fill(events).save("profile.root")
    >>> lyzflow.load_profile("profile.root").count(class_index=1)
    """
    state, _ = _read(os.fspath(path))
    if not isinstance(state, Profile):
        raise InputError(f"{path}: this is no profile. Read it with lyzflow.load.")
    return state


def merge(
    paths: Sequence[str], output: Pathlike, force: bool, added: Callable[[], object]
) -> State:
    """Add states and save their sum. It does not replace a state whose events it lacks."""
    kind = _summary(paths[0]).kind
    target = local(Destination(output, _KINDS[kind]._FILE, force).check().path)
    total, parts = _sum(paths, added)
    replaced = target.is_file() and target.stat().st_size and not force
    replaced = replaced and not any(same_file(target, path) for path in paths)
    if replaced:
        old = _summary(str(target))
        # Events from arrays have no entries to compare, but an earlier merge lists its states.
        if not (old.parts <= parts or total._provenance.holds(old.provenance)):
            raise InputError(f"{output}: this state has events that the sum lacks. {ANOTHER_NAME}")
    total._write(output, force, {"merged": sorted(parts)}, total._FILE)
    return total


def provenance_of(path: str) -> Provenance:
    return _summary(path).provenance


class _Summary(NamedTuple):
    kind: str
    provenance: Provenance
    parts: set[str]  # the identities of the states that it was merged from; "" for any other part


def _summary(path: str) -> _Summary:
    """Read a state's headers, without its tables."""
    with file.opened(path) as source:
        provenance, parts = Provenance(), set[str]()
        for header in source.headers():
            provenance.update(Provenance.from_dict(header["provenance"]))
            parts.update(header.get("merged", [""]))
            kind = _KINDS[header["kind"]]._KIND
        return _Summary(kind, provenance, parts)


def _sum(paths: Iterable[str], added: Callable[[], object]) -> tuple[State, set[str]]:
    """Add states, with only two in memory at a time. Return their identities too."""
    total, seen = None, dict[str, str]()
    for path in paths:
        state, identity = _read(path)
        if identity in seen:
            raise InputError(
                f"{path} is the same state as {seen[identity]}, or in it. Give it once."
            )
        parts = _summary(path).parts - {""} if not state._provenance.entries else set()
        for part in parts & seen.keys():
            raise InputError(f"{path} holds the same state as {seen[part]}. Give it once.")
        try:
            if total is not None and type(state) is not type(total):
                raise InputError("profiles and flow states cannot merge. Merge each kind apart.")
            total = state if total is None else total.__iadd__(state)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        seen |= dict.fromkeys([identity, *parts], path)
        del state
        added()
        gc.collect(1)  # uproot's objects form cycles, which hold on to the arrays that it read
    assert total is not None
    return total, set(seen)


def _read(path: str) -> tuple[State, str]:
    with file.opened(path) as source:
        headers = source.headers()
        first = next(headers)
        calibration = source.calibration(first["calibration"])
        state = _KINDS[first["kind"]]._described(
            Plan(Config(**first["config"])), calibration, first
        )
        state._provenance.versions.clear()
        for header in chain([first], headers):
            if header["kind"] != first["kind"]:
                raise InputError("it mixes profiles and flow states. Merge each kind apart.")
            same = header["config"] == first["config"]
            config = state.config if same else Config(**header["config"])
            alike = header["calibration"] == first["calibration"]
            theirs = calibration if alike else source.calibration(header["calibration"])
            state._check_same(config, theirs, header)
            state._provenance.update(Provenance.from_dict(header["provenance"]))
        source.read_into(state._stored())
        return state, source.identity
