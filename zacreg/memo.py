"""A small store of things that are costly to build."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")

_MOST_KEPT = 24


class Memo:
    """Keeps the values used last. Threads may share one: at worst a value is built twice."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        value = self._values.pop(key, None)
        if value is None:
            value = build()
        self._values[key] = value
        for least_recent in list(self._values)[:-_MOST_KEPT]:
            self._values.pop(least_recent, None)
        return value
