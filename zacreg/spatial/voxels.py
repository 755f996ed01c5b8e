"""Points gathered into cubic cells."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import inlined, kernel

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

    def covariances(self, points: Floats) -> tuple[Floats, Floats]:
        """Of the points in each cell's 3×3×3 block, cells weighing alike; and its cell count."""
        own = np.zeros((len(self), 6))
        _cell_moments(points, self.cell_of, self.centroids, self.counts, own)
        sums = np.zeros((len(self), 10))
        _block_moments(self.keys, self.slots, self.centroids, own, sums)
        return sums[:, :6].copy(), sums[:, 9].copy()


def voxel_for(points: Floats, cells: int, seed: int) -> float:
    """The cell size at which a surface, of radius about 1, fills about this many cells.

    Cells with a single point do not count, so stray points have no say.
    """
    if len(points) > _COUNTED * cells:
        rows = np.random.default_rng(seed).integers(len(points), size=_COUNTED * cells)
        points = points.take(rows, axis=0)
    size = 3 / np.sqrt(cells)
    for _ in range(12):
        counts = Voxels(points, size).counts
        shared = int(np.count_nonzero(counts > 1))
        if counts[counts > 1].sum() < len(points) / 2:  # Finer than the points themselves.
            size *= 1.3
            cells = min(cells, max(shared, len(points) // 5, 1))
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
def _block_moments(keys: Ints, slots: Ints, centroids: Floats, own: Floats, sums: Floats) -> None:
    """Fill in ``sums`` (cells, 10): the covariance, the first moments and the count.

    Each two neighbours are looked up once, and added to each other.
    """
    for cell in range(len(keys)):
        for step in range(14, 27):
            across = (step // 9 - 1) * 2 * _REACH + step // 3 % 3 - 1
            other = slots[_find(slots, keys, keys[cell] + across * 2 * _REACH + step % 3 - 1)]
            if other >= 0:
                x = centroids[other, 0] - centroids[cell, 0]
                y = centroids[other, 1] - centroids[cell, 1]
                z = centroids[other, 2] - centroids[cell, 2]
                moments = (x * x, x * y, x * z, y * y, y * z, z * z, x, y, z)
                for entry in range(6):
                    sums[cell, entry] += moments[entry] + own[other, entry]
                    sums[other, entry] += moments[entry] + own[cell, entry]
                for entry in range(6, 9):
                    sums[cell, entry] += moments[entry]
                    sums[other, entry] -= moments[entry]
                sums[cell, 9] += 1
                sums[other, 9] += 1
    for cell in range(len(keys)):
        x, y, z, count = sums[cell, 6], sums[cell, 7], sums[cell, 8], sums[cell, 9] + 1
        means, sums[cell, 9] = (x * x, x * y, x * z, y * y, y * z, z * z), count
        for entry in range(6):
            total = sums[cell, entry] + own[cell, entry]
            sums[cell, entry] = (total - means[entry] / count) / count
