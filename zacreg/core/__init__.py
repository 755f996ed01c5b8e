"""The ground floor: arrays, safe writes, progress, and how hot loops are compiled and threaded."""

from zacreg.core.blas import serial_blas
from zacreg.core.kernels import inlined, kernel, on_first_compile
from zacreg.core.threads import available_threads, each, in_chunks, thread_limit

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
