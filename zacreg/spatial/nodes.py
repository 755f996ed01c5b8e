"""Evenly spread points of a set, with the directions in which it runs on from each."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel
from zacreg.core.memo import lazy
from zacreg.spatial.sample import Sample

_STRAY = 4.0  # In typical neighbourhood radii: a point with a wider one is no part of a shape.
_EDGES = {2: 2, 3: 6}  # Enough to span a curve in the plane, or a surface in space.


class Nodes(Sample):
    """A farthest-point sample (Eldar et al. 1997): every prefix of it is even too."""

    @lazy
    def edges(self) -> Ints:
        """(n, k): the neighbours along the shape."""
        return self.neighbours[:, : _EDGES[self.points.shape[1]]]

    @lazy
    def tensors(self) -> Floats:
        return self.tensors_at(self.points)

    def tensors_at(self, places: Floats) -> Floats:
        """(n, d, d) orientation tensors, mean(u·uᵀ) over unit edges u, with the nodes at ``places``.

        That is t·tᵀ on a curve, (I − n·nᵀ)/2 on a surface and about I/d in a volume.
        """
        ways = places[self.edges] - places[:, None]
        ways /= np.sqrt(np.square(ways).sum(axis=2, keepdims=True) * ways.shape[1]) + 1e-100
        return ways.transpose(0, 2, 1) @ ways

    @lazy
    def rank(self) -> int:
        """1 for a curve, 2 for a surface or a filled area, 3 for a volume."""
        rank = round(1 / (np.median(np.square(self.tensors).sum(axis=(1, 2))) + 0.01))
        return min(rank, self.points.shape[1])

    def first(self, count: int) -> Nodes:
        kept = self.__dict__.setdefault("_prefixes", {len(self): self})
        return kept.setdefault(min(count, len(self)), Nodes(self.points[:count], self.rows[:count]))


def nodes_of(sample: Sample, count: int) -> Nodes:
    """Where some points must be left out, strays go first: they would all be the farthest."""
    gaps = np.full(len(sample), np.inf)
    if len(sample) > count:
        gaps[sample.reach > _STRAY * sample.typical_reach] = 0
    order = np.empty(min(count, np.count_nonzero(gaps)), np.int64)
    _farthest_first(np.ascontiguousarray(sample.tree.points.T), gaps, order)
    return Nodes(sample.points[order], sample.rows[order])


@kernel
def _farthest_first(columns: Floats, squares: Floats, order: Ints) -> None:
    """``columns`` (3, n); ``squares`` (n,), to the nearest point that is in ``order`` already."""
    for slot in range(len(order)):
        at, most = 0, -1.0
        for i in range(len(squares)):
            if squares[i] > most:
                at, most = i, squares[i]
        order[slot], x, y, z = at, columns[0, at], columns[1, at], columns[2, at]
        for i in range(len(squares)):
            square = (columns[0, i] - x) ** 2 + (columns[1, i] - y) ** 2 + (columns[2, i] - z) ** 2
            squares[i] = min(squares[i], square)
