"""The ways in which a solid can rest on a plane."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, even_directions
from zacreg.spatial.kdtree import KDTree

_WAYS, _BESIDE = 1500, 12  # About 5° apart; a dip narrower than these neighbours holds nothing.
_LEAST_BASIN = 0.005  # The share of all drops that end in a stance worth counting.
_CORNERS = 200


class Resting:
    """A solid topples until its middle can sink no further (Wiegley et al. 1992)."""

    def __init__(self, points: Floats) -> None:
        self.middle = points.mean(axis=0)
        ways = even_directions(_WAYS)
        outermost = np.unique(((points - self.middle) @ even_directions(_CORNERS).T).argmax(axis=0))
        self.corners = points[outermost]
        """Nearly the convex hull's vertices."""
        depths = -((self.corners - self.middle) @ ways.T).min(axis=0)
        around = KDTree(ways).nearest(ways, _BESIDE + 1)[0]
        lower = around[np.arange(_WAYS), depths[around].argmin(axis=1)]
        for _ in range(6):
            lower = lower[lower]
        basins = np.bincount(lower, minlength=_WAYS) / _WAYS
        likeliest = np.argsort(-basins, kind="stable")
        self.stances = ways[likeliest[: max(np.count_nonzero(basins >= _LEAST_BASIN), 1)]]
        """(s, 3): for each way to rest, the likeliest first, the direction that then points up."""

    def tilts(self, ups: Floats) -> Floats:
        """The angles from (p, 3) unit vectors to the nearest stance."""
        return np.arccos(np.clip((ups @ self.stances.T).max(axis=1), -1, 1))
