"""How often a point lands within a distance of a partner that was drawn at random."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints

_FEWEST_SOURCES = 10


class Coincidence:
    """α(r): the share of (place, target) couples within r, a place's own partner left out.

    It is counted, so planes, clumps, pixel grids and repeated points set their own chance. Below
    the closest few couples it falls as a power of r: the dimension that the next few show.
    """

    def __init__(
        self, places: Floats, targets: Floats, partners: Ints, numbers: Ints, most: int
    ) -> None:
        """The (n, d) targets have ``numbers``, by which the (k, d) places name their partners.

        Both are in random order, and ``most`` of each are counted.
        """
        from scipy.spatial.distance import cdist

        # From opposite ends, so that few couples are a pair's own.
        rows, columns = slice(most), slice(-most, None)
        table = cdist(places[rows], targets[columns], "sqeuclidean") + 1e-300
        others = partners[rows, None] != numbers[columns]
        table[~others] = np.inf
        squares = np.sort(table, axis=None)[: np.count_nonzero(others)]
        # A count is only as sure as the number of places, and of targets, that it comes from.
        nearest = [np.sort(table.min(axis)) for axis in (0, 1)]
        reach = max(own[min(_FEWEST_SOURCES, len(own) // 4)] for own in nearest)
        first = max(min(most // 6, len(squares) // 4), squares.searchsorted(reach, "right"))
        ranks = np.minimum(first << np.arange(13), len(squares))
        self._radii, shares = np.log(squares[ranks - 1]) / 2, np.log(ranks / len(squares))
        growth = (self._radii[2] - self._radii[0]) / (shares[2] - shares[0] or 1)
        self._dimension = 1 / min(max(growth, 1 / places.shape[1]), 1)
        sources = [own.searchsorted(squares[ranks - 1], "right") for own in nearest]
        self._shares = shares + np.log1p(2 / np.sqrt(np.minimum(*sources)))

    def log_share(self, radii: Floats) -> Floats:
        """The log of α, taken two standard errors high."""
        logs = np.log(radii)
        below = self._dimension * np.minimum(logs - self._radii[0], 0)
        return np.interp(logs, self._radii, self._shares) + below
