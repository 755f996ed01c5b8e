"""Evenly spread points of a set, with the directions in which it runs on from each."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, ranked
from zacreg.core.kernels import kernel
from zacreg.core.memo import lazy
from zacreg.spatial.sample import Sample

_STRAY = 1.5  # In the usual neighbourhood radii: a point with a wider one may be clutter.
LOPSIDED = 0.3  # In neighbourhood radii: at a rim, the neighbours' mean is about 0.4 away.
_FILLED = 0.55  # A roughness.
_EDGES = {2: 2, 3: 6}  # Enough to span a curve in the plane, or a surface in space.


class Nodes(Sample):
    """A farthest-point sample (Eldar et al. 1997): every prefix of it is even too."""

    def __init__(self, points: Floats, rows: Ints, weights: Floats) -> None:
        super().__init__(points, rows)
        self.weights = weights
        """From 0 for a stray to 1 for a point of the shape."""
        self._prefixes: dict[int, Nodes] = {}

    @lazy
    def edges(self) -> Ints:
        """(n, k): the neighbours along the shape."""
        return self.neighbours[:, : _EDGES[self.points.shape[1]]]

    @lazy
    def tensors(self) -> Floats:
        return self.tensors_at(self.points)

    def tensors_at(self, places: Floats) -> Floats:
        """(n, d, d) orientation tensors, mean(u·uᵀ) over unit edges u, of nodes at ``places``.

        That is t·tᵀ on a curve, (I − n·nᵀ)/2 on a surface and about I/d in a volume.
        """
        ways = places[self.edges] - places[:, None]
        ways /= np.sqrt(np.square(ways).sum(axis=2, keepdims=True) * ways.shape[1]) + 1e-100
        return ways.transpose(0, 2, 1) @ ways

    @lazy
    def rank(self) -> int:
        """1 for a curve, 2 for a surface or a filled area, 3 for a volume."""
        if np.median(np.square(self.tensors).sum(axis=(1, 2))) > 2 / 3:
            return 1
        return 3 if self.points.shape[1] == 3 and self.roughness > _FILLED else 2

    @lazy
    def at_rim(self) -> Mask:
        """Where the shape ends, so that the neighbours all lie to one side."""
        near = self.neighbours[:, : 2 * self.edges.shape[1]]
        offsets = self.points[near].mean(axis=1) - self.points
        along = np.einsum("ni,nij,nj->n", offsets, self.tensors, offsets) * self.rank
        return along > LOPSIDED**2 * self.squares[:, near.shape[1] - 1]

    def first(self, count: int) -> Nodes:
        if count >= len(self):
            return self
        prefix = Nodes(self.points[:count], self.rows[:count], self.weights[:count])
        return self._prefixes.setdefault(count, prefix)


def nodes_of(sample: Sample, count: int, *, cluttered: bool) -> Nodes:
    """Strays would all be the farthest, so in a set that may have some they count as nearer."""
    weights = np.ones(len(sample))
    if cluttered:
        weights = np.minimum(_STRAY * ranked(sample.reach, 0.35) / sample.reach, 1) ** 2
    order = np.empty(min(count, len(sample)), np.int64)
    columns, squares = np.ascontiguousarray(sample.tree.points.T), 1e30 * weights
    _farthest_first(columns, weights**2, squares, order)
    return Nodes(sample.points[order], sample.rows[order], weights[order])


@kernel
def _farthest_first(columns: Floats, weights: Floats, squares: Floats, order: Ints) -> None:
    """``columns`` (3, n); ``squares`` (n,), weighted, to the nearest point in ``order`` so far."""
    for slot in range(len(order)):
        at, most = 0, -1.0
        for i in range(len(squares)):
            if squares[i] > most:
                at, most = i, squares[i]
        order[slot], x, y, z = at, columns[0, at], columns[1, at], columns[2, at]
        squares[at] = -1.0
        for i in range(len(squares)):
            square = (columns[0, i] - x) ** 2 + (columns[1, i] - y) ** 2 + (columns[2, i] - z) ** 2
            squares[i] = min(squares[i], weights[i] * square)
