"""MATLAB's cells and structs, as SciPy represents them, and the arrays of numbers within them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from zacreg.io.fields import is_number

Leaf = tuple[str, Any, Callable[[NDArray[Any]], None]]
"""A value's name, the value, and the way to replace it."""

UNREADABLE = object()
"""Stands for an object that only MATLAB or Octave can build."""


def is_unreadable(value: Any) -> bool:
    """SciPy gives ``None`` for a struct with no fields, and cannot save that."""
    return value is UNREADABLE or value is None or isinstance(value, MatlabFunction | MatlabOpaque)


def cells_of(values: list[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """With the first axis running fastest."""
    return np.fromiter(values, object, len(values)).reshape(shape, order="F")


def struct_of(fields: dict[str, Any], many: bool) -> NDArray[Any]:
    """One struct or, where each field is a cell array, an array of ``many``."""
    cells = {name: v if many else cells_of([v], (1, 1)) for name, v in fields.items()}
    struct = np.empty(next(iter(cells.values())).shape, [(name, object) for name in cells])
    for name, values in cells.items():
        struct[name] = values
    return struct


def leaves(variables: dict[str, Any]) -> Iterator[Leaf]:
    """All that is neither a cell nor a struct, named as MATLAB would index it."""
    for name in variables:
        yield from _leaves(name, variables, name)


def _leaves(name: str, holder: Any, key: Any) -> Iterator[Leaf]:
    value = holder[key]
    if is_unreadable(value) or not isinstance(value, np.ndarray) or not value.dtype.hasobject:
        yield name, value, partial(holder.__setitem__, key)
        return
    if value.dtype == object:
        for place, index in enumerate(np.ndindex(value.shape[::-1]), 1):
            yield from _leaves(f"{name}{{{place}}}", value, index[::-1])
    for field in value.dtype.names or ():
        cells = value[field]
        if cells.size > 1 and all(_is_scalar(cell) for cell in cells.flat):  # One struct a point.
            numbers = np.array([cell.item() for cell in cells.flat])
            yield f"{name}.{field}", numbers, partial(_spread, cells)
            continue
        for place, index in enumerate(np.ndindex(value.shape[::-1]), 1):
            owner = name if value.size == 1 else f"{name}({place})"
            yield from _leaves(f"{owner}.{field}", cells, index[::-1])


def holds_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and is_number(value)


def _is_scalar(cell: Any) -> bool:
    return holds_numbers(cell) and cell.size == 1


def _spread(cells: NDArray[Any], numbers: NDArray[Any]) -> None:
    for index, number in zip(np.ndindex(cells.shape), numbers.flat, strict=True):
        cells[index] = np.array([[number]])
