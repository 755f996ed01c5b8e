"""Proposed pairs, in the two sets' own frames."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints, spread
from zacreg.core.memo import lazy
from zacreg.pointset import PointSet
from zacreg.spatial.coincidence import Coincidence

_EXACT = 1e-7  # In radii: about what single precision keeps.
_MOST_ROUNDING = 3e-3  # In radii. Rounder numbers are those of a design or a grid, and exact.


@dataclass(frozen=True, eq=False)
class Pairs:
    """Row c of ``src`` is proposed for row c of ``dst``. Both are (n, d)."""

    src: Floats
    dst: Floats
    ends: Ints
    """(n, 2): a number for each distinct point, which rival pairs share."""
    least_sigma: float
    """The noise that rounding alone gives."""

    @classmethod
    def of(cls, src: PointSet, dst: PointSet, ends: Ints) -> Pairs:
        points = src.points.take(ends[:, 0], axis=0), dst.points.take(ends[:, 1], axis=0)
        return cls(*points, ends, min(rounding_of(src), rounding_of(dst)))

    def __len__(self) -> int:
        return len(self.ends)

    @lazy
    def has_rivals(self) -> bool:
        """Whether a point comes in several pairs."""
        return any(np.bincount(column).max() > 1 for column in self.ends.T)

    @lazy
    def targets(self) -> Ints:
        """A pair for each distinct point of ``dst``."""
        if not self.has_rivals:
            return np.arange(len(self))
        return np.sort(np.unique(self.ends[:, 1], return_index=True)[1])

    def coincidence(self, moved: Floats, most: int = 128) -> Coincidence:
        """The chance that ``src``, at its (n, d) moved places, meets other partners."""
        numbers = self.ends[:, 1], self.ends[self.targets, 1]
        return Coincidence(moved, self.dst.take(self.targets, axis=0), *numbers, most)

    def one_to_one(self, ranked: Ints) -> Ints:
        """The places, among the ``ranked`` pairs, of those that share no point with an earlier."""
        kept = np.arange(len(ranked))
        for column in self.ends.T if self.has_rivals else ():
            kept = kept[np.sort(np.unique(column[ranked[kept]], return_index=True)[1])]
        return kept


def rounding_of(points: PointSet) -> float:
    """The σ, in radii, of coordinates that were cut to whole pixels or to a few decimals.

    Without it, pairs that happen to round alike would pass for exact, and the rest for blunders.
    """
    given = points.given[points.rows[spread(len(points), 32)]]
    steps = 10.0 ** -np.arange(8)
    steps = steps[steps > _EXACT * points.size]
    multiples = given.reshape(-1, 1) / steps
    whole = (np.abs(multiples - multiples.round()) < 1e-3).all(axis=0)
    step = steps[whole].max(initial=0) / points.size
    least = _EXACT + np.spacing(np.abs(points.centre).max()) / points.size
    return float(max(least, min(step / 6**0.5, _MOST_ROUNDING)))
