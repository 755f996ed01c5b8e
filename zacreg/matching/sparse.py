"""The ZAC objective with P restricted to a list of candidate pairs, and E to a list of edges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel
from zacreg.matching.sparse_assignment import SparseAssignment

Side = tuple[Floats, Ints, Ints, Floats]
"""One edge term: the (e,) attributes A and (e + 1,) bounds of each edge's links; and the links'
(l, 2) candidates, as int32, and (l,) attributes B."""


@dataclass(frozen=True)
class Graph:
    """Nodes in space: E is 1 from each to its ``neighbours``, and A is exp(−length² / width²)."""

    nodes: Floats
    neighbours: Ints


class LinkedObjective:
    """F(P) for P given as one number for each candidate pair; ``unary`` is λ1·D, ``weight`` λ2.

    Entry (i, j) of PBPᵀ is a sum over the links of edge (i, j): the ways to pick one candidate
    at each of its ends. The candidates (rows[c], cols[c]) are sorted by row.
    """

    def __init__(
        self, rows: Ints, cols: Ints, unary: Floats, sides: Sequence[Side], weight: float
    ) -> None:
        self._unary, self._weight, self._sides = unary, weight, sides
        self._assignment = SparseAssignment(rows, cols)

    def gradient(self, soft: Floats) -> Floats:
        pairwise = np.zeros(len(soft))
        for side in self._sides:
            _add_gradient(*side, soft, pairwise)
        return self._unary + self._weight * pairwise

    def quartic(self, soft: Floats, vertex: Floats) -> Floats:
        direction, quartic = vertex - soft, np.zeros(5)
        for side in self._sides:
            _add_quartic(*side, soft, direction, quartic)
        quartic *= self._weight
        quartic[:2] += (self._unary * soft).sum(), (self._unary * direction).sum()
        return quartic

    def assign(self, cost: Floats, k: int | None) -> Floats:
        return self._assignment.cheapest(cost, k)


class SparseObjective(LinkedObjective):
    """The objective between two graphs in space."""

    def __init__(
        self,
        rows: Ints,
        cols: Ints,
        unary: Floats,
        graphs: tuple[Graph, Graph],
        width: float,
        weight: float,
    ) -> None:
        sides = (
            _side(rows, graphs[0], graphs[1].nodes[cols], cols, width),
            _side(cols, graphs[1], graphs[0].nodes[rows], rows, width),
        )
        super().__init__(rows, cols, unary, sides, weight)


def _side(own: Ints, graph: Graph, partners: Floats, partner_ids: Ints, width: float) -> Side:
    """Build one edge term, from the node that each candidate has in ``graph`` and its partner."""
    counts = np.bincount(own, minlength=len(graph.nodes))
    starts = np.concatenate([[0], np.cumsum(counts)])
    bounds = np.concatenate([[0], np.cumsum(counts[:, None] * counts[graph.neighbours])])
    edges, links = np.empty(graph.neighbours.size), np.empty(bounds[-1])
    ends = np.empty((bounds[-1], 2), np.int32)
    order = np.argsort(own, kind="stable")
    _link(graph.nodes, graph.neighbours, starts, order, partners, partner_ids, edges, ends, links)
    return np.exp(-edges / width**2), bounds, ends, np.exp(-links / width**2)


@kernel
def _link(
    nodes: Floats,
    neighbours: Ints,
    starts: Ints,
    order: Ints,
    partners: Floats,
    partner_ids: Ints,
    edges: Floats,
    ends: Ints,
    links: Floats,
) -> None:
    """Fill in squared lengths. Two nodes that share a partner are not linked: B's diagonal is 0."""
    edge = link = 0
    for i in range(len(nodes)):
        for slot in range(neighbours.shape[1]):
            j, square = neighbours[i, slot], 0.0
            for axis in range(3):
                square += (nodes[i, axis] - nodes[j, axis]) ** 2
            edges[edge], edge = square, edge + 1
            for first in range(starts[i], starts[i + 1]):
                for second in range(starts[j], starts[j + 1]):
                    c, d = order[first], order[second]
                    square = np.inf if partner_ids[c] == partner_ids[d] else 0.0
                    for axis in range(3):
                        square += (partners[c, axis] - partners[d, axis]) ** 2
                    ends[link, 0], ends[link, 1], links[link], link = c, d, square, link + 1


@kernel
def _add_gradient(
    edges: Floats, bounds: Ints, ends: Ints, links: Floats, soft: Floats, gradient: Floats
) -> None:
    for edge in range(len(edges)):
        residual = -edges[edge]
        for link in range(bounds[edge], bounds[edge + 1]):
            residual += soft[ends[link, 0]] * links[link] * soft[ends[link, 1]]
        for link in range(bounds[edge], bounds[edge + 1]):
            c, d = ends[link, 0], ends[link, 1]
            gradient[c] += 2 * residual * links[link] * soft[d]
            gradient[d] += 2 * residual * links[link] * soft[c]


@kernel
def _add_quartic(
    edges: Floats,
    bounds: Ints,
    ends: Ints,
    links: Floats,
    soft: Floats,
    direction: Floats,
    quartic: Floats,
) -> None:
    for edge in range(len(edges)):
        r0, r1, r2 = -edges[edge], 0.0, 0.0
        for link in range(bounds[edge], bounds[edge + 1]):
            c, d = ends[link, 0], ends[link, 1]
            r0 += links[link] * soft[c] * soft[d]
            r1 += links[link] * (soft[c] * direction[d] + direction[c] * soft[d])
            r2 += links[link] * direction[c] * direction[d]
        quartic[0] += r0 * r0
        quartic[1] += 2 * r0 * r1
        quartic[2] += r1 * r1 + 2 * r0 * r2
        quartic[3] += 2 * r1 * r2
        quartic[4] += r2 * r2
