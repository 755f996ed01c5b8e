"""The decorators, and the choice among a kernel's compiled versions."""

from __future__ import annotations

import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import combinations
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from zacreg.compiler import cache as disk
from zacreg.compiler.source import Source
from zacreg.compiler.values import BOOL, FLOAT, INT, SINGLE, ArrayKind, Kind, leaves

if TYPE_CHECKING:
    from zacreg.compiler.machine import Machine

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.RLock()
_listeners: list[Callable[[], None]] = []

if hasattr(os, "register_at_fork"):  # A child must not inherit a compiler halfway through.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def kernel(function: Function) -> Function:
    """Compile on the first call, cache on disk, and run without the GIL."""
    return cast(Function, Kernel(function))


def inlined(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    return cast(Function, Source(function))


@contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call ``notify`` once if a kernel has to be compiled rather than loaded from the cache."""
    _listeners.append(notify)
    try:
        yield
    finally:
        with _lock:
            if notify in _listeners:
                _listeners.remove(notify)


class Kernel(Source):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.versions: dict[Kind, tuple[Callable[..., Any], list[bool]]] = {}
        """By the arguments' kinds: the compiled function, and which arrays it writes."""
        self._compiled: tuple[Callable[..., Any], ...] = ()

    def __call__(self, *arguments: Any) -> Any:
        for compiled in self._compiled:
            if (result := compiled(*arguments)) is not NotImplemented:
                return result
        kinds = _kind_of(arguments)
        compiled, written = self.versions.get(kinds) or self._add_version(kinds)
        arguments = _conformed(arguments, iter(written))
        if _checking():
            self._refuse_overlaps(arguments, written)
        if (result := compiled(*arguments)) is NotImplemented:
            raise TypeError(
                f"{self.function.__name__} writes to an array that is read-only or not contiguous"
            )
        return result

    def _add_version(self, kinds: Kind) -> tuple[Callable[..., Any], list[bool]]:
        with _lock:
            if kinds not in self.versions:
                self.versions[kinds] = _build(self, kinds)
                self._compiled += () if _checking() else (self.versions[kinds][0],)
        return self.versions[kinds]

    def _refuse_overlaps(self, arguments: tuple[Any, ...], written: list[bool]) -> None:
        """The compiled code assumes that writing one array changes no other."""
        arrays = [x for x in leaves(arguments) if isinstance(x, np.ndarray)]
        for (first, writes), (second, too) in combinations(zip(arrays, written, strict=True), 2):
            if (writes or too) and np.may_share_memory(first, second):
                raise ValueError(
                    f"{self.function.__name__} writes to an array that it is given twice"
                )


def _checking() -> bool:
    return bool(os.environ.get("ZACREG_CHECK_KERNELS"))


@cache
def _machine() -> Machine:
    """LLVM loads with the first kernel, so that reading a small file does not wait for it."""
    from zacreg.compiler.machine import Machine

    return Machine()


def _build(source: Source, kinds: Kind) -> tuple[Callable[..., Any], list[bool]]:
    from zacreg.compiler.entry import module_of

    text, written = module_of(source, kinds, _checking())
    machine = _machine()
    digest = hashlib.sha256((machine.description + text).encode()).hexdigest()
    name = f"{source.function.__name__.strip('_')}.{digest[:24]}"
    if (code := disk.load(name)) is None:
        while _listeners:
            _listeners.pop()()
        disk.save(name, code := machine.compile(text, name))
    return machine.load(code, name), written


def _kind_of(argument: Any) -> Kind:
    if isinstance(argument, tuple):
        return tuple(map(_kind_of, argument))
    if isinstance(argument, np.ndarray) and argument.ndim:
        letter, size = argument.dtype.kind, argument.dtype.itemsize
        if letter in "biu" or (letter == "f" and size in (4, 8)):
            return ArrayKind(np.dtype(f"{letter}{size}"), argument.ndim)
    elif isinstance(argument, bool | np.bool_):
        return BOOL
    elif isinstance(argument, int | np.integer):
        return INT
    elif isinstance(argument, float | np.float32):
        return SINGLE if isinstance(argument, np.float32) else FLOAT
    raise TypeError(f"a kernel takes numbers, arrays of them and tuples, not {argument!r}")


def _conformed(argument: Any, written: Iterator[bool]) -> Any:
    """As the compiled function takes it. An array that is only read may be copied for that."""
    if isinstance(argument, tuple):
        return tuple(_conformed(x, written) for x in argument)
    kind = _kind_of(argument)
    if not isinstance(kind, ArrayKind):
        return kind.type(argument)
    array = (
        np.asarray(argument) if next(written) else np.require(argument, kind.dtype, ("C", "A", "E"))
    )
    return array.view(kind.dtype) if array.dtype.isnative else array
