"""Read states back, also after `hadd`, and merge files of them."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from lyzflow._calibration.description import Description
from lyzflow._common.errors import InputError
from lyzflow._common.output import ANOTHER_NAME, Destination, same_file
from lyzflow._common.paths import Pathlike, local
from lyzflow._plan import Plan
from lyzflow._reading.provenance import Provenance
from lyzflow._settings.config import Config
from lyzflow._state import file
from lyzflow._state.accumulator import Accumulator
from lyzflow._state.base import State
from lyzflow._state.on_disk import Source, sums_on_disk
from lyzflow._state.profile import Profile
from lyzflow._state.step import CalibrationStep, finished_in
from lyzflow._sums.in_batches import InBatches

_KINDS: dict[str, type[State]] = {
    kind._KIND: kind for kind in (Accumulator, Profile, CalibrationStep)
}
_IN_WORDS = {"profile": "profiles", "flow": "flow states", "step": "parts of a calibration"}
Header = dict[str, Any]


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
    return _as_an_accumulator(load_any(path), path)


def load_for_a_job(path: str) -> Accumulator:
    """Return a state for its calibration or its zeros. Its sums stay on the disk."""
    with file.opened(path) as source:
        finished = finished_in(source)
    return _as_an_accumulator(finished or on_disk(path), path)


def _as_an_accumulator(state: State, path: Pathlike) -> Accumulator:
    if not isinstance(state, Accumulator):
        raise InputError(f"{path}: this is a profile. Read it with lyzflow.load_profile.")
    faults = (text for each in state._corrections.values() for text in Description(each).faults())
    if fault := next(faults, None):
        warnings.warn(f"{path}: {fault}", stacklevel=3)
    return state


def load_any(path: Pathlike) -> Accumulator | Profile:
    state = on_disk(os.fspath(path))
    assert isinstance(state._sums, InBatches)
    state._sums = state._sums.fetch(list(state._sums))
    return state


def on_disk(path: str) -> Accumulator | Profile:
    """Return a state that can give its result, but not be filled. The file must stay as it is."""
    state, _ = _sum([path], lambda _: None)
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
    state = load_any(path)
    if not isinstance(state, Profile):
        raise InputError(f"{path}: this is no profile. Read it with lyzflow.load.")
    return state


def merge(
    paths: Sequence[str], output: Pathlike, force: bool, advance: Callable[[int], object]
) -> State:
    """Add states and save their sum. It does not replace a state whose events it lacks."""
    kind = _summary(paths[0]).kind
    target = local(Destination(output, _KINDS[kind]._FILE, force).check().path)
    total, parts = _sum(paths, advance)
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


def _sum(paths: Iterable[str], advance: Callable[[int], object]) -> tuple[State, set[str]]:
    """Check the headers of some states, and return their sum and their identities."""
    total, sources, seen = None, list[Source](), dict[str, str]()
    for path in paths:
        with file.opened(path) as source:
            headers = list(source.headers())
            identities = _identities(path, source.identity, headers, seen)
            if total is None:
                total = _described(source, headers[0]), headers[0]
                total[0]._provenance.versions.clear()
            else:
                _check_edges(*total, source, headers[0])
            for header in headers:
                _add_header(*total, source, header, headers[0])
        seen |= dict.fromkeys(identities, path)
        sources.append(Source(path, source.identity, source.formats))
    assert total is not None
    state, _ = total
    state._sums = sums_on_disk(state, sources, advance)
    return state, set(seen)


def _identities(
    path: str, identity: str, headers: Sequence[Header], seen: Mapping[str, str]
) -> set[str]:
    """Events from arrays have no entries to compare, but a merge lists the states in it."""
    if identity in seen:
        raise InputError(f"{path} is the same state as {seen[identity]}, or in it. Give it once.")
    if any(header["provenance"]["files"] for header in headers):
        return {identity}
    parts = {part for header in headers for part in header.get("merged", ())}
    for part in parts & seen.keys():
        raise InputError(f"{path} holds the same state as {seen[part]}. Give it once.")
    return {identity, *parts}


def _described(source: file.StateFile, header: Header) -> State:
    plan, calibration = Plan(Config(**header["config"])), source.calibration(header["calibration"])
    return _KINDS[header["kind"]]._described(plan, calibration, header)


def _check_edges(state: State, first: Header, source: file.StateFile, header: Header) -> None:
    """Settings that mean the same may still have edges that differ in their last digits."""
    keys = "config", "axes", "bins"
    if header["kind"] == first["kind"] and any(header.get(k) != first.get(k) for k in keys):
        state._check_mergeable(other := _described(source, header))
        state._check_edges(other)


def _add_header(
    state: State, first: Header, source: file.StateFile, header: Header, first_in_file: Header
) -> None:
    if header["kind"] != first["kind"]:
        kinds = " and ".join(
            _IN_WORDS[k] for k in _IN_WORDS if k in (header["kind"], first["kind"])
        )
        text = f"{kinds} cannot merge" if header is first_in_file else f"it mixes {kinds}"
        raise InputError(f"{text}. Merge each kind apart.")
    config = state.config if header["config"] == first["config"] else Config(**header["config"])
    is_alike = header["calibration"] == first["calibration"]
    calibration = state._calibration if is_alike else source.calibration(header["calibration"])
    state._check_same(config, calibration, header)
    state._restore(source, header)
