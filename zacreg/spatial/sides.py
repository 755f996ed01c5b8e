"""Which side of a scanned surface is its outside."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, dots, spread
from zacreg.pointset import PointSet
from zacreg.spatial.kdtree import KDTree

_SAMPLE, _NEIGHBOURS = 4000, 6
_OPPOSED = -0.8  # A cosine.
_RARE = 0.002  # Of the pairs of neighbours. One seam round a ball has five times as many.
_LOPSIDED = 0.25


def sides_of(points: PointSet) -> Floats | None:
    """``points.normals``, (n, d), if their signs agree between neighbours. Use ``derived``.

    Neighbours with opposite normals stand back to back across a thin wall, and face to face
    across a slot: (pⱼ − pᵢ)·(nᵢ − nⱼ) keeps one sign. Where normals were estimated and never
    oriented, they lie side by side, and it takes either sign.
    """
    if points.normals is None:
        return None
    rows = spread(len(points), _SAMPLE)
    places, normals = points.points[rows], points.normals[rows]
    near = KDTree(places).neighbours(_NEIGHBOURS)[0]
    opposed = dots(normals[:, None], normals[near]) < _OPPOSED
    rises = dots(places[near] - places[:, None], normals[:, None] - normals[near])[opposed]
    fewer, more = sorted([np.count_nonzero(rises >= 0), np.count_nonzero(rises <= 0)])
    return None if fewer > max(_RARE * near.size, _LOPSIDED * more) else points.normals
