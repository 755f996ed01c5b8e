"""A filled mask, whose pixels fit on any other's: only its boundary says where it lies."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Floats, spread
from zacreg.pointset import PointSet
from zacreg.spatial.kdtree import KDTree

_FEWEST = 1000  # A smaller lattice is a pattern of points.
_PROBES = 200
_SLACK = 0.01  # Of a step.


class Boundary(PointSet):
    """The middles of the pixels' open sides, after the pixels that landmarks name."""

    def __init__(self, mask: PointSet, first: tuple[int, ...], seed: int) -> None:
        steps = mask.derived(lattice_of)
        assert steps is not None
        pixels, sides = np.nonzero(~_beside(KDTree(mask.points), mask.points, steps))
        self._pixels = np.r_[np.array(first, int), pixels]
        middles = mask.points[pixels] + steps[sides] / 2
        super().__init__(mask.frame(np.vstack([mask.points[list(first)], middles])), "the mask")

    def interpolated(self, values: NDArray[Any]) -> NDArray[Any]:
        """The pixels' values at each row of ``given``."""
        return values[self._pixels]


def lattice_of(mask: PointSet) -> Floats | None:
    """The (2d, d) steps to a pixel's neighbours, if most of the points have them all."""
    points, dim = mask.points, mask.dim
    if len(points) < _FEWEST:
        return None
    if dim == 3 and len(np.unique(points[spread(len(points), _FEWEST), 2])) > _FEWEST // 4:
        return None  # Voxels come in slices.
    # The points by the middle tell the steps, and spare any other set its tree.
    central = points[np.argpartition(np.einsum("ij,ij->i", points, points), _PROBES)[:_PROBES]]
    near, squares = KDTree(central).neighbours(2 * dim)
    inner = np.argmin(squares[:, -1])
    steps = central[near[inner]] - central[inner]
    pairs = np.abs(steps @ steps.T / squares[inner, 0])
    if np.abs(np.sort(pairs) - (np.arange(2 * dim) >= 2 * dim - 2)).max() > _SLACK:
        return None
    filled = _beside(KDTree(points), points[spread(len(points), _PROBES)], steps).all(axis=1)
    return steps if filled.mean() > 0.5 else None


def _beside(tree: KDTree, points: Floats, steps: Floats) -> NDArray[np.bool_]:
    """(n, 2d): whether each point has a neighbour at each step."""
    within = 10 * _SLACK * float(np.linalg.norm(steps[0]))
    return np.hstack([tree.nearest(points + step, 1, within)[0] >= 0 for step in steps])
