"""Array types, and the one place where a caller's points become an array."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.errors import InputError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def as_numbers(values: Any, name: str) -> Floats:
    """``values`` as float64. It may be the caller's own array: never write to it."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it holds complex numbers")
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as cause:
        raise InputError(f"{name} must be a rectangular array of real numbers: {cause}") from None


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def as_points(points: Any, name: str) -> Floats:
    """``points`` as a non-empty (n, 2) or (n, 3) float64 array, holes included.

    They may be an array, a file's path, an Open3D or trimesh object, or a pandas frame.
    """
    if is_path(points):
        from zacreg.io import read_points

        return read_points(points)
    if not isinstance(points, np.ndarray | list | tuple):
        from zacreg.io.objects import unwrapped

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


def padded(points: Floats) -> Floats:
    """Points with three columns, z = 0 in 2-D, so that one kernel serves both dimensions."""
    if points.shape[1] == 3:
        return np.ascontiguousarray(points)
    xyz = np.zeros((len(points), 3))
    xyz[:, :2] = points
    return xyz


def frozen(values: Any, dtype: type = np.float64) -> NDArray[Any]:
    """A read-only copy."""
    array: NDArray[Any] = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array
