"""How every kernel is compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from lyzflow._common.errors import InputError
from lyzflow._kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The flags that assume finite numbers stay off, so a NaN
# still fails every comparison.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
# `_load` uses Numba's internals. A newer Numba starts more slowly, in the ordinary way.
_NEWEST_TESTED = (0, 68)


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk wherever that is possible."""
    if numba.config.DISABLE_JIT:
        return cast(Function, needs_the_compiler)
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled._cache = KernelCache(function)
    except Exception:  # most likely, no folder for it is writable
        return cast(Function, compiled)
    if numba.version_info.short <= _NEWEST_TESTED and hasattr(compiled, "_compile_for_args"):
        compiled._compile_for_args = partial(_load, compiled, compiled._compile_for_args)
    return cast(Function, compiled)


def needs_the_compiler(*arguments: Any) -> NoReturn:
    raise InputError("lyzflow's kernels run only compiled. Unset NUMBA_DISABLE_JIT.")


def _load(dispatcher: Any, otherwise: Callable[..., Any], *arguments: Any) -> Any:
    """Take the machine code from the disk without first setting up Numba's compiler.

    That setup takes almost half a second of a run, and compiled code needs none of it.
    """
    with global_compiler_lock:
        signature = tuple(map(dispatcher.typeof_pyval, arguments))
        if signature not in dispatcher.overloads:
            rtsys.initialize(dispatcher.targetctx)
            if found := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
                dispatcher.add_overload(found)
                return found.entry_point
    return otherwise(*arguments)


def inlined(function: Function) -> Function:
    """Compile a function into its callers."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def force_inline(function: Function) -> Function:
    """The same for a long function without arrays, which compiles much faster by itself."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))
