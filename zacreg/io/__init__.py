"""Point files in and out."""

from __future__ import annotations

import os
from typing import Any

from zacreg.arrays import Floats, as_points, is_path
from zacreg.errors import InputError
from zacreg.io.cloud import Cloud
from zacreg.io.columns import Columns
from zacreg.io.formats import read_cloud, write_cloud

__all__ = ["read_points", "write_points"]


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
