"""A k-d tree whose small queries cost microseconds, and that needs no import of SciPy."""

from __future__ import annotations

import numpy as np

from zacreg.core import in_chunks
from zacreg.core.arrays import Floats, Ints, padded
from zacreg.core.kernels import inlined, kernel

_LEAF = 20
_CHUNK = 1024
_NO_TRAITS = np.empty((0, 0))


class KDTree:
    """A balanced tree: node i has children 2i and 2i + 1, which halve its range of points."""

    def __init__(self, points: Floats) -> None:
        self.points = padded(points)
        nodes = 1 << ((len(points) - 1) // _LEAF).bit_length()
        self._order = np.arange(len(points))
        self._axes, self._cuts = np.zeros(nodes, np.int64), np.zeros(nodes)
        self._bounds = np.zeros((2 * nodes, 2), np.int64)
        _build(self.points, self._order, self._axes, self._cuts, self._bounds)
        self._sorted = self.points.take(self._order, axis=0)
        self._boxes = np.empty((2 * nodes, 6))
        _enclose(self._sorted, self._bounds, self._boxes)

    @property
    def nodes(self) -> tuple[Ints, Ints]:
        """The points in the tree's order, and each node's range of those."""
        return self._order, self._bounds

    def nearest(self, queries: Floats, count: int, within: float = np.inf) -> tuple[Ints, Floats]:
        """The indices and squared distances of the nearest points, in order; -1 where none is."""
        return self._search(queries, count, within, _NO_TRAITS, _NO_TRAITS)

    def most_alike(self, queries: Floats, wanted: Floats, traits: Floats) -> tuple[Ints, Floats]:
        """The one nearest point, where (q, c) ``wanted`` and (n, c) ``traits`` are further axes."""
        indices, squares = self._search(queries, 1, np.inf, wanted, traits)
        return indices[:, 0], squares[:, 0]

    def neighbours(self, count: int) -> tuple[Ints, Floats]:
        """``nearest`` for the tree's own points, without themselves; fewer if it is small."""
        indices, squares = self.nearest(self.points, min(count + 1, len(self.points)))
        return indices[:, 1:].copy(), squares[:, 1:].copy()

    def _search(
        self, queries: Floats, count: int, within: float, wanted: Floats, traits: Floats
    ) -> tuple[Ints, Floats]:
        indices = np.empty((len(queries), count), np.int64)
        squares = np.empty((len(queries), count))
        tree = self._sorted, self._order, self._axes, self._cuts, self._bounds, self._boxes
        asked = padded(queries), float(within) ** 2, wanted, traits
        in_chunks(_query, len(queries), _CHUNK, *asked, *tree, indices, squares)
        return indices, squares


@kernel
def _build(points: Floats, order: Ints, axes: Ints, cuts: Floats, bounds: Ints) -> None:
    bounds[1, 1], keys = len(points), np.empty(len(points))
    for node in range(1, len(axes)):
        start, stop = bounds[node, 0], bounds[node, 1]
        widest = -1.0
        for axis in range(3):
            least = most = points[order[start], axis]
            for i in range(start, stop, 1 + (stop - start) // 32):
                value = points[order[i], axis]
                least, most = min(least, value), max(most, value)
            if most - least > widest:
                widest, axes[node] = most - least, axis
        axis, middle = axes[node], (start + stop) // 2
        for i in range(start, stop):
            keys[i] = points[order[i], axis]
        _select(keys, order, start, stop, middle)
        cuts[node] = keys[middle]
        bounds[2 * node, 0], bounds[2 * node, 1] = start, middle
        bounds[2 * node + 1, 0], bounds[2 * node + 1, 1] = middle, stop


@kernel
def _enclose(points: Floats, bounds: Ints, boxes: Floats) -> None:
    """Fill in ``boxes`` (nodes, 6), the least and the greatest corner, from the leaves up."""
    for node in range(len(boxes) - 1, 0, -1):
        for axis in range(3):
            least, most = np.inf, -np.inf
            if 2 * node < len(boxes):
                least = min(boxes[2 * node, axis], boxes[2 * node + 1, axis])
                most = max(boxes[2 * node, 3 + axis], boxes[2 * node + 1, 3 + axis])
            else:
                for i in range(np.uint64(bounds[node, 0]), np.uint64(bounds[node, 1])):
                    least, most = min(least, points[i, axis]), max(most, points[i, axis])
            boxes[node, axis], boxes[node, 3 + axis] = least, most


@inlined
def _square_to_box(boxes: Floats, node: np.uint64, x: float, y: float, z: float) -> float:
    """The cuts alone rule out nothing for a query that lies far off."""
    return (
        max(0.0, max(boxes[node, 0] - x, x - boxes[node, 3])) ** 2
        + max(0.0, max(boxes[node, 1] - y, y - boxes[node, 4])) ** 2
        + max(0.0, max(boxes[node, 2] - z, z - boxes[node, 5])) ** 2
    )


@inlined
def _select(keys: Floats, order: Ints, start: int, stop: int, middle: int) -> None:
    """Quickselect. Lomuto's partition needs no branch, which would be guessed wrong."""
    state = start
    while stop - start > 1:
        # Scattered samples, since a scanner's rows could defeat those at fixed places.
        state = state * 6364136223846793005 + 1442695040888963407
        a = keys[start + ((state >> 16 & 0xFFFF) * (stop - start) >> 16)]
        b = keys[start + ((state >> 32 & 0xFFFF) * (stop - start) >> 16)]
        c = keys[start + ((state >> 48 & 0xFFFF) * (stop - start) >> 16)]
        pivot = max(min(a, b), min(max(a, b), c))
        split = _partition(keys, order, start, stop, pivot, False)
        if split == start:  # The pivot is the least, so its equals go first.
            split = _partition(keys, order, start, stop, pivot, True)
            if middle < split or split == start:
                return
        start, stop = (start, split) if middle < split else (split, stop)


@inlined
def _partition(keys: Floats, order: Ints, start: int, stop: int, pivot: float, ties: bool) -> int:
    split = np.uint64(start)
    for i in range(np.uint64(start), np.uint64(stop)):
        key = keys[i]
        keys[i], keys[split], order[i], order[split] = keys[split], key, order[split], order[i]
        split += np.uint64(key <= pivot if ties else key < pivot)
    return np.int64(split)  # type: ignore[return-value]


@kernel
def _query(
    start: int,
    stop: int,
    queries: Floats,
    limit: float,
    wanted: Floats,
    traits: Floats,
    points: Floats,
    order: Ints,
    axes: Ints,
    cuts: Floats,
    bounds: Ints,
    boxes: Floats,
    indices: Ints,
    squares: Floats,
) -> None:
    """Unsigned indices spare the test for negative ones. Branches here would be guessed
    wrong half the time, so a leaf is sifted, and its points are inserted, without any."""
    u64, count = np.uint64, indices.shape[1]
    pending, floors = np.empty(64, np.int64), np.empty(64)
    close, gaps = np.empty(_LEAF + 1, np.int64), np.empty(_LEAF + 1)
    for q in range(u64(start), u64(stop)):
        x, y, z, worst = queries[q, 0], queries[q, 1], queries[q, 2], limit
        for slot in range(count):
            indices[q, slot], squares[q, slot] = -1, limit
        pending[0], floors[0], depth, found = 1, 0.0, 1, 0
        while depth:
            depth -= 1
            node, floor = pending[u64(depth)], floors[u64(depth)]
            if not (floor < worst and _square_to_box(boxes, u64(node), x, y, z) < worst):
                continue
            while node < len(axes):
                gap = queries[q, u64(axes[u64(node)])] - cuts[u64(node)]
                node = 2 * node + (gap >= 0)
                pending[u64(depth)], floors[u64(depth)] = node ^ 1, max(floor, gap * gap)
                depth += 1
            sifted = 0
            for i in range(u64(bounds[u64(node), 0]), u64(bounds[u64(node), 1])):
                square = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2
                close[u64(sifted)], gaps[u64(sifted)] = order[i], square
                sifted += square < worst
            for c in range(sifted):
                index, square = close[c], gaps[c]
                for axis in range(traits.shape[1]):
                    square += (traits[index, axis] - wanted[q, axis]) ** 2
                found = min(found + 1, count)
                for slot in range(found):  # Each slot keeps the nearer, and passes the other on.
                    held, holder = squares[q, slot], indices[q, slot]
                    nearer = square < held
                    squares[q, slot] = square if nearer else held
                    indices[q, slot] = index if nearer else holder
                    square, index = (held if nearer else square), (holder if nearer else index)
            worst = squares[q, count - 1]
