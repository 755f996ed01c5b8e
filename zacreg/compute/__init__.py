"""How hot loops are compiled and spread over threads."""

from zacreg.compute.blas import serial_blas
from zacreg.compute.kernels import inlined, kernel, on_first_compile
from zacreg.compute.threads import available_threads, each, in_chunks, thread_limit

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
