"""ZAC between two graphs of distances along a surface, which bending leaves alone."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel
from zacreg.matching.assignment import as_matrix, k_assignment
from zacreg.matching.dense import DenseObjective, strongest
from zacreg.matching.frank_wolfe import frank_wolfe
from zacreg.matching.graph import Graph, squared_distances

# Lengths are in node radii.
_WIDTH = 6.0  # Of A. Shorter edges would be mostly noise; longer ones cross short cuts.
_NODE_WEIGHT = 2.0  # λ1 / λ2.
_STEPS = 2  # Of Frank-Wolfe. The alternation goes on from a better cost than more steps would.
_RINGS = 12
_STRETCH = 0.25  # By how much paths differ between two poses of one surface.
_NEIGHBOURHOOD = 4.0


class IntrinsicGraphs:
    """The nodes of two surfaces, from their (m, m) and (n, n) geodesic distances in node radii."""

    def __init__(self, src: Floats, dst: Floats) -> None:
        self.src, self.dst = (src + src.T) / 2, (dst + dst.T) / 2
        self._graphs = _graph(self.src), _graph(self.dst)

    def context_cost(self) -> Floats:
        """Return the (m, n) distances between nodes' geodesic histograms, about 1 at random.

        It is a shape context that no rotation or bend changes, and needs both surfaces whole.
        """
        span = self.src.max()
        rings = np.linspace(0, span, _RINGS + 1)[1:, None, None]
        src, dst = (
            np.clip(0.5 + (rings - lengths) * _RINGS / span, 0, 1).mean(axis=2).T
            for lengths in (self.src, self.dst)
        )
        cost = np.sqrt(squared_distances(src, dst))
        return cost / (np.median(cost) or 1)

    def bearing_cost(self, settled: Ints, weights: Floats) -> Floats:
        """Return (m, n), from 0 to 1: how nodes differ in their geodesics to (s, 2) pairs.

        These carry left and right out from the trunk to the limbs.
        """
        src, dst = (
            np.ascontiguousarray(lengths[:, nodes], np.float32)
            for lengths, nodes in zip((self.src, self.dst), settled.T, strict=True)
        )
        cost = np.empty((len(src), len(dst)))
        _bearings(src, dst, weights.astype(np.float32) + 1e-6, cost)
        return cost

    def pairs(self, cost: Floats, k: int) -> Ints:
        """The k pairs that ZAC keeps, given the (m, n) cost between nodes."""
        objective = DenseObjective(_NODE_WEIGHT * cost, *self._graphs)
        start = as_matrix(k_assignment(cost, k), cost.shape)
        return strongest(frank_wolfe(objective, start, k, max_steps=_STEPS).soft, cost, k)

    def agreement(self, pairs: Ints) -> Floats:
        """Rate each pair from 0 to 1, by how well it keeps its distances to good pairs near it."""
        src, dst = self.src[np.ix_(*pairs.T[[0, 0]])], self.dst[np.ix_(*pairs.T[[1, 1]])]
        shorter = np.minimum(src, dst)
        near = np.exp(-np.square(shorter / _NEIGHBOURHOOD)) * (shorter > 0)
        kept = near * np.exp(-np.square((src - dst) / (1 + _STRETCH * shorter)))
        weights = np.ones(len(pairs))
        for _ in range(3):
            weights = np.square(kept @ weights / (near @ weights + 0.1))
        return weights / (weights.max() or 1)


def _graph(lengths: Floats) -> Graph:
    weights = (lengths > 0) / np.maximum(lengths, 1)
    return Graph(np.exp(-np.minimum(np.square(lengths / _WIDTH), 50))[None], weights)


@kernel
def _bearings(src: Floats, dst: Floats, weights: Floats, cost: Floats) -> None:
    """src (m, s) and dst (n, s) are distances to s settled pairs; near ones count most."""
    one, two, stretch = np.float32(1), np.float32(2), np.float32(_STRETCH**2)
    for i in range(len(src)):
        for a in range(len(dst)):
            total = mass = np.float32(0)
            for s in range(len(weights)):
                nearness = one / (min(src[i, s], dst[a, s]) + two) ** 2
                miss = (src[i, s] - dst[a, s]) ** 2 * nearness
                total += weights[s] * nearness * miss / (miss + stretch)
                mass += weights[s] * nearness
            cost[i, a] = total / mass
