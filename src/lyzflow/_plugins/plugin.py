"""An observable as the settings hold it: its code, if that is at hand, and what a state keeps."""

import ast
import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from lyzflow._common.errors import InputError
from lyzflow._plugins.finding import class_named
from lyzflow._plugins.observable import DEFINED, ORDERS, Observable
from lyzflow._plugins.trial import Needs, blaming, needs_of

_CLASS, _SAVED = "class", "saved"  # keys of its table in the settings
_LONGEST = 2000  # characters of its arguments. Of more, a state keeps a hash
_IN_USE = WeakValueDictionary[tuple[str, str], Observable]()  # by class and arguments


@dataclass(frozen=True, eq=False)
class Plugin:
    kind: str  # the name of its class
    arguments: str
    label: str | None
    bins: str | None
    needs: Needs
    observable: Observable | None
    fault: str = ""  # why there is none to call

    def code(self) -> Observable:
        if self.observable is None:
            raise InputError(self.fault)
        return self.observable

    def to_dict(self) -> dict[str, Any]:
        saved = {"arguments": self.arguments, "label": self.label, "bins": self.bins}
        return {_CLASS: self.kind, _SAVED: saved | json.loads(json.dumps(asdict(self.needs)))}

    def __eq__(self, other: object) -> bool:
        """Whether their sums mean the same."""
        if not isinstance(other, Plugin):
            return NotImplemented
        ours, theirs = ((each.kind, each.arguments, each.bins) for each in (self, other))
        return ours == theirs and self.needs.is_like(other.needs)

    def __hash__(self) -> int:
        return hash(self.kind)

    def __repr__(self) -> str:
        """The numbers tell two versions of its code apart."""
        return f"<{self.kind} with the arguments {self.arguments}, which {self.needs}>"

    def __deepcopy__(self, memory: Any) -> "Plugin":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain pickle would send only the name of a class that the workers cannot import."""
        import cloudpickle

        return _unpickled, (cloudpickle.dumps(vars(self)),)


def _unpickled(data: bytes) -> Plugin:
    import cloudpickle

    return Plugin(**cloudpickle.loads(data))


def plugin_of(name: str, given: Any) -> Plugin:
    """Take an instance, a class or its name, a table with its arguments too, or a saved one."""
    if isinstance(given, Plugin):
        return given
    if isinstance(given, Mapping) and isinstance(given.get(_SAVED), Mapping):
        return _restored(name, given[_CLASS], given[_SAVED])
    with blaming(f'observable "{name}"', "__init__"):
        options = dict(given) if isinstance(given, Mapping) else {_CLASS: given}
        kind = options.pop(_CLASS, None)
        kind = class_named(kind.strip()) if isinstance(kind, str) else kind
        options = {key.replace("-", "_"): value for key, value in options.items()}
        observable = kind(**options) if isinstance(kind, type) else kind
        if not isinstance(observable, Observable):
            raise InputError(
                f'expected a lyzflow.Observable, the name of its class, or a table with "class" '
                f"and its arguments, not {given!r}."
            )
    return _tried(name, observable)


def _tried(name: str, observable: Observable) -> Plugin:
    """A fault of its `sums` is raised once there are events to add."""
    kind, arguments = type(observable).__name__, _as_text(observable._made_with)
    label, bins = (None if x is None else str(x) for x in (observable.label, observable.bins))
    _IN_USE[kind, arguments] = observable
    try:
        with blaming(f'observable "{name}"', "sums"):
            if observable.cumulant_order not in (None, *ORDERS):
                raise InputError(f"its cumulant_order must be None or one of {ORDERS}.")
            return Plugin(kind, arguments, label, bins, needs_of(observable), observable)
    except InputError as error:
        return Plugin(kind, arguments, label, bins, Needs(), None, str(error))


def _as_text(made_with: tuple[tuple[Any, ...], dict[str, Any]]) -> str:
    arguments, options = made_with
    with np.printoptions(threshold=2**62, precision=17):
        text = re.sub(r" at 0x[0-9a-f]+", "", repr((arguments, dict(sorted(options.items())))))
    return text if len(text) <= _LONGEST else hashlib.sha256(text.encode()).hexdigest()


def _restored(name: str, kind: str, saved: Mapping[str, Any]) -> Plugin:
    """Use only a class that this process has defined already. Nothing is imported."""
    arguments, needs = saved["arguments"], Needs.from_dict(saved)
    lacking = Plugin(kind, arguments, saved["label"], saved["bins"], needs, None)
    observable, why = _IN_USE.get((kind, arguments)), "is not loaded"
    if kind in DEFINED and type(observable) is not DEFINED[kind]:
        why = "cannot be made again from its saved arguments, so make it first, in a Config"
        with suppress(Exception):
            given, options = ast.literal_eval(arguments)
            observable = DEFINED[kind](*given, **options)
    remedy = "Give its file with --plugin, or in Python import it before the state is loaded"
    if observable is not None:
        if (found := _tried(name, observable)) == lacking:
            return found
        why = "sums something else than when this state was made"
        remedy = "Use the version that made it, or make the state again"
    return replace(lacking, fault=f'observable "{name}": its class {kind} {why}. {remedy}')
