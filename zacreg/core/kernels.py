"""The decorators that hand a hot loop to numba. See docs/kernels.md."""

from __future__ import annotations

import os
import platform
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from zacreg.core.kernel_cache import KernelCache
from zacreg.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

_X86_LEVELS = ("x86-64-v2", "x86-64-v3", "x86-64-v4")
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Reordered sums let loops vectorise; NaN and inf keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "boundscheck": bool(os.environ.get("ZACREG_CHECK_KERNELS")),
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile on the first call, cache on disk, and run without the GIL."""
    compiled = numba.njit(**_OPTIONS)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it plain, for a debugger.
        compiled._cache = KernelCache(function, _OPTIONS)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A helper that only kernels call, and that is compiled into them."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def _choose_processor(name: str) -> None:
    on_x86 = platform.machine().lower() in ("x86_64", "amd64")
    known = ("generic", *(_X86_LEVELS if on_x86 else ()))
    if name not in known:  # LLVM would end the process.
        raise InputError(f"ZACREG_CPU must be one of {', '.join(known)}, not {name!r}")
    os.environ.update(NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES="")
    numba.core.config.reload_config()


if _processor := os.environ.get("ZACREG_CPU"):
    _choose_processor(_processor)

if hasattr(os, "register_at_fork"):  # A child must not inherit a compiler halfway through.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )
