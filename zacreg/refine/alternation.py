"""The default method's alternation of sparse ZAC correspondence and a closed-form fit."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, padded, ranked
from zacreg.matching.frank_wolfe import frank_wolfe
from zacreg.matching.sparse import Graph, SparseObjective
from zacreg.matching.sparse_assignment import SparseAssignment
from zacreg.models.poses import pose_of
from zacreg.problem import Fit, Problem
from zacreg.problem.recorder import Recorder
from zacreg.refine.features import pair_costs
from zacreg.spatial.kdtree import KDTree
from zacreg.transforms import AffineTransform, Transform

_MAX_ITERATIONS = 20
_EDGES = 3  # From each node.
_PAIRWISE_WEIGHT = 0.5  # λ2, with D in nats: neighbours that agree settle near ties, no more.
_HOPELESS = 4.0  # The cost, in nats, past which a candidate is not worth listing.
_MOST_SUITORS = 12  # For one point of dst. The links of its edges grow with the square of this.
_STEPS, _TOLERANCE = 1, 1e-3  # For Frank-Wolfe, which starts next to its answer.


class Pricing(Protocol):
    """What a correspondence needs: the target's points, and the price of each pair."""

    dst: KDTree
    rows: tuple[Ints, Ints]
    """Where both ends of the pairs stand in the problem's points. Landmarks come first in both."""

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        """The log-odds against each pair, given its squared distance."""


class Stage(Pricing, Protocol):
    """The points that an alternation works on, and how it prices and fits their pairs."""

    src: Floats
    information: Floats | None
    """(f, f) in the model's basis: the last linear fit's JᵀWJ over its residuals' variance."""

    @property
    def tolerance(self) -> float:
        """A movement too small to matter."""

    def fit(self, transform: Transform, pairs: Ints) -> Transform: ...

    def polish(self, transform: Transform) -> Transform:
        """The last refinement, on more points than were matched."""

    def inliers(self, transform: Transform) -> tuple[Mask, Mask] | None:
        """``Fit.inliers``."""


class Correspondence(NamedTuple):
    pairs: Ints
    """(k, 2), one-to-one: P, rounded."""
    candidates: Ints
    """(l, 2): where P is free to be above 0."""
    soft: Floats
    """(l,): P there."""

    def entries(self) -> tuple[Ints, Floats]:
        """All of P: landmarks, and pairs that were added beyond the candidates, have 1."""
        keys = [1j * x[:, 0] + x[:, 1] for x in (self.pairs, self.candidates)]
        added = self.pairs[~np.isin(keys[0], keys[1])]
        return np.vstack([self.candidates, added]), np.r_[self.soft, np.ones(len(added))]


def alternate(problem: Problem, stage: Stage, transform: Transform) -> Fit:
    """Match and fit in turn, until the matched points stop moving.

    The fit always rests on the likely pairs. A set ``k`` only chooses the matches that are
    reported: fewer would starve the fit, and more would force wrong pairs on it.
    """
    history, converged = [], False
    moved = transform(stage.src)
    record = Recorder(problem, stage.src, stage.dst.points[:, : problem.dim], transform)
    for _ in range(problem.options.max_iterations or _MAX_ITERATIONS):
        problem.report("matching", 0.9)
        found = _correspondence(problem, stage, transform, moved, None)
        pairs = found.pairs
        transform = stage.fit(transform, pairs)
        if record:
            record.add(*found.entries(), transform, "features" if problem.features else "distances")
        before, moved = moved, transform(stage.src)
        gaps = moved[pairs[:, 0]] - stage.dst.points[pairs[:, 1], : problem.dim]
        history.append(float(np.linalg.norm(gaps, axis=1).mean()))
        converged = np.linalg.norm((moved - before)[pairs[:, 0]], axis=1).mean() <= stage.tolerance
        if converged:
            break
    problem.report("polishing", 0.95)
    transform = stage.polish(transform)
    if problem.k is not None:
        pairs = correspond(problem, stage, transform, transform(stage.src), problem.k)
    pairs = np.column_stack([stage.rows[0][pairs[:, 0]], stage.rows[1][pairs[:, 1]]])
    inliers = stage.inliers(transform) if problem.k is None else None
    if inliers:
        # The polish may have shown that a part has moved. Landmarks come first, and stay.
        kept = inliers[0][pairs[:, 0]] | (np.arange(len(pairs)) < len(problem.landmarks))
        pairs = pairs[kept] if kept.mean() > 0.25 and kept.sum() > problem.dim else pairs
        inliers[0][pairs[:, 0]] = inliers[1][pairs[:, 1]] = True
    model, uncertainty = problem.model, None
    if stage.information is not None and isinstance(transform, AffineTransform):
        uncertainty = model.uncertainty(transform, stage.information, problem.dst.frame)
    at_bounds = model.bounds.reached(pose_of(transform)) if model.bounds else ()
    trace = record.trace()
    return Fit(transform, pairs, converged, tuple(history), inliers, uncertainty, at_bounds, trace)


