"""The ground floor: arrays, safe writes, progress, and how hot loops are compiled and threaded."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from zacreg.core.blas import serial_blas
from zacreg.core.threads import available_threads, each, in_chunks, thread_limit

if TYPE_CHECKING:
    from zacreg.core.kernels import inlined, kernel, on_first_compile

__all__ = [
    "available_threads",
    "each",
    "in_chunks",
    "inlined",
    "kernel",
    "on_first_compile",
    "serial_blas",
    "thread_limit",
]


def __getattr__(name: str) -> Any:
    """numba loads with the first kernel, so that reading a small file does not wait for it."""
    if name in __all__:
        return getattr(import_module("zacreg.core.kernels"), name)
    raise AttributeError(f"module 'zacreg.core' has no attribute {name!r}")
