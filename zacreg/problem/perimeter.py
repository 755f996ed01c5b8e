"""A polygon's few corners, beside a dense outline: its sides are its shape."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Floats, spread
from zacreg.pointset import PointSet
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.mask import Boundary
from zacreg.spatial.polygons import along, is_simple, step_for
from zacreg.spatial.surface import FEWEST_CELLS

_PROBES, _NEIGHBOURS = 200, 6
_THIN = 0.1  # Of variances, across and along. Neighbours that are scattered have about 0.4.


class Perimeter(Boundary):
    """Points along the sides, after the corners that landmarks name."""

    def __init__(self, polygon: PointSet, first: tuple[int, ...], seed: int) -> None:
        ring = _ring(polygon)
        points = np.vstack([polygon.points[list(first)], along(ring, step_for([ring]))])
        self._corners = KDTree(polygon.points).nearest(points, 1)[0][:, 0]
        PointSet.__init__(self, polygon.frame(points), "the polygon")

    def interpolated(self, values: NDArray[Any]) -> NDArray[Any]:
        return values[self._corners]


def is_polygon_beside(corners: PointSet, other: PointSet) -> bool:
    """Whether a set is too small to show a curve, and goes round without crossing itself in the
    order of its rows; while the other lies along curves."""
    if corners.dim != 2 or not len(corners) < FEWEST_CELLS < len(other):
        return False
    return is_simple(_ring(corners)) and other.derived(_lies_along_curves)


def _ring(polygon: PointSet) -> Floats:
    order = np.argsort(polygon.rows)
    return polygon.points[np.r_[order, order[0]]]


def _lies_along_curves(whole: PointSet) -> bool:
    points = whole.points
    near = points[KDTree(points).nearest(points[spread(len(points), _PROBES)], _NEIGHBOURS)[0]]
    near -= near.mean(axis=1, keepdims=True)
    across, lengthwise = np.linalg.eigvalsh(near.transpose(0, 2, 1) @ near).T
    return bool(np.median(across / lengthwise) < _THIN)
