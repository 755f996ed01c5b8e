"""From what a caller passes to point sets."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from zacreg.core import each, thread_limit
from zacreg.core.arrays import Floats, Ints
from zacreg.errors import InputError, warn_caller
from zacreg.io.cloud import Cloud
from zacreg.io.formats import read_cloud
from zacreg.io.points import as_mesh, is_depth_frame
from zacreg.pictures.drawings import DRAWINGS
from zacreg.pictures.files import suffix_of
from zacreg.pictures.outlines import WIDEST_TABLE, Picture, as_picture, is_picture
from zacreg.pictures.pixels import Kind
from zacreg.pointset import FURTHEST, PointSet

_WORTH_THREADS = 10_000  # Points.


def prepare(points: Any) -> PointSet:
    """Ready a template or map that takes part in many registrations.

    The set keeps its samples, normals and descriptors from one call to the next. Results are the
    same as with the plain array.
    """
    return as_point_sets(True, points=points)[0]


def read_set(
    path: str | os.PathLike[str],
    columns: str | None = None,
    bare: bool = False,
    kind: Kind | None = None,
) -> tuple[Cloud, Picture | None]:
    """``read_cloud``; or for a picture, its outline and the picture."""
    if (columns and suffix_of(path) == ".npy") or not is_picture(path):
        return read_cloud(path, columns, bare), None
    picture = as_picture(path, "", None if suffix_of(path) in DRAWINGS else kind)
    return Cloud(picture.points, reading=picture.reading), picture


def mesh_of(value: Any, name: str) -> tuple[Floats, Ints | None, Floats | None]:
    """``as_mesh``; or for a picture, its outline."""
    if is_picture(value):
        return as_picture(value, name).points, None, None
    try:
        return as_mesh(value, name)
    except InputError as cause:
        shape = tuple(getattr(value, "shape", ()))
        if len(shape) not in (2, 3) or min(shape[:2]) <= WIDEST_TABLE:
            raise
        raise InputError(
            f"if {name} is a picture, pass zacreg.outline({name}). Else {cause}"
        ) from None


def as_point_set(points: Any, name: str) -> PointSet:
    return as_point_sets(False, **{name: points})[0]


def as_point_sets(copy: bool = False, /, **named: Any) -> list[PointSet]:
    """Each argument as a set. Errors and warnings call it by its keyword."""
    meshes = {name: mesh_of(x, name) for name, x in named.items() if not isinstance(x, PointSet)}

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
