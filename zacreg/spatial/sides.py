"""Which side of a scanned surface is its outside."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from zacreg.core.arrays import Floats, Ints, dots, spread
from zacreg.pointset import PointSet
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.normals import normals_among

_SAMPLE, _NEIGHBOURS = 4000, 6
_OPPOSED = -0.8  # A cosine.
_RARE = 0.002  # Of the pairs of neighbours. One seam round a ball has five times as many.
_LOPSIDED = 0.25
_PATCH = 12  # Points.
_FLAT = 0.15  # Variance across over variance along.
_GRAZING = 0.1  # A cosine.
_AHEAD = 0.4  # The tangent of the angle between a camera's axis and the middle of its view.
_LEVEL, _MOSTLY = 0.8, 0.7  # The cosine of the ground's slope, and the share that is so level.

Facing = Callable[[Ints], Floats]
"""For rows of a set's ``points``, vectors that point out of its surface, if not squarely."""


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


def facing_of(points: PointSet, up: Floats | None, guess: bool = True) -> Facing | None:
    """The first that holds of its normals, a scanner at the origin, ``up`` and, as a ``guess``,
    +z for ground."""
    if (given := points.derived(sides_of)) is not None:
        return lambda rows: given[rows]
    if points.dim == 3 and len(points) > 4 * _PATCH:
        origin, sample = -points.centre / points.size, points.points[spread(len(points), _SAMPLE)]
        near, squares = KDTree(sample).nearest(sample, _PATCH)
        normals, spreads = normals_among(sample, near, 3)
        flat = spreads[:, 0] < _FLAT * spreads[:, 1]
        if flat.mean() > 0.25 and _is_eye(origin - sample[flat], normals[flat], squares[flat, -1]):
            own = points.points  # The set keeps this function, which must not keep the set.
            return lambda rows: origin - own[rows]
        # A wall before a depth camera is level too, and seen from −z.
        ahead = origin[2] < -0.5 and np.hypot(*origin[:2]) < max(0.5, -_AHEAD * origin[2])
        level = np.mean(flat & (abs(normals[:, 2]) > _LEVEL)) > _MOSTLY
        if guess and up is None and level and not ahead:
            up = np.eye(3)[2]
    return None if up is None else lambda rows: np.broadcast_to(up, (len(rows), 3))


def _is_eye(rays: Floats, normals: Floats, areas: Floats) -> bool:
    """Whether the area that a point stands for grows as range² / cos(incidence), as in a scan.

    Shape alone cannot tell: a room from within is a box from without. ``rays`` and ``normals``
    are (n, 3), and ``areas`` (n,).
    """
    ranges = np.linalg.norm(rays, axis=1) + 1e-30
    expected = np.log(ranges**2 / np.maximum(abs(dots(rays, normals)) / ranges, _GRAZING))
    (variance, shared), (_, total) = np.cov(expected, np.log(areas + 1e-300))
    return bool(0.5 * variance < shared < 2 * variance and shared**2 > 0.4 * variance * total)
