"""Exact partial assignment on a sparse list of candidate pairs."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import inlined, kernel


class SparseAssignment:
    """Chooses one-to-one among the pairs (rows[c], cols[c]), which are sorted by row."""

    def __init__(self, rows: Ints, cols: Ints) -> None:
        self._rows, self._cols = rows, cols
        self._starts = np.searchsorted(rows, np.arange(rows[-1] + 2))
        self._width = int(cols.max()) + 1
        self._price = 0.0

    def cheapest(self, cost: Floats, k: int | None) -> Floats:
        """Return the cheapest 0/1 choice: of any size, or of k pairs (as many as exist, if fewer).

        It is Lagrangian relaxation: a price is paid for each pair, and keeping what is then
        profitable gives the best choice of its own size. So the k-LAP is a search for the price
        that keeps k.
        """
        if k is None:
            return self._profitable(cost, 0.0)
        step = float(np.abs(cost).max()) or 1.0
        ceiling, step = 4 * step * len(self._starts), step / 16
        few = many = None
        while True:
            chosen = self._profitable(cost, self._price)
            count = chosen.sum()
            if count == k or (count < k and self._price > ceiling):
                return chosen
            if few is not None and many is not None and not few.sum() < count < many.sum():
                return self._between(few, many, k)
            few, many = (chosen, many) if count < k else (few, chosen)
            if few is None or many is None:
                self._price += step if many is None else -step
                step *= 3
            else:
                self._price = float((cost * (many - few)).sum() / (many - few).sum())

    def _profitable(self, cost: Floats, price: float) -> Floats:
        chosen = np.empty(len(cost))
        _assign(self._starts, self._rows, self._cols, cost - price, self._width, chosen)
        return chosen

    def _between(self, few: Floats, many: Floats, k: int) -> Floats:
        """Return k pairs, by augmenting ``few`` along some of the paths that lead to ``many``.

        Both are best at one price, so all those paths cost the same.
        """
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        differ = np.flatnonzero(few != many)
        rows, cols = self._rows[differ], self._cols[differ] + len(self._starts)
        size = len(self._starts) + self._width
        links = coo_array((np.ones(len(rows)), (rows, cols)), shape=(size, size))
        path = connected_components(links, directed=False)[1][rows]
        growing = np.flatnonzero(np.bincount(path, (many - few)[differ]) > 0)
        taken = differ[np.isin(path, growing[: k - int(few.sum())])]
        chosen = few.copy()
        chosen[taken] = many[taken]
        return chosen


@inlined
def _heap_push(keys: Floats, items: Ints, size: int, key: float, item: int) -> None:
    while size and keys[(size - 1) // 2] > key:
        keys[size], items[size] = keys[(size - 1) // 2], items[(size - 1) // 2]
        size = (size - 1) // 2
    keys[size], items[size] = key, item


@inlined
def _heap_pop(keys: Floats, items: Ints, last: int) -> None:
    at = 0
    while 2 * at + 1 < last:
        child = 2 * at + 1
        child += child + 1 < last and keys[child + 1] < keys[child]
        if keys[child] >= keys[last]:
            break
        keys[at], items[at], at = keys[child], items[child], child
    keys[at], items[at] = keys[last], items[last]


@kernel
def _assign(starts: Ints, rows: Ints, cols: Ints, cost: Floats, width: int, chosen: Floats) -> None:
    """Shortest augmenting paths, row by row; any row may stay unassigned at no cost."""
    dual, distance = np.empty(width), np.empty(width)
    owner, via = np.empty(width, np.int64), np.empty(width, np.int64)
    stamp, settled = np.empty(width, np.int64), np.empty(width, np.int64)
    held = np.empty(len(starts), np.int64)
    keys, items = np.empty(len(cols) + 1), np.empty(len(cols) + 1, np.int64)
    for col in range(width):
        dual[col], owner[col], stamp[col] = 0.0, -1, -1
    for root in range(len(starts) - 1):
        reached, closed = 2 * root, 2 * root + 1
        held[root], row, base, size, count = -1, root, 0.0, 0, 0
        best, end = 0.0, -1
        while row >= 0:
            for c in range(starts[row], starts[row + 1]):
                col, length = cols[c], base + cost[c] - dual[cols[c]]
                fresh = stamp[col] < reached
                if length < best and (fresh or (stamp[col] == reached and length < distance[col])):
                    stamp[col], distance[col], via[col] = reached, length, c
                    if owner[col] < 0:
                        best, end = length, col
                    else:
                        _heap_push(keys, items, size, length, col)
                        size += 1
            row = -1
            while size and row < 0 and keys[0] < best:
                col, size = items[0], size - 1
                _heap_pop(keys, items, size)
                if stamp[col] == reached:
                    stamp[col], settled[count], count = closed, col, count + 1
                    row, base = rows[owner[col]], distance[col] - cost[owner[col]] + dual[col]
                    if base < best:  # The column's owner may give it up.
                        best, end = base, col
        for s in range(count):
            dual[settled[s]] += distance[settled[s]] - best
        if end >= 0 and owner[end] >= 0:
            held[rows[owner[end]]] = -1
        while end >= 0:
            c = via[end]
            owner[end], end, held[rows[c]] = c, held[rows[c]], cols[c]
    for c in range(len(cols)):
        chosen[c] = owner[cols[c]] == c
