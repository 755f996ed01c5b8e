"""Attributed graphs, and the paper's graph on a set of points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zacreg.core import in_chunks
from zacreg.core.arrays import Floats, Ints
from zacreg.core.memo import lazy

_BLOCK = 1 << 21  # Distances at once.
_LENGTH_SHARE = 0.4  # The weight of an edge's length, beside its direction.
_LONGEST_EDGE = 4.0  # In widths. Longer ones weigh nothing, and would underflow in float32.


@dataclass(frozen=True, eq=False)
class Graph:
    attributes: Floats
    """A of the paper, (channels, n, n)."""
    weights: Floats
    """E of the paper, (n, n)."""

    def __len__(self) -> int:
        return len(self.weights)

    @lazy
    def directed(self) -> bool:
        return not (
            np.array_equal(self.weights, self.weights.T)
            and np.array_equal(self.attributes, self.attributes.transpose(0, 2, 1))
        )

    def among(self, nodes: Ints) -> Graph:
        return Graph(
            self.attributes.take(nodes, 1).take(nodes, 2),
            self.weights.take(nodes, 0).take(nodes, 1),
        )


def squared_distances(first: Floats, second: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    return cdist(first, second, "sqeuclidean")


def nearest_rows(first: Floats, second: Floats, count: int) -> Ints:
    """Return for each of (m, c) descriptors the rows of its nearest among (n, c), in no order.

    It is exhaustive, since a tree is no help in many dimensions, and works in bounded memory.
    """
    mean, count = second.mean(axis=0), min(count, len(second))
    first, second = ((x - mean).astype(np.float32) for x in (first, second))
    half_norms, step = np.square(second).sum(axis=1) / 2, 1 + _BLOCK // len(second)

    def nearest_in(start: int, stop: int) -> Ints:
        costs = half_norms - first[start:stop] @ second.T
        if count == 1:
            return costs.argmin(axis=1)[:, None]
        return np.argpartition(costs, count - 1, axis=1)[:, :count].copy()

    return np.vstack(in_chunks(nearest_in, len(first), step))


def point_graph(points: Floats, width: float | None = None) -> Graph:
    """The complete graph with E = 1/distance, at most 1, and A = exp(−distance²/width²).

    The paper's width is the standard deviation of the distances.
    """
    squares = squared_distances(points, points)
    distances = np.sqrt(squares)
    lengths = distances[distances > 0]
    if not lengths.size:
        return Graph(np.ones((1, *squares.shape)), np.zeros(squares.shape))
    weights = np.divide(lengths.min(), distances, np.zeros(squares.shape), where=distances > 0)
    width = width or max(lengths.std(), 0.1 * lengths.mean())  # A simplex has no spread.
    return Graph(np.exp(-np.minimum(squares / width**2, 100))[None], weights)


def point_subgraphs(points: Floats) -> Callable[[Ints], Graph]:
    """Return a function from rows to the paper's graph on them.

    E stays that of all the points, and A's width is the subset's own.
    """
    weights = point_graph(points).weights
    return lambda rows: Graph(point_graph(points[rows]).attributes, weights[np.ix_(rows, rows)])


def direction_graph(points: Floats, width: float) -> Graph:
    """The complete graph whose short edges carry their direction, one channel for each axis."""
    axes = np.ascontiguousarray(points.T)
    offsets = axes[:, None, :] - axes[:, :, None]
    distances = np.sqrt(np.square(offsets).sum(0))
    edges = (distances > 0) & (distances < _LONGEST_EDGE * width)
    nearness = np.exp(-np.minimum((distances / width) ** 2, 100)) * edges
    # The constant is symmetric and the direction antisymmetric, so one channel holds both.
    attributes = nearness * (offsets / (distances + 1e-300) + _LENGTH_SHARE)
    return Graph(attributes.astype(np.float32), np.ones(distances.shape, np.float32))


def nearest_neighbours(points: Floats, count: int) -> tuple[Floats, Ints]:
    """Distances to, and rows of, each point's nearest others. Its own repeats come last."""
    squares = squared_distances(points, points)
    squares[squares == 0] = 2 * squares.max()
    rows = np.argsort(squares, axis=1, kind="stable")[:, : min(count, len(points) - 1)]
    return np.sqrt(np.take_along_axis(squares, rows, 1)), rows
