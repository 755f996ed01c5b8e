"""The one place where a caller's points, in a file or an object, become an array."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from zacreg.core.arrays import Floats, Ints, as_numbers
from zacreg.errors import InputError
from zacreg.io.cloud import Cloud
from zacreg.io.columns import Columns
from zacreg.io.formats import read_cloud, write_cloud
from zacreg.io.objects import triangles_of, unwrapped


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def as_points(points: Any, name: str) -> Floats:
    """``points`` as a non-empty (n, 2) or (n, 3) float64 array, holes included.

    They may be an array, a file's path, an Open3D or trimesh object, or a pandas frame.
    """
    if is_path(points):
        return read_points(points)
    if isinstance(points, Cloud):
        return points.points
    if not isinstance(points, np.ndarray | list | tuple):
        points = unwrapped(points, name)
    array = as_numbers(points, name)
    if array.size == 0:
        raise InputError(f"{name} is empty: it needs one row for each point")
    if array.ndim == 2 and array.shape[1] in (2, 3):
        return array
    problem = f"{name} must have shape (n, 2) or (n, 3), not {array.shape}"
    if array.ndim == 2 and array.shape[0] in (2, 3):
        raise InputError(f"{problem}: it looks transposed, so pass {name}.T")
    if array.ndim == 2 and array.shape[1] > 3:
        raise InputError(f"{problem}: keep the coordinates alone, as in {name}[:, :3]")
    raise InputError(f"{problem}: give one row for each point")


def as_mesh(value: Any, name: str) -> tuple[Floats, Ints | None]:
    """``as_points``, and the (f, 3) triangles over them if ``value`` is a mesh."""
    if is_path(value):
        _check_path(value)
        value = read_cloud(value, None)
    if isinstance(value, Cloud):
        return value.points, value.faces.triangles() if value.faces else None
    return as_points(value, name), triangles_of(value)


def read_points(path: str | os.PathLike[str], *, columns: Columns = None) -> Floats:
    """The (n, 2) or (n, 3) float64 points of a file, rows as in the file and holes as NaN.

    The extension gives the format. ``columns`` picks the coordinates where a table leaves them
    open: names, as in ``["east", "north"]``, indices from 0, as in ``[1, 2, 3]``, or the string
    that ``--columns`` takes. In an NPZ or MAT file it may name the array.
    """
    _check_path(path)
    return read_cloud(path, columns).points


def write_points(path: str | os.PathLike[str], points: Any) -> None:
    """Write points, whole or not at all, in the format that the extension gives.

    A format that would round away millimetres, as float32 does on map coordinates, is refused.
    """
    _check_path(path)
    write_cloud(Cloud(as_points(points, "points")), path)


def _check_path(path: object) -> None:
    if not is_path(path) or "\0" in str(path):
        raise InputError(f"path must be a file's name, not this {type(path).__name__}")
