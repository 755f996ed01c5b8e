"""Pairs whose short edges keep their lengths and nearly their directions, as on a jointed outline.

An edge that agrees is rewarded and one that does not costs nothing, so neighbours may part. The
assignment, in which any point may stay unmatched, is graduated (Gold and Rangarajan, 1996).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints, padded
from zacreg.core.kernels import kernel
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.sample import Sample

# Lengths are in the target's spacings.
_CANDIDATES, _EDGES = 20, 7  # For each point.
# An edge's end strays by the first, plus the others' shares of its length.
_NOISE, _STRETCH, _ROTATION = 0.05, 0.1, 0.18
_GATE = 16  # Squared standard deviations, past which an edge earns nothing.
_CHANCE_AREA = 0.6  # About the area in which a point has a neighbour by chance, over 2π.
_LONG = 5.0  # An edge this long counts half: it probably crosses a joint.
_TRAVEL = 0.6  # In radii: how far a part may have swung.
_PAIR_BONUS = 0.3
_INVERSE_TEMPERATURES = np.geomspace(0.5, 4, 16)
_SINKHORN_STEPS = 2  # At each temperature.


@dataclass(frozen=True)
class EdgeMatching:
    pairs: Ints
    """(k, 2), one-to-one."""
    support: Floats
    """The nats that each pair earns from its neighbours."""
    gain: float


class LocalEdges:
    """Each ``moved`` point's candidate partners, and the rewards for edges between candidates."""

    def __init__(self, moved: Floats, dst: Sample) -> None:
        self.count = len(dst)
        self.candidates, squares = dst.tree.nearest(moved, min(_CANDIDATES, len(dst)))
        crowding = np.log(dst.typical_reach / dst.reach)[self.candidates]
        self.gains = _PAIR_BONUS - 1.5 * np.log1p(squares / _TRAVEL**2) - crowding
        near = KDTree(moved).neighbours(_EDGES)[0]
        joined = np.zeros((len(moved),) * 2, bool)
        joined[np.arange(len(moved))[:, None], near] = True
        self.edges = np.ascontiguousarray(np.argwhere(np.triu(joined | joined.T, 1)))
        self.rewards = np.zeros((len(self.edges), *self.candidates.shape[1:] * 2), np.float32)
        points = padded(moved) / dst.spacing, dst.tree.points / dst.spacing
        _reward(*points, self.edges, self.candidates, self.rewards)

    def matched(self) -> EdgeMatching:
        """Return the matching that softassign reaches, with slack for unmatched points."""
        near, columns = self.candidates, np.ones(self.count)
        soft = np.full(near.shape, 1 / near.shape[1], np.float32)
        for beta in _INVERSE_TEMPERATURES:
            odds = np.exp(np.minimum(beta * (self.gains + self._support(soft)), 50))
            for _ in range(_SINKHORN_STEPS):
                rows = 1 / (1 + (odds * columns[near]).sum(axis=1, keepdims=True))
                columns = 1 / (1 + np.bincount(near.ravel(), (odds * rows).ravel(), self.count))
            odds *= columns[near]
            soft += (odds / (1 + odds.sum(axis=1, keepdims=True)) - soft) / 2
        chosen = soft > 0.5
        support = self._support(chosen.astype(np.float32))[chosen]
        pairs = np.column_stack([np.nonzero(chosen)[0], near[chosen]])
        once = np.bincount(pairs[:, 1], minlength=self.count)[pairs[:, 1]] == 1
        gain = float(self.gains[chosen].sum() + support.sum() / 2)
        return EdgeMatching(pairs[once], support[once], gain)

    def _support(self, soft: Floats) -> Floats:
        support = np.zeros_like(soft)
        _gather(self.edges, self.rewards, soft, support)
        return support


@kernel
def _reward(src: Floats, dst: Floats, edges: Ints, candidates: Ints, rewards: Floats) -> None:
    """Fill ``rewards`` (e, c, c), for (e, 2) edges of ``src`` and (m, c) candidates in ``dst``."""
    for e in range(len(edges)):
        i, j = edges[e, 0], edges[e, 1]
        x, y, z = src[j, 0] - src[i, 0], src[j, 1] - src[i, 1], src[j, 2] - src[i, 2]
        length = np.sqrt(x * x + y * y + z * z)
        along, across = _NOISE + _STRETCH * length, _NOISE + _ROTATION * length
        for first in range(candidates.shape[1]):
            for second in range(candidates.shape[1]):
                a, b = np.uint64(candidates[i, first]), np.uint64(candidates[j, second])
                u, v, w = dst[b, 0] - dst[a, 0], dst[b, 1] - dst[a, 1], dst[b, 2] - dst[a, 2]
                if (u - x) ** 2 + (v - y) ** 2 + (w - z) ** 2 > _GATE * across**2:
                    continue  # A cheap lower bound on the miss.
                other = np.sqrt(u * u + v * v + w * w)
                miss = ((other - length) / along) ** 2 + 2 * (
                    length * other - x * u - y * v - z * w
                ) / across**2
                if a != b and miss < _GATE:
                    odds = _CHANCE_AREA / (along * across) * np.exp(-miss / 2)
                    rewards[e, first, second] = np.log1p(odds) / (1 + (length / _LONG) ** 2)


@kernel
def _gather(edges: Ints, rewards: Floats, soft: Floats, support: Floats) -> None:
    """Add to the (m, c) support what each candidate earns from the (m, c) soft pairs."""
    for e in range(len(edges)):
        i, j = edges[e, 0], edges[e, 1]
        for first in range(soft.shape[1]):
            total, share = np.float32(0), soft[i, first]
            for second in range(soft.shape[1]):
                total += rewards[e, first, second] * soft[j, second]
                support[j, second] += rewards[e, first, second] * share
            support[i, first] += total
