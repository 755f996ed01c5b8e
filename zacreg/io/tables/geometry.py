"""A table's column of point geometries: well-known binary, or GeoArrow's coordinates."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.errors import InputError

_KINDS = {2: "lines", 3: "polygons", 4: "multipoints", 5: "lines", 6: "polygons"}
_HAS_Z, _HAS_SRID = 1 << 31, 1 << 29  # PostGIS's flags. ISO adds 1000 to the type for z.


def geometry_points(cells: Sequence[Any]) -> Floats:
    """(n, 3) if any has a z, or else (n, 2). An empty or missing point is a hole."""
    rows = [() if cell is None else _coordinates(cell) for cell in cells]
    dim = max(2, max(map(len, rows), default=0))
    return np.array([(*row, *[None] * (dim - len(row))) for row in rows], float).reshape(-1, dim)


def with_points(cells: Sequence[Any], points: Floats) -> list[Any]:
    """The same cells at other places. Measures, and holes, stay as they are."""
    rows = zip(cells, points.tolist(), np.isfinite(points.sum(axis=1)), strict=True)
    return [_replaced(cell, point) if cell and finite else cell for cell, point, finite in rows]


def _coordinates(cell: Any) -> Sequence[float]:
    if isinstance(cell, bytes):
        layout, start = _layout(cell)
        return struct.unpack_from(layout, cell, start)
    if isinstance(cell, dict):
        return [cell[axis] for axis in "xyz" if axis in cell]
    if not all(isinstance(part, float) for part in cell):
        raise InputError("its geometries are lines or polygons, not points")
    return cell[:3]


def _replaced(cell: Any, point: list[float]) -> Any:
    old = _coordinates(cell)
    point = [*point, *old[len(point) :]][: len(old)]
    if isinstance(cell, bytes):
        layout, start = _layout(cell)
        return cell[:start] + struct.pack(layout, *point) + cell[start + 8 * len(point) :]
    if isinstance(cell, dict):
        return cell | dict(zip("xyz", point, strict=False))
    return point + cell[3:]


def _layout(cell: bytes) -> tuple[str, int]:
    """How a point's coordinates are packed, and where they start."""
    order = "<" if cell[0] else ">"
    (code,) = struct.unpack_from(f"{order}I", cell, 1)
    extra, kind = divmod(code & 0xFFFF, 1000)
    if kind != 1:
        raise InputError(f"its geometries are {_KINDS.get(kind, 'collections')}, not points")
    return order + "d" * (2 + bool(extra % 2 or code & _HAS_Z)), 9 if code & _HAS_SRID else 5
