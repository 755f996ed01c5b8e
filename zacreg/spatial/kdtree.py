"""A k-d tree whose small queries cost microseconds, and that needs no import of SciPy."""

from __future__ import annotations

import numpy as np

from zacreg.compiler import kernel
from zacreg.core import in_chunks
from zacreg.core.arrays import Floats, Ints, padded

_LEAF = 20
_CHUNK = 1024
_NO_TRAITS = np.empty((0, 0))


class KDTree:
    """A balanced tree: node i has children 2i and 2i + 1, which halve its range of points."""

    def __init__(self, points: Floats) -> None:
        self.points = padded(points)
        nodes = 1 << ((len(points) - 1) // _LEAF).bit_length()
        self._sorted, self._order = self.points.copy(), np.arange(len(points))
        self._axes, self._cuts = np.zeros(nodes, np.int64), np.zeros(nodes)
        self._bounds = np.zeros((2 * nodes, 2), np.int64)
        _build(self._sorted, self._order, self._axes, self._cuts, self._bounds)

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
        return indices[:, 1:].copy(), squares[:, 1:]

    def _search(
        self, queries: Floats, count: int, within: float, wanted: Floats, traits: Floats
    ) -> tuple[Ints, Floats]:
        indices = np.full((len(queries), count), -1, np.int64)
        squares = np.full((len(queries), count), float(within) ** 2)
        tree = self._sorted, self._order, self._axes, self._cuts, self._bounds
        asked = padded(queries), wanted, traits
        in_chunks(_query, len(queries), _CHUNK, *asked, *tree, indices, squares)
        return indices, squares


@kernel
def _build(points: Floats, order: Ints, axes: Ints, cuts: Floats, bounds: Ints) -> None:
    bounds[1, 1] = len(points)
    for node in range(1, len(axes)):
        start, stop = bounds[node, 0], bounds[node, 1]
        widest = -1.0
        for axis in range(3):
            least = most = points[start, axis]
            for i in range(start, stop, 1 + (stop - start) // 32):
                least, most = min(least, points[i, axis]), max(most, points[i, axis])
            if most - least > widest:
                widest, axes[node] = most - least, axis
        axis, middle, low, high = axes[node], (start + stop) // 2, start, stop - 1
        while low < high:  # Hoare's selection of the median.
            pivot, i, j = points[middle, axis], low, high
            while i <= j:
                while points[i, axis] < pivot:
                    i += 1
                while points[j, axis] > pivot:
                    j -= 1
                if i <= j:
                    for column in range(3):
                        points[i, column], points[j, column] = points[j, column], points[i, column]
                    order[i], order[j] = order[j], order[i]
                    i, j = i + 1, j - 1
            if j < middle:
                low = i
            if middle < i:
                high = j
        cuts[node] = points[middle, axis]
        bounds[2 * node, 0], bounds[2 * node, 1] = start, middle
        bounds[2 * node + 1, 0], bounds[2 * node + 1, 1] = middle, stop


@kernel
def _query(
    start: int,
    stop: int,
    queries: Floats,
    wanted: Floats,
    traits: Floats,
    points: Floats,
    order: Ints,
    axes: Ints,
    cuts: Floats,
    bounds: Ints,
    indices: Ints,
    squares: Floats,
) -> None:
    """Unsigned indices spare the test for negative ones. Branches here would be guessed
    wrong half the time, so a leaf is sifted, and its points are inserted, without any."""
    u64, count = np.uint64, indices.shape[1]
    pending, floors = np.empty(64, np.int64), np.empty(64)
    close, gaps = np.empty(_LEAF + 1, np.int64), np.empty(_LEAF + 1)
    for q in range(u64(start), u64(stop)):
        x, y, z, worst = queries[q, 0], queries[q, 1], queries[q, 2], squares[q, count - 1]
        pending[0], floors[0], depth, found = 1, 0.0, 1, 0
        while depth:
            depth -= 1
            node, floor = pending[u64(depth)], floors[u64(depth)]
            if not floor < worst:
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
