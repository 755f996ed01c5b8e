"""Running tasks that belong to one job, so that an error in any ends it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

from zacreg.batch.running import FailedPair, runner
from zacreg.core import available_threads, each, serial_blas, thread_limit
from zacreg.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

_AHEAD = 4  # Tasks for each thread, between reports of progress.


def mapped(
    function: Callable[[Task], Result], tasks: Sequence[Task], executor: Any
) -> Iterator[Result]:
    """``map``, on this process's threads or on an executor."""
    if executor is None:
        step = _AHEAD * available_threads()
        for start in range(0, len(tasks), step):
            yield from each(function, tasks[start : start + step])
        return
    with (
        runner(executor, len(tasks), None) as run,
        closing(run.outcomes(partial(_alone, function), tasks, True)) as outcomes,
    ):
        for _, result in outcomes:
            if isinstance(result, FailedPair):
                raise InputError(result.reason)
            yield result


def _alone(function: Callable[[Task], Result], task: Task) -> Result:
    with thread_limit(1), serial_blas():
        return function(task)
