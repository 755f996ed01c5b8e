"""The one place where a caller's points, in a file or an object, become an array."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any

from zacreg.core.arrays import Floats, Ints, as_numbers
from zacreg.errors import InputError
from zacreg.io.arrays.shapes import array_cloud
from zacreg.io.cloud import Cloud
from zacreg.io.formats import read_cloud, write_cloud
from zacreg.io.notes import about
from zacreg.io.objects import normals_inside, unwrapped
from zacreg.io.request import Columns, Request


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def is_depth_frame(value: object) -> bool:
    """Whether it is (h, w, 3): a point for each pixel. Bytes are the colours of a picture."""
    shape = tuple(getattr(value, "shape", ()))
    in_colour = str(getattr(value, "dtype", "")).endswith("uint8")
    return len(shape) == 3 and shape[2] == 3 and min(shape[:2]) > 3 and not in_colour


def as_points(points: Any, name: str) -> Floats:
    """``points`` as a non-empty (n, 2) or (n, 3) float64 array, holes included.

    They may be an array, a file's path, or another library's cloud, mesh or table.
    """
    return as_mesh(points, name)[0]


def as_mesh(value: Any, name: str) -> tuple[Floats, Ints | None, Floats | None]:
    """``as_points``, with the (f, 3) triangles and the (n, d) normals, if ``value`` has them."""
    if is_path(value):
        _check_path(value)
        value = read_cloud(value, bare=True)
    if isinstance(value, Cloud):
        return value.points, value.faces.triangles() if value.faces else None, value.normals()
    points, triangles = unwrapped(value, name)
    array = as_numbers(points, name)
    rows = _as_rows(array.reshape(-1, 3) if is_depth_frame(points) else array, name)
    return rows, triangles, normals_inside(value, rows.shape)


def _as_rows(array: Floats, name: str) -> Floats:
    if array.size == 0:
        raise InputError(f"{name} is empty: it needs one row for each point")
    if array.ndim == 3 and 1 in array.shape[:2]:  # An OpenCV contour, or a batch of one.
        array = array.reshape(-1, array.shape[2])
    if array.ndim == 2 and array.shape[1] in (2, 3):
        return array
    problem = f"{name} must have shape (n, 2) or (n, 3), not {array.shape}"
    if array.ndim != 2 or array.shape[1] < 2:
        raise InputError(f"{problem}: give one row for each point")
    if len(array) in (2, 3):
        raise InputError(f"{problem}: it looks transposed, so pass {name}.T")
    cure = f"keep the coordinates alone, as in {name}[:, :3]"
    if len(array) > array.shape[1]:
        with about(name), suppress(InputError):
            return array_cloud(array, Request(), cure).points
    raise InputError(f"{problem}: {cure}")


def read_points(path: str | os.PathLike[str], *, columns: Columns = None) -> Floats:
    """The (n, 2) or (n, 3) float64 points of a file, rows as in the file and holes as NaN.

    The extension gives the format. ``columns`` picks the coordinates where a table leaves them
    open: names, as in ``["east", "north"]``, indices from 0, as in ``[1, 2, 3]``, or the string
    that ``--columns`` takes. In an NPZ or MAT file it may name the array, and entries such as
    ``"sheet=2"`` choose what else a format leaves open.
    """
    _check_path(path)
    return read_cloud(path, columns, bare=True).points


def write_points(path: str | os.PathLike[str], points: Any) -> None:
    """Write points, whole or not at all, in the format that the extension gives.

    A format that would round away millimetres, as float32 does on map coordinates, is refused.
    """
    _check_path(path)
    write_cloud(Cloud(as_points(points, "points")), path)


def _check_path(path: object) -> None:
    if not is_path(path) or "\0" in str(path):
        raise InputError(f"path must be a file's name, not this {type(path).__name__}")
