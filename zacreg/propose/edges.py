"""Pairs for articulated parts, such as fingers, that a smooth warp has left behind."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.matching.local_edges import EdgeMatching, LocalEdges
from zacreg.models.regression import Observations, Regressor
from zacreg.problem.shapes import WarpPyramid
from zacreg.propose.proposer import WarpStarts
from zacreg.spatial.sample import Sample
from zacreg.transforms import Transform

_MOST_POINTS, _STARTS = 480, 3
_CHANCE = 1.5  # Nats for each point. Unrelated or noisy sets reach 0.5 to 1.5.
_STRONG, _PART = 2.7, 3  # Nats that a chance pair seldom earns; and such pairs that make a part.
_TRUNK_WIDTH, _TRUNK_NOISE = 1.5, 0.1  # In radii: the trunk's warp leaves out what parts do.
_JOINT_WIDTH, _PAIR_NOISE = 0.2, 0.12  # In radii; and in spacings.


def short_edges(shapes: WarpPyramid, warps: list[Transform], *, trusted: bool) -> list[WarpStarts]:
    """Propose the best matching of short edges near the first few warps, if it beats chance.

    The sets as they lie are a start too. Only the set whose parts lie apart has edges that stay on
    them, so the matching is made in both directions.
    """
    problem, (src, dst) = shapes.problem, shapes.points
    if problem.dim == 3 or problem.sizes[1] > _MOST_POINTS or problem.model.smoothness:
        return []
    forward, backward = _OneWay(src, dst), _OneWay(dst, src)
    first = forward.matched(moved := warps[0](src.points))
    rows, cols = first.pairs[first.support > _STRONG].T
    swung = np.linalg.norm(moved[rows] - dst.points[cols], axis=1) > dst.spacing / 2
    if trusted and np.count_nonzero(swung) < _PART:
        return []
    starts, reverses = warps[1:_STARTS], []
    if problem.in_place and not problem.init:
        starts.append(lying := problem.as_they_lie())
        reverses.append(backward.matched(lying.inverse()(dst.points)))
    reverses += map(backward.reversing, [first, *(forward.matched(x(src.points)) for x in starts)])
    ends = [forward.reversing(x) for x in reverses]
    gains = [(end.gain + backward.reversing(end).gain) / 2 for end in ends]
    best = ends[int(np.argmax(gains))].pairs
    nats = max(gains) - _CHANCE * problem.sizes[0]
    return [WarpStarts([], "edges", [best], nats)] if nats > 0 else []


class _OneWay:
    """Matches the edges of one set to those of the other."""

    def __init__(self, src: Sample, dst: Sample) -> None:
        self._dst, self._regressor = dst, Regressor(src.points, None, left_out=0.02)

    def matched(self, moved: Floats) -> EdgeMatching:
        """Match from the smooth part of ``moved``, so that a part can undo a wrong swing."""
        trunk = self._fitted(np.arange(len(moved)), moved, _TRUNK_WIDTH, _TRUNK_NOISE)
        return LocalEdges(trunk, self._dst).matched()

    def reversing(self, other: EdgeMatching) -> EdgeMatching:
        """Match from the warp that fits a matching in the opposite direction."""
        if len(pairs := other.pairs) < 3:
            return replace(other, pairs=pairs[:, ::-1])
        noise = _PAIR_NOISE * self._dst.spacing
        return self.matched(
            self._fitted(pairs[:, 1], self._dst.points[pairs[:, 0]], _JOINT_WIDTH, noise)
        )

    def _fitted(self, rows: Ints, targets: Floats, width: float, noise: float) -> Floats:
        observed = Observations(rows, targets, np.ones(len(rows)), 0, noise)
        return self._regressor.fit(observed, width).moved
