"""Pairs for parts that swing on their own, as fingers do, from the warps that left them behind."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.matching.local_edges import EdgeMatching, LocalEdges
from zacreg.models.regression import Observations, Regressor
from zacreg.problem.shapes import Shapes
from zacreg.propose.proposer import WarpStarts
from zacreg.spatial.sample import Sample
from zacreg.transforms import Transform

_MOST, _STARTS = 480, 3  # Points; and warps.
_CHANCE = 1.5  # Nats for each point. Unrelated or noisy sets reach 0.5 to 1.5.
_STRONG, _PART = 2.7, 3  # Nats that a chance pair seldom earns; and such pairs that make a part.
_TRUNK, _TRUNK_NOISE = 1.5, 0.1  # In radii: the trunk's warp leaves out what parts do.
_JOINTS, _PAIR_NOISE = 0.2, 0.12  # In radii; and in spacings.


def short_edges(shapes: Shapes, warps: list[Transform], *, trusted: bool) -> list[WarpStarts]:
    """The matchings near the first few warps, and near the sets as they lie, that beat chance.

    Only the set whose parts lie apart has edges that stay on them, so each takes the lead in turn.
    """
    problem, (src, dst) = shapes.problem, shapes.points
    if problem.dim == 3 or problem.sizes[1] > _MOST or problem.model.smoothness:
        return []
    forth, back = _Lead(src, dst), _Lead(dst, src)
    first = forth.matched(moved := warps[0](src.points))
    rows, cols = first.pairs[first.support > _STRONG].T
    swung = np.linalg.norm(moved[rows] - dst.points[cols], axis=1) > dst.spacing / 2
    if trusted and np.count_nonzero(swung) < _PART:
        return []
    starts, returns = warps[1:_STARTS], []
    if problem.in_place and not problem.init:
        starts.append(lying := problem.as_they_lie())
        returns.append(back.matched(lying.inverse()(dst.points)))
    returns += map(back.reversing, [first, *(forth.matched(x(src.points)) for x in starts)])
    ends = [forth.reversing(x) for x in returns]
    gains = [(end.gain + back.reversing(end).gain) / 2 for end in ends]
    best = ends[int(np.argmax(gains))].pairs
    nats = max(gains) - _CHANCE * problem.sizes[0]
    return [WarpStarts([], "edges", [best], nats)] if nats > 0 else []


class _Lead:
    def __init__(self, src: Sample, dst: Sample) -> None:
        self._dst, self._regressor = dst, Regressor(src.points, None, left_out=0.02)

    def matched(self, moved: Floats) -> EdgeMatching:
        """The pairs near the smooth part of ``moved``, so that a part can undo a wrong swing."""
        trunk = self._fitted(np.arange(len(moved)), moved, _TRUNK, _TRUNK_NOISE)
        return LocalEdges(trunk, self._dst).matched()

    def reversing(self, other: EdgeMatching) -> EdgeMatching:
        """The pairs that follow from a matching of the same sets the other way round."""
        if len(pairs := other.pairs) < 3:
            return replace(other, pairs=pairs[:, ::-1])
        noise = _PAIR_NOISE * self._dst.spacing
        return self.matched(
            self._fitted(pairs[:, 1], self._dst.points[pairs[:, 0]], _JOINTS, noise)
        )

    def _fitted(self, rows: Ints, targets: Floats, width: float, noise: float) -> Floats:
        observed = Observations(rows, targets, np.ones(len(rows)), 0, noise)
        return self._regressor.fit(observed, width).moved
