"""The ground floor: arrays, safe writes, progress and threads."""

from zacreg.core.blas import serial_blas
from zacreg.core.threads import available_threads, each, in_chunks, thread_limit

__all__ = ["available_threads", "each", "in_chunks", "serial_blas", "thread_limit"]
