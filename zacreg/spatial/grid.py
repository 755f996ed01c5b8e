"""A hashed grid that gives a point near any place in one look-up."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import inlined, kernel

REACH = 2.5  # In voxels: the grid knows nothing further off.
_SLOTS = 64  # For each point, at most.
_PROBES = 500


def nearest_grid(points: Floats, voxel: float, dim: int) -> tuple[Ints, Ints, float]:
    """The first arguments of ``nearest_row``, for (n, 3 or more) rows that start with x, y, z.

    A grid too large for its table wraps around in it.
    """
    strides = np.empty(2, np.int64)
    nodes = _lay_out(points, 1 / voxel, dim, strides)
    size = 1 << int(min(nodes, _SLOTS * (len(points) + 1))).bit_length()
    table, squares = np.full(size, -1, np.int32), np.full(size, REACH**2, np.float32)
    _spread(points, strides, 1 / voxel, 2 * (dim - 2), table, squares)
    return table, strides, 1 / voxel


@inlined
def nearest_row(table: Ints, strides: Ints, zoom: float, x: float, y: float, z: float) -> int:
    """The row nearest to the grid node at (x, y, z), or -1; it may also be far off."""
    slot = np.int64(np.rint(y * zoom)) * strides[0] + np.int64(np.rint(z * zoom)) * strides[1]
    return table[np.uint64((np.int64(np.rint(x * zoom)) + slot) & (len(table) - 1))]


@kernel
def _lay_out(points: Floats, zoom: float, dim: int, strides: Ints) -> int:
    """Fill in ``strides`` (2,) for a box round some of the points. Returns its count of nodes."""
    nodes = 1
    for axis in range(dim):
        low, high = np.inf, -np.inf
        for i in range(0, len(points), 1 + len(points) // _PROBES):
            low, high = min(low, points[i, axis]), max(high, points[i, axis])
        nodes *= int(min(max(high - low, 0.0) * zoom + 7, 1e5)) | 1
        if axis < 2:
            strides[axis] = nodes
    return nodes


@kernel
def _spread(
    points: Floats, strides: Ints, zoom: float, depth: int, table: Ints, squares: Floats
) -> None:
    """Enter ``points`` in the flat ``table`` wherever they beat the ``squares`` held."""
    for i in range(len(points)):
        px, py, pz = points[i, 0] * zoom, points[i, 1] * zoom, points[i, 2] * zoom
        cx, cy, cz = np.int64(np.rint(px)), np.int64(np.rint(py)), np.int64(np.rint(pz))
        for z in range(cz - depth, cz + depth + 1):
            for y in range(cy - 2, cy + 3):
                across, row = (y - py) ** 2 + (z - pz) ** 2, y * strides[0] + z * strides[1]
                if across >= REACH**2:
                    continue
                for x in range(cx - 2, cx + 3):
                    slot = np.uint64((x + row) & (len(table) - 1))
                    square, held = np.float32(across + (x - px) ** 2), squares[slot]
                    table[slot] += (i - table[slot]) * (square < held)
                    squares[slot] = min(square, held)
