"""Worker processes that ask nothing of the caller's script, and outlive a crash.

``multiprocessing`` either forks, which is unsafe beside threads, or runs the caller's script
again; and one dead worker breaks its whole pool. These are fresh interpreters on pipes. Each ends
when its pipe closes, so a killed parent leaves none behind.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

_START = "import sys; sys.path[:] = sys.argv[1:]; from zacreg.batch.workers import serve; serve()"
_SETTINGS = dict.fromkeys(
    ("ZACREG_WORKER", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)


class WorkerDied(RuntimeError):
    """A task's process ended under it."""


class Workers(ThreadPoolExecutor):
    """Each thread hands its tasks to a process of its own, which starts when first needed."""

    def __init__(self, count: int) -> None:
        super().__init__(count, "zacreg-batch")
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._starting, self._stopped = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *args: Any) -> Future[Any]:  # type: ignore[override]
        return super().submit(self._run, function, args)

    def stop(self) -> None:
        """End at once, whatever is running."""
        with self._starting:
            self._stopped = True
        for process in list(self._processes.values()):
            process.kill()
        self.shutdown(cancel_futures=True)
        while self._processes:
            _close(self._processes.popitem()[1])

    def _run(self, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        task = pickle.dumps((function, args), pickle.HIGHEST_PROTOCOL)
        for _ in range(2):  # The first death may not be this task's doing.
            process = self._own_process()
            assert process.stdin and process.stdout
            try:
                pickle.dump(task, process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()
                value, error, warned = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                _close(self._processes.pop(threading.get_ident()))
                continue
            for message in warned:
                warnings.warn(message, stacklevel=1)
            if error:
                raise error
            return value
        raise WorkerDied(
            f"its process ended twice, last with status {process.returncode}: "
            "it may have run out of memory"
        )

    def _own_process(self) -> subprocess.Popen[bytes]:
        with self._starting:
            if self._stopped:
                raise WorkerDied("the batch was stopped")
            if threading.get_ident() not in self._processes:
                self._processes[threading.get_ident()] = subprocess.Popen(
                    [sys.executable, "-c", _START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | _SETTINGS,
                    start_new_session=True,  # Ctrl-C is for the parent, which then stops these.
                )
            return self._processes[threading.get_ident()]


def _close(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), process:
        process.kill()
    process.wait()


def serve() -> None:
    """A worker's life: tasks in on standard input, and outcomes out on standard output."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not land among the replies.
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            pickle.dump(_outcome(pickle.load(sys.stdin.buffer)), replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
    os._exit(0)  # Nobody is left to read what a tidy exit would flush.


def _outcome(task: bytes) -> tuple[Any, Exception | None, list[Warning | str]]:
    with warnings.catch_warnings(record=True) as caught:
        try:
            function, args = pickle.loads(task)
            value, error = function(*args), None
        except Exception as cause:
            value, error = None, cause
    return value, error, [warning.message for warning in caught]
