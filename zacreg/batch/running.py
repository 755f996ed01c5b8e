"""Feeding tasks to an executor, a bounded number at a time."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from queue import SimpleQueue
from typing import Any, Literal, TypeVar

from zacreg.batch import reuse
from zacreg.batch.workers import WorkerDied, Workers
from zacreg.core import available_threads
from zacreg.errors import InputError

Task = TypeVar("Task")

_AHEAD = 4  # Tasks in flight for each worker, so that one slow pair does not idle the others.
_UNKNOWN_WORKERS = 8


@dataclass(frozen=True)
class FailedPair:
    """Stands in a batch's results for a pair that could not be registered at all."""

    reason: str
    """The error's message."""
    trusted: Literal[False] = field(default=False, init=False)

    @classmethod
    def of(cls, error: BaseException) -> FailedPair:
        explained = isinstance(error, InputError | WorkerDied)
        return cls(str(error) if explained else f"{type(error).__name__}: {error}")


@dataclass(frozen=True)
class Runner:
    executor: Executor
    threads: int
    """For each task."""
    in_flight: Callable[[], int]

    def outcomes(
        self, function: Callable[[Task], Any], tasks: Iterable[Task], in_order: bool
    ) -> Generator[tuple[Task, Any], None, None]:
        """Each task with its result, or a ``FailedPair``. A task that is one passes through."""
        waiting = iter(tasks)
        flying: dict[Future[Any], Task] = {}
        landed: SimpleQueue[Future[Any]] = SimpleQueue()
        try:
            while True:
                for task in islice(waiting, max(0, self.in_flight() - len(flying))):
                    future = self._submit(function, task)
                    flying[future] = task
                    if not in_order:
                        future.add_done_callback(landed.put)
                if not flying:
                    return
                future = next(iter(flying)) if in_order else landed.get()
                result = _result(future)
                yield flying.pop(future), result
        finally:
            for future in flying:
                future.cancel()

    def _submit(self, function: Callable[[Task], Any], task: Task) -> Future[Any]:
        if not isinstance(task, FailedPair):
            return self.executor.submit(_guarded, function, task)
        future: Future[Any] = Future()
        future.set_result(task)
        return future


def _guarded(function: Callable[[Task], Any], task: Task) -> Any:
    """Errors travel as text: not all can be pickled, and a traceback would keep arrays alive."""
    try:
        return function(task)
    except Exception as error:
        return FailedPair.of(error)


def _result(future: Future[Any]) -> Any:
    """A worker's death is one pair's failure. The executor's own end stops the batch."""
    try:
        return future.result()
    except (BrokenExecutor, CancelledError):
        raise
    except Exception as error:
        return FailedPair.of(error)


@contextmanager
def runner(
    executor: Any, count: int | None, threads: int | None, in_flight: int | None = None
) -> Iterator[Runner]:
    """Run ``count`` tasks on an executor, a Dask client or, for ``None``, this machine's cores."""
    if executor is None:
        cores = threads or available_threads()
        processes = min(cores, count or cores)
        workers = Workers(processes)
        try:
            yield Runner(workers, cores // processes, lambda: in_flight or _AHEAD * processes)
        finally:
            workers.stop()
    elif hasattr(executor, "get_executor"):
        # Workers come and go, so the cluster is asked its size each time.
        def ahead() -> int:
            return in_flight or _AHEAD * max(sum(executor.nthreads().values()), 1)

        yield Runner(executor.get_executor(pure=False), threads or 1, ahead)
    else:
        size = getattr(executor, "_max_workers", _UNKNOWN_WORKERS)
        try:
            yield Runner(executor, threads or 1, lambda: in_flight or _AHEAD * size)
        finally:
            reuse.forget()  # A pool of threads kept its sets in this process.
