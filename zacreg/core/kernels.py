"""The decorators that compile a hot loop."""

from __future__ import annotations

import hashlib
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise; NaN and inf keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}
# Its name differs between versions of numba.
_InTreeLocator: Any = CompileResultCacheImpl._locator_classes[1]
_OPTIONS_KEY = repr(_OPTIONS | {"fastmath": sorted(_OPTIONS["fastmath"])}).encode()


class _SharedLocator(_InTreeLocator):
    """The folder beside the source, which ``zacreg compile`` may have filled for all users."""

    @classmethod
    def from_function(cls, function: Any, path: str) -> _SharedLocator:
        return cls(function, path)


class _Results(CompileResultCacheImpl):
    _locator_classes = [*CompileResultCacheImpl._locator_classes, _SharedLocator]  # noqa: RUF012


class _Cache(FunctionCache):
    """numba's cache, keyed on all the code that a kernel holds and not on its file's date.

    Its own key would keep a stale helper from another file, and drop a good kernel when an image
    is unpacked. It also never reads a folder that it cannot write.
    """

    _impl_class = _Results

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        beside = _SharedLocator(function, function.__code__.co_filename).get_cache_path()
        self._files = [
            IndexDataCacheFile(folder, self._impl.filename_base, source_stamp=None)
            for folder in dict.fromkeys((self.cache_path, beside))
        ]
        self._cache_file = self._files[0]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        key = self._index_key(sig, target_context.codegen())
        for file in self._files:
            with suppress(OSError):
                if (data := file.load(key)) is not None:
                    return self._impl.rebuild(target_context, data)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # Read-only or full: the next process compiles it again.
            super().save_overload(sig, data)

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
    with suppress(RuntimeError):  # numba is set to use no folder that exists.
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def cache_folder() -> tuple[Path, bool, bool]:
    """Where kernels are saved, whether they can be, and whether that is inside the install."""
    package = Path(__file__).parents[1]
    try:
        folder = Path(_Cache(cache_folder).cache_path)
    except RuntimeError:
        return package, False, False
    shared = folder.is_relative_to(package)
    return package if shared else folder.parent, os.access(folder, os.W_OK), shared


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
