"""Points gathered into cubic cells."""

from __future__ import annotations

import numpy as np

from zacreg.core import inlined, kernel
from zacreg.core.arrays import Floats, Ints

_CHUNK = 1 << 20  # Ctrl-C is seen between chunks.
_REACH = 1 << 20  # Cells from the origin, along each axis, that a key can tell apart.
_COUNTED = 12  # Points for each wanted cell, when searching for a voxel size.


class Voxels:
    """The occupied cells of a grid, in order of first appearance, with their points' sums."""

    def __init__(self, points: Floats, size: float) -> None:
        self.size = size
        self.cell_of = np.empty(len(points), np.int32)
        self.slots = np.full(1 << (2 * min(len(points), _CHUNK)).bit_length(), -1, np.int32)
        keys, first = np.empty(len(points), np.int64), np.empty(len(points), np.int64)
        sums, count = np.empty((len(points), 4)), 0
        for start in range(0, len(points), _CHUNK):
            stop = min(start + _CHUNK, len(points))
            if count + stop - start > 0.8 * len(self.slots):
                self.slots = np.full(2 * len(self.slots), -1, np.int32)
                _enter_keys(keys[:count], self.slots)
            cells = self.slots, keys, first, sums, self.cell_of
            count = _gather(start, stop, points, 1 / size, *cells, count)
        self.keys, self.first, self.counts = (
            keys[:count].copy(),
            first[:count].copy(),
            sums[:count, 3].copy(),
        )
        self.centroids: Floats = sums[:count, :3] / self.counts[:, None]

    def __len__(self) -> int:
        return len(self.keys)

    def around(self) -> Ints:
        """(cells, 27): the cells of each one's 3×3×3 block, or -1."""
        steps = np.argwhere(np.ones((3, 3, 3))) - 1
        wanted, order = (
            self.keys[:, None] + steps @ (2 * _REACH) ** np.arange(3),
            np.argsort(self.keys),
        )
        found = order[np.searchsorted(self.keys, wanted, sorter=order) % len(self)]
        return np.where(self.keys[found] == wanted, found, -1)

    def covariances(self, points: Floats) -> tuple[Floats, Ints]:
        """Of the points in each cell's 3×3×3 block, cells weighing alike; and its cell count."""
        own = np.zeros((len(self), 6))
        _cell_moments(points, self.cell_of, self.centroids, self.counts, own)
        spread, cells = np.empty((len(self), 6)), np.empty(len(self), np.int64)
        _block_moments(self.keys, self.slots, self.centroids, own, spread, cells)
        return spread, cells


def voxel_for(points: Floats, cells: int, seed: int) -> float:
    """The cell size at which a surface, of radius about 1, fills about this many cells.

    Cells with a single point do not count, so stray points have no say.
    """
    if len(points) > _COUNTED * cells:
        points = points[np.random.default_rng(seed).integers(len(points), size=_COUNTED * cells)]
    size = 3 / np.sqrt(cells)
    for _ in range(12):
        counts = Voxels(points, size).counts
        shared = int(np.count_nonzero(counts > 1))
        if counts[counts > 1].sum() < len(points) / 2:  # Finer than the points themselves.
            size *= 1.3
            cells = min(cells, max(shared, len(points) // 5))
            continue
        size *= np.sqrt(shared / cells)
        if abs(shared / cells - 1) < 0.15:
            break
    return float(size)


@inlined
def _find(slots: Ints, keys: Ints, key: int) -> int:
    """The slot that holds ``key``, or the empty one where it belongs."""
    slot = (key * 0x2545F4914F6CDD1D >> 32) & (len(slots) - 1)
    while slots[slot] >= 0 and keys[slots[slot]] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _enter_keys(keys: Ints, slots: Ints) -> None:
    for cell in range(len(keys)):
        slots[_find(slots, keys, keys[cell])] = cell


@kernel
def _gather(
    start: int,
    stop: int,
    points: Floats,
    zoom: float,
    slots: Ints,
    keys: Ints,
    first: Ints,
    sums: Floats,
    cell_of: Ints,
    count: int,
) -> int:
    for i in range(start, stop):
        key = 0
        for axis in range(3):
            # The odd offset keeps cell walls away from the origin, where flat faces often lie.
            place = min(max(points[i, axis] * zoom + (_REACH + 0.4817), 1.0), 2.0 * _REACH - 2)
            key = key * 2 * _REACH + int(place)
        slot = _find(slots, keys, key)
        if slots[slot] < 0:
            slots[slot], keys[count], first[count] = count, key, i
            for column in range(4):
                sums[count, column] = 0.0
            count += 1
        cell = cell_of[i] = slots[slot]
        for axis in range(3):
            sums[cell, axis] += points[i, axis]
        sums[cell, 3] += 1.0
    return count


@kernel
def _cell_moments(
    points: Floats, cell_of: Ints, centroids: Floats, counts: Floats, own: Floats
) -> None:
    for i in range(len(points)):
        cell = cell_of[i]
        x, y = points[i, 0] - centroids[cell, 0], points[i, 1] - centroids[cell, 1]
        z = points[i, 2] - centroids[cell, 2]
        products = (x * x, x * y, x * z, y * y, y * z, z * z)
        for entry in range(6):
            own[cell, entry] += products[entry] / counts[cell]


@kernel
def _block_moments(
    keys: Ints, slots: Ints, centroids: Floats, own: Floats, spread: Floats, cells: Ints
) -> None:
    for cell in range(len(keys)):
        count = 0
        sx = sy = sz = xx = xy = xz = yy = yz = zz = 0.0
        for dx in range(-1, 2):
            for dy in range(-1, 2):
                for dz in range(-1, 2):
                    key = keys[cell] + (dx * 2 * _REACH + dy) * 2 * _REACH + dz
                    other = slots[_find(slots, keys, key)]
                    if other >= 0:
                        x = centroids[other, 0] - centroids[cell, 0]
                        y = centroids[other, 1] - centroids[cell, 1]
                        z = centroids[other, 2] - centroids[cell, 2]
                        count, sx, sy, sz = count + 1, sx + x, sy + y, sz + z
                        xx, xy = xx + own[other, 0] + x * x, xy + own[other, 1] + x * y
                        xz, yy = xz + own[other, 2] + x * z, yy + own[other, 3] + y * y
                        yz, zz = yz + own[other, 4] + y * z, zz + own[other, 5] + z * z
        cells[cell] = count
        sums, means = (
            (xx, xy, xz, yy, yz, zz),
            (sx * sx, sx * sy, sx * sz, sy * sy, sy * sz, sz * sz),
        )
        for entry in range(6):
            spread[cell, entry] = (sums[entry] - means[entry] / count) / count
