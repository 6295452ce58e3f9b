"""Find the classes of observables: in a file that the user names, or an installed package."""

import sys
import types
import warnings
from collections.abc import Sequence
from functools import cache

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._common.paths import local
from lyzflow._common.text import read_text
from lyzflow._plugins.observable import DEFINED, Observable

GROUP = "lyzflow.observables"


def class_named(name: str) -> type[Observable]:
    if name not in DEFINED:
        load_installed()
    if name not in DEFINED:
        raise InputError(
            f'there is no class "{name}".{did_you_mean(name, DEFINED)} Give the file that defines '
            "it with --plugin FILE.py, or in Python give an instance."
        )
    return DEFINED[name]


def load_files(paths: Sequence[str]) -> None:
    sources: dict[str, str] = {}
    for path in dict.fromkeys(paths):
        before = dict(DEFINED)
        _load_file(path)
        for name in (name for name, kind in DEFINED.items() if kind is not before.get(name)):
            if sources.setdefault(name, path) != path:
                text = f"{sources[name]} and {path} both define {name}, and the later one counts."
                warnings.warn(text, stacklevel=1)


def _load_file(path: str) -> None:
    """Run it. No worker could import it, so its classes are sent to them whole."""
    text, before = read_text(path), dict(DEFINED)
    module = types.ModuleType(f"lyzflow_plugin_{local(path).stem}")
    module.__file__, folder = str(local(path)), str(local(path).resolve().parent)
    sys.modules[module.__name__] = module  # a dataclass looks for its module while it is made
    sys.path.append(folder)
    try:
        exec(compile(text, module.__file__, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"the plugin {path} raised {type(error).__name__}: {error}") from error
    finally:
        del sys.modules[module.__name__]
        sys.path.remove(folder)
    if before == DEFINED and not any(kind in DEFINED.values() for kind in _classes_in(module)):
        raise InputError(f"the plugin {path} defines no subclass of lyzflow.Observable.")


def _classes_in(module: types.ModuleType) -> list[type]:
    return [item for item in vars(module).values() if isinstance(item, type)]


@cache
def load_installed() -> None:
    """Import every entry point of the group, so that no name in a file chooses what is imported."""
    from importlib.metadata import entry_points  # slow to import

    for point in entry_points(group=GROUP):
        try:
            kind = point.load()
        except Exception as error:  # one broken package must not stop the others' users
            warnings.warn(f'the plugin "{point.name}" cannot be loaded: {error!r}', stacklevel=1)
            continue
        if isinstance(kind, type) and issubclass(kind, Observable):
            DEFINED.setdefault(point.name, kind)
