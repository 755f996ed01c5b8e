"""From what a caller passes to point sets."""

from __future__ import annotations

from typing import Any

import numpy as np

from zacreg.core import each, thread_limit
from zacreg.errors import warn_caller
from zacreg.io.points import as_mesh, is_depth_frame
from zacreg.pointset import FURTHEST, PointSet

_WORTH_THREADS = 10_000  # Points.


def prepare(points: Any) -> PointSet:
    """Ready a template or map that takes part in many registrations.

    The set keeps its samples, normals and descriptors from one call to the next. Results are the
    same as with the plain array.
    """
    return as_point_sets(True, points=points)[0]


def as_point_set(points: Any, name: str) -> PointSet:
    return as_point_sets(False, **{name: points})[0]


def as_point_sets(copy: bool = False, /, **named: Any) -> list[PointSet]:
    """Each argument as a set. Errors and warnings call it by its keyword."""
    meshes = {name: as_mesh(x, name) for name, x in named.items() if not isinstance(x, PointSet)}

    def made(name: str) -> PointSet:
        given, triangles, normals = meshes[name]
        return PointSet(given.copy() if copy else given, name, triangles, normals)

    count = sum(len(given) for given, *_ in meshes.values())
    with thread_limit(1 if count < _WORTH_THREADS else None):
        sets = dict(zip(meshes, each(made, list(meshes)), strict=True))
    for name, points in sets.items():
        holes, count = int(np.count_nonzero(points.places < 0)) - points.far, len(points.given)
        if holes and not is_depth_frame(named[name]):
            warn_caller(f"{name}: left out {holes} of {count} rows, which hold NaN or inf")
        if points.far:
            warn_caller(
                f"{name}: left out {points.far} of {count} rows, which lie over {FURTHEST:,.0f} "
                "radii from the rest, as no-data values do"
            )
    return list((named | sets).values())
