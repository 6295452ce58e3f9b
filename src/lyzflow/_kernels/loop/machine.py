"""Compile the loop of a recipe, and keep it on disk beside the kernels."""

import ctypes
from contextlib import suppress
from functools import lru_cache
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.compiler_lock import global_compiler_lock

from lyzflow._kernels.cache import KernelCache
from lyzflow._kernels.compile import needs_the_compiler
from lyzflow._kernels.loop.particles import written
from lyzflow._kernels.loop.recipe import Recipe
from lyzflow._kernels.loop.writer import NAME
from lyzflow._kernels.simd import FEATURES

_PROCESSOR = numba.config.CPU_NAME or llvm.get_host_cpu_name()
_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[ctypes.c_int64] * 3)


class Machine:
    def __init__(self, recipe: Recipe) -> None:
        if numba.config.DISABLE_JIT:
            needs_the_compiler()
        with global_compiler_lock:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            code = _machine_code(recipe)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            address = self._engine.get_function_address(NAME)
        self.function = _FUNCTION(address)


machine = lru_cache(maxsize=256)(Machine)


def _machine_code(recipe: Recipe) -> bytes:
    key, files, code = (recipe, (llvm.get_process_triple(), _PROCESSOR, FEATURES)), None, None
    with suppress(Exception):
        files = KernelCache(written).files
        code = files.load(key)
    if code is None:
        module = llvm.parse_assembly(str(written(recipe)))
        module.verify()
        module.triple, module.data_layout = (target := _target()).triple, str(target.target_data)
        code = target.emit_object(module)
        with suppress(Exception):
            assert files is not None
            files.save(key, code)
    return bytes(code)


def _target() -> Any:
    """These are Numba's own choices for code that runs in this process."""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    kind = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(_PROCESSOR, FEATURES, opt=2, reloc=kind, jit=True)
