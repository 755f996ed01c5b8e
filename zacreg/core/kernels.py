"""The decorators that compile a hot loop."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import CodeType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise; NaN and inf keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}
_OPTIONS_KEY = repr(_OPTIONS | {"fastmath": sorted(_OPTIONS["fastmath"])}).encode()


class _DependentCache(FunctionCache):
    """numba's own key sees only a kernel's file, and would keep a stale helper from another."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return *super()._index_key(sig, codegen), _fingerprint(self._py_func)


def _fingerprint(function: Any) -> str:
    """A digest of all that is compiled in: the options, and each helper's code and constants."""
    digest, waiting, seen = hashlib.sha256(_OPTIONS_KEY), [function], {function}
    while waiting:
        latest = waiting.pop()
        digest.update(_plain_code(latest.__code__))
        for name in latest.__code__.co_names:
            value = latest.__globals__.get(name)
            if isinstance(value, int | float | tuple | np.ndarray | np.generic):
                digest.update(pickle.dumps((name, value)))
            elif (helper := getattr(value, "py_func", None)) and helper not in seen:
                seen.add(helper)
                waiting.append(helper)
    return digest.hexdigest()


def _plain_code(code: CodeType) -> bytes:
    """Without the file's path, so that a cache survives the move of an install."""
    constants = [_plain_code(x) if isinstance(x, CodeType) else x for x in code.co_consts]
    return repr((code.co_code, code.co_names, constants)).encode()


def kernel(function: Function) -> Function:
    """Compile on first call, cache on disk, and run without the GIL.

    numba caches beside the source or, where that is read-only, in the user's cache folder.
    """
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # No folder is writable: compile in each process.
        compiled._cache = _DependentCache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A small helper that only kernels call, and that is compiled into them."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


class _FirstCompile(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify: Callable[[], None] | None = notify

    def on_start(self, _: event.Event) -> None:
        notify, self._notify = self._notify, None
        if notify:
            notify()

    def on_end(self, _: event.Event) -> None:
        """Only the start is of interest."""


@contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call ``notify`` once if a kernel has to be compiled rather than loaded from the cache."""
    with event.install_listener("numba:compile", _FirstCompile(notify)):
        yield
