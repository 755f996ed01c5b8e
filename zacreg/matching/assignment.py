"""The exact k-cardinality linear assignment (k-LAP), by successive shortest augmenting paths."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import inlined, kernel


def k_assignment(cost: Floats, k: int | None) -> Ints:
    """Return the (k, 2) one-to-one pairs of least total cost; with ``None``, of any number.

    >>> k_assignment(np.array([[1.0, 2.0, 9.0], [2.0, 8.0, 9.0]]), 2).tolist()
    [[0, 1], [1, 0]]
    """
    if k is not None and not 0 <= k <= min(cost.shape):
        raise ValueError(f"a {cost.shape} matrix has no assignment of {k} pairs")
    if not np.isfinite(cost).all():
        raise ValueError("the costs hold NaN or inf")
    pairs = np.empty((min(cost.shape) if k is None else k, 2), np.int64)
    ceiling = 0.0 if k is None else np.inf
    return pairs[: _cheapest(np.ascontiguousarray(cost, np.float64), ceiling, pairs)]


def as_matrix(pairs: Ints, shape: tuple[int, ...]) -> Floats:
    """The partial permutation matrix of ``pairs``."""
    matrix = np.zeros(shape)
    matrix[pairs[:, 0], pairs[:, 1]] = 1
    return matrix


@kernel
def _cheapest(cost: Floats, ceiling: float, pairs: Ints) -> int:
    """Fill in as many of ``pairs`` as add less than ``ceiling`` each, and count them."""
    m, n = cost.shape
    partner, links, count = np.empty(m, np.int64), np.empty((3, n), np.int64), 0
    for row in range(m):
        partner[row] = -1
    for column in range(n):
        links[0, column] = links[1, column] = -1
    _augment(cost, len(pairs), ceiling, partner, np.zeros((4, n)), links)
    for row in range(m):
        if partner[row] >= 0:
            pairs[count, 0], pairs[count, 1], count = row, partner[row], count + 1
    return count


@inlined
def _augment(
    cost: Floats, count: int, ceiling: float, partner: Ints, reals: Floats, links: Ints
) -> None:
    """Add pairs along the shortest augmenting path from any free row, while it is under ceiling.

    Each assignment on the way is the cheapest of its size. Free columns keep a price of zero, so
    a path's reduced length is also what it adds to the total cost.
    """
    m, n = cost.shape
    price, cheapest, distance, settled = reals[0], reals[1], reals[2], reals[3]
    owner, cheapest_row, previous = links[0], links[1], links[2]
    for _ in range(count):
        for column in range(n):
            row = cheapest_row[column]
            if row < 0 or partner[row] >= 0:
                least = np.inf
                for free in range(m):
                    if partner[free] < 0 and cost[free, column] < least:
                        least, row = cost[free, column], free
                cheapest[column], cheapest_row[column] = least, row
            distance[column] = cheapest[column] - price[column]
            previous[column], settled[column] = row, 0.0

        while True:
            end, length = 0, np.inf
            for column in range(n):
                reach = distance[column] + settled[column]
                if reach < length:
                    end, length = column, reach
            row = owner[end]
            if row < 0:
                break
            settled[end] = np.inf
            offset = length - (cost[row, end] - price[end])
            for column in range(n):
                reach = offset + cost[row, column] - price[column]
                shorter = reach + settled[column] < distance[column]
                distance[column] = reach if shorter else distance[column]
                previous[column] = row if shorter else previous[column]
        if length >= ceiling:
            return

        for column in range(n):
            if settled[column] > 0:
                price[column] += distance[column] - length
        while end >= 0:
            row = previous[end]
            owner[end] = row
            partner[row], end = end, partner[row]
