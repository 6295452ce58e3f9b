"""How every kernel is compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar, cast

import numba

from lyzflow._common.errors import InputError
from lyzflow._kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The flags that assume finite numbers stay off, so a NaN
# still fails every comparison.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk wherever that is possible."""
    if numba.config.DISABLE_JIT:
        return cast(Function, needs_the_compiler)
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(Exception):  # most likely, no folder for it is writable
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def needs_the_compiler(*arguments: Any) -> NoReturn:
    raise InputError("lyzflow's kernels run only compiled. Unset NUMBA_DISABLE_JIT.")


def inlined(function: Function) -> Function:
    """Compile a function into its callers."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def force_inline(function: Function) -> Function:
    """The same for a long function without arrays, which compiles much faster by itself."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))
