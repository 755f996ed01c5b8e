"""Spreading kernels over threads.

Kernels release the GIL and run on a plain pool. That is safe both after a fork and from several
callers at once, and Ctrl-C is seen between chunks.
How work is cut never depends on the number of threads, so neither does any result.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("zacreg_threads", default=None)


def available_threads() -> int:
    """The threads that this call may use."""
    if limit := _limit.get():
        return limit
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Use at most ``threads`` inside the block; ``None`` keeps the present limit."""
    token = _limit.set(threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), "zacreg")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """``[function(item) for item in items]``, with the pool helping the calling thread."""
    helpers = min(available_threads(), len(items)) - 1
    if helpers < 1:
        return [function(item) for item in items]
    waiting = deque(enumerate(items))
    results: list[Any] = [None] * len(items)

    def work() -> None:
        with thread_limit(1):
            try:
                while True:
                    try:
                        index, item = waiting.popleft()
                    except IndexError:
                        return
                    results[index] = function(item)
            finally:
                waiting.clear()  # After an error or Ctrl-C the other threads stop too.

    futures = []
    with suppress(RuntimeError):  # The pool takes no work once the main thread has ended.
        futures = [_pool().submit(work) for _ in range(helpers)]
    work()
    for future in futures:
        if not future.cancel():
            future.result()
    return results


def in_chunks(function: Callable[..., Result], count: int, chunk: int, *args: Any) -> list[Result]:
    """Call ``function(start, stop, *args)`` on consecutive ranges that cover ``count`` items."""
    if 0 < count <= chunk:
        return [function(0, count, *args)]
    return each(
        lambda start: function(start, min(start + chunk, count), *args), range(0, count, chunk)
    )
