"""The matcher for large sparse graphs: ZAC on a few candidates a node, which spread along edges.

The first candidates are nodes with like profiles. Each matching then proposes its neighbours'
pairs, as in percolation graph matching (Yartseva and Grossglauser 2013). E is 1 on the edges.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.matching.frank_wolfe import frank_wolfe
from zacreg.matching.graph import nearest_rows
from zacreg.matching.sparse import LinkedObjective, Side

Sparse = Any
"""A SciPy CSR array."""

_CANDIDATES, _PROFILE_LENGTH = 3, 6
_ROUNDS, _STEPS, _TOLERANCE = 40, 5, 1e-3
_LIKELY = 0.5  # The share of a pair's edges, by their squares, that must agree.


def match_sparse(
    src: Sparse, dst: Sparse, cost: Floats | None, k: int | None
) -> tuple[Ints, Floats]:
    """Return the pairs and their confidence, from (m, m) and (n, n) edges and (m, n) node costs."""
    unit = np.sqrt(np.square(np.r_[src.data, dst.data, 0]).mean()) or 1
    src, dst = src / unit, dst / unit
    first = _first_candidates(src, dst, cost)
    candidates, best, support, agreement = first, first[:0], -1.0, np.empty(0)
    for _ in range(_ROUNDS):
        unary = np.zeros(len(candidates)) if cost is None else cost[tuple(candidates.T)] / unit**2
        pairs = _chosen(src, dst, candidates, unary)
        shared, total = _agreement(src, dst, pairs)
        if shared.sum() <= support * (1 + _TOLERANCE):
            break
        best, support, agreement = pairs, shared.sum(), shared / (total + 1e-300)
        anchors = pairs[shared > 0]
        candidates = np.unique(np.vstack([first, anchors, _witnessed(src, dst, anchors)]), axis=0)
    count = k or max(int(np.count_nonzero(agreement > _LIKELY)), 1)
    if (missing := count - len(best)) > 0:  # Nothing speaks for these, but k is obeyed.
        free = [
            np.setdiff1d(np.arange(x.shape[0]), matched)
            for x, matched in zip((src, dst), best.T, strict=True)
        ]
        best = np.vstack([best, np.column_stack([nodes[:missing] for nodes in free])])
        agreement = np.r_[agreement, np.zeros(missing)]
    kept = np.argsort(-agreement, kind="stable")[:count]
    kept = kept[np.argsort(best[kept, 0])]
    return best[kept], agreement[kept]


def _first_candidates(src: Sparse, dst: Sparse, cost: Floats | None) -> Ints:
    if cost is None:
        near = nearest_rows(_profiles(src), _profiles(dst), _CANDIDATES)
    else:
        near = np.array([np.argsort(row, kind="stable")[:_CANDIDATES] for row in cost])
    return np.column_stack([np.arange(len(near)).repeat(near.shape[1]), near.ravel()])


def _profiles(graph: Sparse) -> Floats:
    """Describe each node by its strongest edges and its neighbours' largest sums, sorted."""
    strengths, parts = abs(graph).sum(axis=0) + abs(graph).sum(axis=1), []
    for edges in (graph, graph.T.tocsr()):
        rows = np.arange(edges.shape[0]).repeat(np.diff(edges.indptr))
        slots = np.arange(edges.nnz) - edges.indptr[rows]
        for values in (edges.data, strengths[edges.indices] / (strengths.mean() or 1) / 4):
            ordered, kept = values[np.lexsort((-values, rows))], slots < _PROFILE_LENGTH
            parts.append(np.zeros((edges.shape[0], _PROFILE_LENGTH)))
            parts[-1][rows[kept], slots[kept]] = ordered[kept]
    return np.hstack(parts)


def _chosen(src: Sparse, dst: Sparse, candidates: Ints, unary: Floats) -> Ints:
    """ZAC's one-to-one choice among the (c, 2) candidates, which are sorted by row."""
    rows, cols = np.ascontiguousarray(candidates.T)
    src_edges, dst_edges = src[rows][:, rows], dst[cols][:, cols]
    linked = np.column_stack(src_edges.multiply(dst_edges).nonzero())
    # A candidate without a link gains nothing, and would only lengthen the assignments' paths.
    useful, places = np.unique(linked, return_inverse=True)
    if not len(useful):
        return candidates[:0]
    linked, rows, cols = places.reshape(-1, 2).astype(np.int32), rows[useful], cols[useful]
    src_edges, dst_edges = src_edges[useful][:, useful], dst_edges[useful][:, useful]
    sides = [_side(linked, rows, src_edges, dst_edges), _side(linked, cols, dst_edges, src_edges)]
    objective = LinkedObjective(rows, cols, unary[useful], sides, 1.0)
    start = 1 / np.maximum(np.bincount(rows)[rows], np.bincount(cols)[cols])
    k = int(start.sum())
    soft = frank_wolfe(objective, start, k, max_steps=_STEPS, tolerance=_TOLERANCE).soft
    return candidates[useful[objective.assign(-soft, None) > 0]]


def _side(linked: Ints, nodes: Ints, own: Sparse, other: Sparse) -> Side:
    """The (l, 2) links, grouped by the edge between their ``nodes``."""
    edges = nodes[linked] @ [nodes.max() + 1, 1]
    order = np.argsort(edges, kind="stable")
    linked, starts = linked[order], np.unique(edges[order], return_index=True)[1]
    own, other = (np.ravel(x[linked[:, 0], linked[:, 1]]) for x in (own, other))
    return own[starts], np.append(starts, len(linked)), linked, other


def _agreement(src: Sparse, dst: Sparse, pairs: Ints) -> tuple[Floats, Floats]:
    """Σ 2·A·B and Σ A² + B², over each pair's edges to and from the other pairs."""
    a, b = (x[nodes][:, nodes] for x, nodes in zip((src, dst), pairs.T, strict=True))
    shared, total = 2 * a.multiply(b), a.power(2) + b.power(2)
    return shared.sum(axis=0) + shared.sum(axis=1), total.sum(axis=0) + total.sum(axis=1)


def _witnessed(src: Sparse, dst: Sparse, pairs: Ints) -> Ints:
    """List for each node the partners with most witnesses: matched pairs that neighbour both."""
    a, b = abs(src).sign(), abs(dst).sign()  # Adjacency matrices.
    rows, cols = pairs.T
    votes = (a[:, rows] @ b[:, cols].T + a[rows].T @ b[cols]).tocoo()
    # Among equals, those whose edges are as strong come first.
    sums = [abs(x).sum(axis=0) + abs(x).sum(axis=1) for x in (src, dst)]
    order = np.lexsort((np.abs(sums[0][votes.row] - sums[1][votes.col]), -votes.data, votes.row))
    ranked = np.column_stack([votes.row, votes.col])[order]
    return ranked[np.arange(len(order)) - np.searchsorted(ranked[:, 0], ranked[:, 0]) < _CANDIDATES]
