"""The published step: ZAC on rotation-invariant shape contexts, with k = 0.5·min(m, n).

No pose is known here, so it is the graphs' edges that tell like-looking points apart.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.matching.dense import DenseObjective, strongest
from zacreg.matching.graph import point_subgraphs
from zacreg.matching.removal import solve_with_removal
from zacreg.models.poses import pose_of, scales_of
from zacreg.problem.pyramid import Pyramid
from zacreg.propose.proposer import Attempt, Starts
from zacreg.spatial.shape_context import shape_context_cost

_NODES = 120  # A Frank-Wolfe step costs the cube of this.
_UNARY_WEIGHT = 10.0  # The paper's λ1, with λ2 = 1.
_REMOVALS = 2  # Solves; later ones hardly change a pose that is refined afterwards.
_TOLERANCE = 1e-2


def shape_contexts(pyramid: Pyramid) -> Iterator[Attempt]:
    """Propose the similarity that fits the matches between shape contexts."""
    problem, model = pyramid.problem, pyramid.model

    def run() -> list[Starts]:
        # A sample holds every landmark, and there may be thousands.
        src, dst = (sample.points[:_NODES] for sample in problem.samples(_NODES))
        rows, columns = matched_by_shape(src, dst).T
        # Some pairs are wrong: reweighted least squares, with Geman-McClure weights.
        weights = np.ones(len(rows))
        for _ in range(4):
            start = model.similarity.fit(
                src[rows], dst[columns], weights, free_scale=model.may_scale
            )
            squares = np.square(start(src[rows]) - dst[columns]).sum(axis=1)
            weights = (1 + squares / (np.median(squares) + 1e-18)) ** -2
        change = abs(np.log(scales_of(pose_of(start))[0] / model.unit_scale))
        if model.may_keep_scale and change < 0.2:
            start = model.fit(src[rows], dst[columns], weights, free_scale=False)
        return [Starts(model.poses(start))]

    yield Attempt(run, cost=6 + 25 * min(1, problem.sizes[1] / _NODES) ** 2, promise=0.02)


def matched_by_shape(src: Floats, dst: Floats) -> Ints:
    """Return the (k, 2) one-to-one rows that ZAC matches between (m, d) and (n, d) points."""
    graphs, k = (point_subgraphs(src), point_subgraphs(dst)), max(min(len(src), len(dst)) // 2, 3)

    def objective_among(rows: Ints, columns: Ints) -> DenseObjective:
        cost = shape_context_cost(src[rows], dst[columns], invariant=True)
        return DenseObjective(_UNARY_WEIGHT * cost, graphs[0](rows), graphs[1](columns))

    shape = len(src), len(dst)
    soft = solve_with_removal(objective_among, shape, k, rounds=_REMOVALS, tolerance=_TOLERANCE)
    return strongest(soft, np.zeros(shape), k)
