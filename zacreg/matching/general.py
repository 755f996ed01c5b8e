"""The default matcher for graphs without coordinates: ZAC from several starts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.matching.assignment import as_matrix, k_assignment
from zacreg.matching.dense import DenseObjective, strongest
from zacreg.matching.graph import Graph, squared_distances

_MOST_ANCHORS = 64
_WORK = 2e8  # The anchors tried, times the cube of the graphs' size.
_PROFILE_LENGTH = 12
_SETTLING_ROUNDS = 10
_REPEATS = 3  # The search also ends once this many more starts reach its best matching.
_GUIDANCE = 0.1
_BEYOND_DOUBT = 0.03  # A mean mismatch that chance does not reach.


def match_attributed(
    cost: Floats, src: Graph, dst: Graph, k: int | None, *, regularised: bool = False
) -> tuple[Ints, Floats, Floats]:
    """Return the (k, 2) pairs, their (k,) confidence and the (m, n) soft matrix.

    ``cost`` is (m, n), between nodes. With no ``k``, the count follows the evidence.
    """
    problem = _Problem(cost, src, dst)
    expected = k or max(1, min(cost.shape) * 3 // 4)
    best: Ints = np.empty((0, 2), np.int64)
    lowest, repeats = np.inf, 0
    for guidance in problem.guidance(expected):
        guided = DenseObjective(problem.cost + guidance, problem.src, problem.dst)
        soft = guided.minimise(guided.uniform(expected), expected)
        pairs = problem.settle(strongest(soft, guided.cost, expected), expected)
        repeats += np.array_equal(pairs, best)
        if (value := np.log(problem.mismatch(pairs)[pairs[:, 0], pairs[:, 1]]).mean()) < lowest:
            best, lowest, repeats = pairs, value, 0
        if lowest < np.log(_BEYOND_DOUBT) or repeats == _REPEATS:
            break
    if k is None:
        best = problem.settle(best, None)
    mismatch = problem.mismatch(best)
    objective = DenseObjective(problem.cost + 4 * mismatch, problem.src, problem.dst)
    soft = objective.minimise(as_matrix(best, cost.shape), len(best), regularised=regularised)
    pairs = strongest(soft, mismatch, len(best))
    return pairs, _margins(problem.mismatch(pairs), pairs), soft


class _Problem:
    """Two graphs and their node costs, standardised.

    They are centred, so that a chance match earns nothing, and scaled so that it costs about 1.
    """

    def __init__(self, cost: Floats, src: Graph, dst: Graph) -> None:
        total = src.weights.sum() + dst.weights.sum() or 1
        mean = (
            sum((g.attributes * g.weights).sum((1, 2), keepdims=True) for g in (src, dst)) / total
        )
        attributes = [graph.attributes - mean for graph in (src, dst)]
        energy = sum((a**2 * g.weights).sum() for a, g in zip(attributes, (src, dst), strict=True))
        unit = 4 * energy / sum(cost.shape) + cost.mean() - cost.min() or 1
        self.cost = (cost - cost.mean()) / unit
        self.src = Graph(attributes[0], src.weights / unit)
        self.dst = Graph(attributes[1], dst.weights / unit)

    def guidance(self, k: int) -> Iterator[Floats]:
        """Yield node costs that steer each start: by profiles, by nothing, then by one pair."""
        length = min(_PROFILE_LENGTH, *self.cost.shape)
        distances = squared_distances(_profiles(self.src, length), _profiles(self.dst, length))
        distances = distances / (distances.mean() or 1) + self.cost / (self.cost.std() or 1)
        yield _GUIDANCE * distances
        yield np.zeros(distances.shape)
        count = min(_MOST_ANCHORS, int(_WORK / max(distances.shape) ** 3))
        order = np.argsort(distances, axis=None)[:count]
        for anchor in np.column_stack(np.divmod(order, distances.shape[1])):
            errors, _ = self._edge_errors(anchor[None])
            guidance = _GUIDANCE * errors / (errors.mean() or 1)
            guidance[anchor[0], anchor[1]] = -k
            yield guidance

    def mismatch(self, pairs: Ints) -> Floats:
        """Return (m, n): how much each pair disagrees with ``pairs``, as a share of chance."""
        errors, chance = self._edge_errors(pairs)
        least = self.cost.min()
        unknown = 0.02 * (chance.mean() - least) or 1  # Keeps nodes with no edges at chance.
        return (errors + self.cost - least + unknown) / (chance - least + unknown)

    def settle(self, pairs: Ints, k: int | None) -> Ints:
        """Reassign by ``mismatch`` to a fixed point. With no k, keep pairs far from chance."""
        for _ in range(_SETTLING_ROUNDS):
            mismatch, before = self.mismatch(pairs), pairs
            limit = np.sqrt(np.quantile(mismatch[pairs[:, 0], pairs[:, 1]], 0.25))
            pairs = k_assignment(mismatch - limit, k)
            if not len(pairs) or np.array_equal(pairs, before):
                return before
        return pairs

    def _edge_errors(self, pairs: Ints) -> tuple[Floats, Floats]:
        """Σ (E + E')·(A − B)² over each pair's edges to and from ``pairs``; and of A² + B²."""
        rows, columns = pairs.T
        squares, products = np.zeros(self.cost.shape), np.zeros(self.cost.shape)
        for (a, e), (b, f) in zip(_ends(self.src, rows), _ends(self.dst, columns), strict=True):
            aa, bb = np.square(a).sum(0), np.square(b).sum(0)
            squares += (e * aa).sum(1)[:, None] + e @ bb.T + aa @ f.T + (f * bb).sum(1)
            products += ((e * a) @ b.swapaxes(1, 2) + a @ (f * b).swapaxes(1, 2)).sum(0)
        return squares - 2 * products, squares


def _ends(graph: Graph, nodes: Ints) -> Iterator[tuple[Floats, Floats]]:
    """The attributes and weights of the edges to ``nodes``, and of those from them."""
    yield graph.attributes[:, :, nodes], graph.weights[:, nodes]
    yield graph.attributes[:, nodes].swapaxes(1, 2), graph.weights[nodes].T


def _profiles(graph: Graph, length: int) -> Floats:
    """Describe each node by its strongest edges, out and in, sorted."""
    both = np.concatenate([graph.attributes, graph.attributes.swapaxes(1, 2)])
    return np.hstack(list(np.sort(both, axis=2)[:, :, -length:]))


def _margins(mismatch: Floats, pairs: Ints) -> Floats:
    """How far each pair is ahead of chance and of the best rival in its row or column."""
    rows, columns = pairs.T
    own, others = mismatch[rows, columns], np.minimum(mismatch, 1)
    others[rows, columns] = 1
    return np.clip(1 - own / np.minimum(others.min(1)[rows], others.min(0)[columns]), 0, 1)
