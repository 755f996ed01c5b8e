"""Keeping things that are costly to build."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar, cast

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


class lazy(Generic[Value]):
    """``functools.cached_property`` without Python 3.11's class-wide lock.

    That lock makes threads wait for each other's objects, and a fork can inherit it held.
    """

    def __init__(self, build: Callable[[Any], Value]) -> None:
        self._build, self.__doc__ = build, build.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return cast(Value, self)
        return instance.__dict__.setdefault(self._build.__name__, self._build(instance))
