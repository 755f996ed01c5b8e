"""Keeping NumPy's linear algebra on one thread while zacreg runs.

Its matrices are small, so BLAS threads only spin against zacreg's own, and their number would
change the rounding. The setting is the whole process's, so concurrent calls share one count.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

from zacreg.core.memo import lazy


class _SharedLimit:
    def __init__(self) -> None:
        self._restore = ExitStack()
        self.forget_users()

    def forget_users(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @lazy
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._restore.enter_context(self._libraries.limit(limits=1))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._restore.close()


_limit = _SharedLimit()
serial_blas = _limit.held

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.forget_users)
