"""Walking a MAT file's tags before SciPy does, as a wrong one can crash SciPy's reader outright."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

from zacreg.errors import InputError
from zacreg.io.checks import MOST_BYTES, check_size

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 1 << 11
# For the classes that hold matrices, the plain elements that come first.
_LEADING = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _FUNCTION: 3, _OPAQUE: 4}


def check_tags(data: bytes) -> None:
    if 0 in data[:4]:  # Version 4 has no tags.
        return
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER])
    _require(order is not None)
    assert order
    for kind, body in _elements(memoryview(data)[_HEADER:], order, padded=False):
        if kind == _COMPRESSED:
            plain = zlib.decompressobj().decompress(body, MOST_BYTES + 1)
            check_size(len(plain), MOST_BYTES)
            kind, body = next(_elements(memoryview(plain), order, padded=False))
        _require(kind == _MATRIX)
        _check_matrix(body, order)


def _require(sound: bool) -> None:
    if not sound:
        raise InputError("it is cut off, damaged or not MAT: its tags do not fit together")


def _elements(data: memoryview, order: str, padded: bool) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        _require(at + 8 <= len(data))
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, step = at + 8, 8 + size + padded * (-size % 8)
        if kind >> 16:  # Up to four bytes share the tag.
            kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
            _require(size <= 4 and kind in _PLAIN)
        _require(start + size <= len(data))
        yield kind, data[start : start + size]
        at += step


def _check_matrix(body: memoryview, order: str) -> None:
    if not body:
        return
    parts = list(_elements(body, order, padded=True))
    _require(len(parts) >= 3 and len(parts[0][1]) == 8)
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0]
    kind, halves = flags & 0xFF, 1 + bool(flags & _COMPLEX)
    leading = _LEADING.get(kind) or 3 + {_CHAR: 1, _SPARSE: 2 + halves}.get(kind, halves)
    _require(_CELL <= kind <= _OPAQUE and len(parts) >= leading)
    _require(all(part in _PLAIN for part, _ in parts[:leading]))
    _require(all(part == _MATRIX and kind in _LEADING for part, _ in parts[leading:]))
    if kind != _OPAQUE:
        sides = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        _require(len(sides) >= 2 and min(sides) >= 0)
        _require(kind == _SPARSE or math.prod(sides) <= len(body))
    for _, inner in parts[leading:]:
        _check_matrix(inner, order)
