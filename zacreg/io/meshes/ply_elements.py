"""The rows of one PLY element, to and from text and bytes."""

from __future__ import annotations

import struct
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.errors import InputError
from zacreg.io.cloud import Lists, steps_within
from zacreg.io.fields import distinct_names, fits_float64, narrowed, records, whole_if_possible
from zacreg.io.lines import Lines
from zacreg.io.notes import listed, warn

Values = dict[str, NDArray[Any] | Lists]

_STRUCT = {"i1": "b", "u1": "B", "i2": "h", "u2": "H", "i4": "i", "u4": "I", "i8": "q", "u8": "Q"}
_STRUCT |= {"f2": "e", "f4": "f", "f8": "d"}


@dataclass(frozen=True)
class Property:
    name: str
    type: str
    length_type: str = ""
    """Set for a list, whose length comes first."""


@dataclass
class Element:
    name: str
    count: int
    properties: list[Property] = field(default_factory=list)

    @property
    def least_size(self) -> int:
        return sum(np.dtype(p.length_type or p.type).itemsize for p in self.properties)


def from_bytes(element: Element, body: bytes, offset: int, order: str) -> tuple[Values, int]:
    """The element's values, and the offset after them."""

    def take(kind: str, count: int) -> tuple[Any, ...]:
        nonlocal offset
        size = count * int(kind[1])
        if not 0 <= size <= len(body) - offset:
            raise InputError(f"it is cut off within its {element.name} element")
        offset += size
        return struct.unpack_from(f"{order}{count}{_STRUCT[kind]}", body, offset - size)

    def row() -> list[tuple[Any, ...]]:
        return [
            take(p.type, int(take(p.length_type, 1)[0]) if p.length_type else 1)
            for p in element.properties
        ]

    if not element.count:
        return _gathered(element, []), offset
    start, first = offset, row()
    # Nearly always, every row is as long as the first.
    layout = [
        ("", order + kind, (size,))
        for p, values in zip(element.properties, first, strict=True)
        for kind, size in ((p.length_type, 1), (p.type, len(values)))
        if kind
    ]
    end = start + (offset - start) * element.count
    if end <= len(body):
        table = np.frombuffer(body, np.dtype(layout), element.count, start)
        if values := _of_equal_rows(element, [table[name] for name in table.dtype.names or ()]):
            return values, end
    rows = [first, *(row() for _ in range(element.count - 1))]
    return _gathered(element, rows), offset


def from_lines(element: Element, lines: Lines) -> Values:
    if len(lines) and not any(p.length_type for p in element.properties):
        table = lines.table(len(element.properties))
        return _of_equal_rows(element, np.hsplit(table, table.shape[1]))
    if len(lines):
        try:
            first = _row(element, lines, 0)
        except InputError:
            if element.name != "face" or len(element.properties) < 2:
                raise
            return _corners_alone(element, lines)
        pairs = zip(element.properties, first, strict=True)
        sizes = [size for p, values in pairs for size in [1] * bool(p.length_type) + [len(values)]]
        with suppress(ValueError):
            table = np.loadtxt(lines.texts, comments=None, ndmin=2)
            if values := _of_equal_rows(element, np.hsplit(table, np.cumsum(sizes)[:-1])):
                return values
    return _gathered(element, [_row(element, lines, row) for row in range(len(lines))])


def _corners_alone(element: Element, lines: Lines) -> Values:
    """Some MeshLab versions write faces whose other properties are not as they declared."""
    corners, *others = element.properties
    if not (corners.length_type and corners.name.startswith("vertex_ind")):
        raise lines.error(0, "does not fit the header's face element")
    rows = (line.split() for line in lines.texts)
    texts = [" ".join(words[: 1 + int(words[0])]) for words in rows]
    values = from_lines(replace(element, properties=[corners]), Lines(texts, lines.numbers))
    warn(f"left out its faces' {listed([p.name for p in others])}, which do not fit its header")
    return values


def _row(element: Element, lines: Lines, row: int) -> list[list[float]]:
    numbers, place, values = lines.numbers_in(row), 0, []
    for found in element.properties:
        size = 1
        if found.length_type:
            sound = place < len(numbers) and 0 <= numbers[place] < len(numbers)
            size, place = int(numbers[place]) if sound else len(numbers), place + 1
        values.append(numbers[place : place + size])
        place += size
    if place != len(numbers):
        raise lines.error(row, f"does not fit the header's {element.name} element")
    return values


def _typed(values: NDArray[Any], found: Property) -> NDArray[Any]:
    """In the declared type. Text keeps the digits of coordinates, and whatever does not fit."""
    if found.name.lower() in ("x", "y", "z"):
        return values
    cast = values.astype(found.type)
    return cast if found.type[0] == "f" or (cast == values).all() else whole_if_possible(values)


def _of_equal_rows(element: Element, blocks: list[NDArray[Any]]) -> Values:
    """Values from a block for each length and each property; none if the lengths vary."""
    values: Values = {}
    remaining = iter(blocks)
    for name, found in zip(_names(element), element.properties, strict=True):
        if found.length_type:
            lengths, block = next(remaining), next(remaining)
            if (lengths != block.shape[1]).any():
                return {}
            values[name] = Lists.of_equal_rows(_typed(block, found))
        else:
            values[name] = _typed(next(remaining)[:, 0], found)
    return values


def _gathered(element: Element, rows: list[Any]) -> Values:
    values: Values = {}
    for place, (name, found) in enumerate(zip(_names(element), element.properties, strict=True)):
        flat = _typed(np.array([value for row in rows for value in row[place]]), found)
        counts = np.array([len(row[place]) for row in rows], np.int64)
        values[name] = Lists(counts, flat) if found.length_type else flat
    return values


def _names(element: Element) -> list[str]:
    return distinct_names([found.name for found in element.properties])


def to_bytes(values: Values) -> tuple[list[Property], NDArray[Any]]:
    """The element's properties, and its rows, little-endian."""
    properties: list[Property] = []
    pieces: list[Lists] = []
    for name, column in values.items():
        ones, length_type = np.ones(len(column), np.int64), ""
        if isinstance(column, Lists):
            length_type = "u1" if column.counts.max(initial=0) < 256 else "i4"
            pieces.append(Lists(ones, column.counts.astype(length_type)))
        piece = column if isinstance(column, Lists) else Lists(ones, column)
        stored = piece.values if fits_float64(piece.values) else piece.values.astype(np.float64)
        pieces.append(Lists(piece.counts, narrowed(stored)))
        properties.append(Property(name, pieces[-1].values.dtype.str[1:], length_type))
    rows = len(pieces[0])
    if rows and all(np.ptp(piece.counts) == 0 for piece in pieces):
        blocks = (piece.values.reshape(rows, piece.counts[0]) for piece in pieces)
        return properties, records({str(place): block for place, block in enumerate(blocks)})
    sizes = np.column_stack([piece.counts * piece.values.itemsize for piece in pieces])
    starts = sizes.cumsum().reshape(sizes.shape) - sizes
    block = np.empty(sizes.sum(), np.uint8)
    for piece, start, size in zip(pieces, starts.T, sizes.T, strict=True):
        little = np.ascontiguousarray(piece.values, piece.values.dtype.newbyteorder("<"))
        block[np.repeat(start, size) + steps_within(size)] = little.view(np.uint8)
    return properties, block
