"""What each point has besides its place: named columns, and the types that files store them in."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Fields = dict[str, NDArray[Any]]

AXES = ("x", "y", "z")
NORMALS = ("nx", "ny", "nz")
COLOURS = ("red", "green", "blue")
LARGEST_EXACT = 2**53
"""Whole numbers beyond this lose digits as float64."""

# The names that attributes travel under between formats, and how programs spell them.
ATTRIBUTES = {
    NORMALS: [
        rf"(scalar)?(n|norm|(nor|point|vertex)?normals?){axis}|(point|vertex)?normals?{place}"
        for place, axis in enumerate(AXES)
    ],
    COLOURS: [
        rf"(diffuse|colou?r)?({name}|{name[0]}f?)|((vertex)?colou?rs?|rgba?){place}"
        for place, name in enumerate(COLOURS)
    ],
    ("intensity",): ["(scalar)?intensity"],
}


@dataclass(frozen=True, eq=False)
class Spelling:
    """How a text file wrote a column of numbers. It holds for this very array, and for no copy."""

    values: NDArray[Any]
    cells: Callable[[str], Iterator[str]]
    """The cells, for a table with the given decimal mark."""


def is_number(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "biuf"


def bare_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def attribute_names(fields: Fields, attribute: tuple[str, ...], dim: int = 3) -> list[str]:
    """The fields that hold one of ``ATTRIBUTES``; none unless all are there."""
    plain = {bare_name(name): name for name, v in fields.items() if is_number(v) and v.ndim == 1}
    wanted = ATTRIBUTES[attribute][: dim if attribute == NORMALS else None]
    found = [next((plain[key] for key in plain if re.fullmatch(w, key)), "") for w in wanted]
    return found if all(found) else []


def flattened(fields: Fields) -> Fields:
    """One column a field: the parts of a wider one are numbered."""
    flat: Fields = {}
    for name, values in fields.items():
        parts = list(values.reshape(len(values), -1).T) if values.ndim > 1 else []
        flat |= {f"{name}_{i}": part for i, part in enumerate(parts)} or {name: values}
    return flat


def distinct_names(names: list[str]) -> list[str]:
    """``names``, with a number added to each repeat."""
    distinct: dict[str, None] = {}
    for name in names:
        unused, repeat = name, 1
        while unused in distinct:
            repeat += 1
            unused = f"{name}_{repeat}"
        distinct[unused] = None
    return list(distinct)


def header_words(names: list[str]) -> list[str]:
    """``names`` as distinct single words, for headers that are split at spaces."""
    return distinct_names([re.sub(r"\s+", "_", name) for name in names])


def records(columns: Fields) -> NDArray[np.void]:
    """The columns interleaved, little-endian, as binary formats store them."""
    layout = [("", v.dtype.newbyteorder("<"), v.shape[1:]) for v in columns.values()]
    table = np.empty(len(next(iter(columns.values()))), layout)
    for name, values in zip(table.dtype.names or (), columns.values(), strict=True):
        table[name] = values
    return table


def whole_if_possible(values: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    return whole if (whole == values).all() else values


def fits_float64(values: NDArray[Any]) -> bool:
    """Whether these are numbers, and none is an id too long for a float."""
    if values.dtype.kind not in "iu" or not values.size:
        return is_number(values)
    return max(int(values.max()), -int(values.min())) <= LARGEST_EXACT


def narrowed(values: NDArray[Any]) -> NDArray[Any]:
    """The same numbers with no booleans or halves, and 64-bit integers only where floats fail."""
    if values.dtype.kind == "b":
        return values.astype(np.uint8)
    if values.dtype.kind == "f":
        return values.astype(np.float32 if values.itemsize <= 4 else np.float64, copy=False)
    if values.itemsize < 8 or not fits_float64(values):
        return values
    small = values.astype(np.int32)
    return small if (small == values).all() else values.astype(np.float64)


def like(values: NDArray[Any], old: NDArray[Any]) -> NDArray[Any]:
    """New floats, in single precision if the ``old`` ones were."""
    return values.astype(np.float32) if old.dtype.str[1:] == "f4" else values