def correspond(
    problem: Problem, stage: Pricing, transform: Transform, moved: Floats, k: int | None
) -> Ints:
    """One-to-one pairs of the stage's points: the landmarks, and ZAC's choice among the rest."""
    return _correspondence(problem, stage, transform, moved, k).pairs


def _correspondence(
    problem: Problem, stage: Pricing, transform: Transform, moved: Floats, k: int | None
) -> Correspondence:
    pinned = len(problem.landmarks)
    # Where partners are plenty, points seldom compete for them, and two candidates are enough.
    near, squares = stage.dst.nearest(moved, 3 if len(stage.dst.points) < 3 * len(moved) else 2)
    near[:pinned] = -1
    rows, slots = np.nonzero(near >= pinned)
    listed = np.column_stack([rows, near[rows, slots]])
    cost = stage.cost(transform, listed, squares[rows, slots])
    if problem.features:
        ends = np.column_stack([stage.rows[0][listed[:, 0]], stage.rows[1][listed[:, 1]]])
        cost = cost + pair_costs(problem, ends, cost)
    if k is None:
        listed, cost = listed[cost < _HOPELESS], cost[cost < _HOPELESS]
    if len(listed) and np.bincount(listed[:, 1]).max() > _MOST_SUITORS:
        order = np.lexsort((cost, listed[:, 1]))
        ranks = np.arange(len(order)) - np.searchsorted(listed[order, 1], listed[order, 1])
        kept = np.sort(order[ranks < _MOST_SUITORS])
        listed, cost = listed[kept], cost[kept]
    wanted = None if k is None else k - pinned
    pairs = np.repeat(np.arange(pinned), 2).reshape(-1, 2)
    soft: Floats = np.zeros(len(listed))
    if len(listed) and wanted != 0:
        regularised = problem.options.method == "zacr"
        chosen, soft = _solved(moved, stage.dst.points, listed, cost, wanted, regularised)
        pairs = np.concatenate([pairs, listed[chosen]])
    fewest = min(problem.dim + 1, len(moved), len(stage.dst.points))
    return Correspondence(completed(pairs, moved, stage.dst.points, k or fewest), listed, soft)


def sparse_zac(
    moved: Floats, dst: Floats, listed: Ints, cost: Floats, wanted: int | None, regularised: bool
) -> Mask:
    """Which listed pairs ZAC keeps. Unless ``wanted`` is set, k is the number of likely pairs."""
    return _solved(moved, dst, listed, cost, wanted, regularised)[0]


def _solved(
    moved: Floats, dst: Floats, listed: Ints, cost: Floats, wanted: int | None, regularised: bool
) -> tuple[Mask, Floats]:
    """``sparse_zac``, and the soft P at the listed pairs that it was rounded from."""
    (src_nodes, rows), (dst_nodes, cols) = (np.unique(end, return_inverse=True) for end in listed.T)
    graphs, lengths = [], []
    for nodes in (moved[src_nodes], dst[dst_nodes]):
        neighbours, squares = KDTree(nodes).neighbours(_EDGES)
        graphs.append(Graph(padded(nodes), neighbours))
        lengths.append(float(np.sqrt(ranked(squares.ravel()))) if squares.size else 0.0)
    width = 2 * max(lengths) or 1.0
    objective = SparseObjective(rows, cols, cost, (graphs[0], graphs[1]), width, _PAIRWISE_WEIGHT)
    start = objective.assign(cost, wanted)
    k = int(start.sum())
    soft = frank_wolfe(
        objective, start, k, regularised=regularised, max_steps=_STEPS, tolerance=_TOLERANCE
    ).soft
    if regularised and wanted is None:
        k = round(soft.sum())
    if soft.sum() != k or (soft % 1).any():
        return SparseAssignment(rows, cols).cheapest(-soft, k) > 0, soft
    return soft > 0, soft


def completed(pairs: Ints, moved: Floats, dst: Floats, k: int) -> Ints:
    """Add the closest free pairs until there are k, where the candidates did not reach."""
    while len(pairs) < k:
        free_src = np.delete(np.arange(len(moved)), pairs[:, 0])
        free_dst = np.delete(np.arange(len(dst)), pairs[:, 1])
        near, squares = KDTree(dst[free_dst]).nearest(moved[free_src], 1)
        order = np.argsort(squares[:, 0])
        order = order[np.sort(np.unique(near[order, 0], return_index=True)[1])]
        if len(order) < (k - len(pairs)) / 16:  # Far apart, all want the same few partners.
            order = np.argsort(squares[:, 0])[: len(free_dst)]
            near[order, 0] = np.argsort(KDTree(moved).nearest(dst[free_dst], 1)[1][:, 0])[
                : len(order)
            ]
        more = np.column_stack([free_src[order], free_dst[near[order, 0]]])
        pairs = np.concatenate([pairs, more[: k - len(pairs)]])
    return pairs
