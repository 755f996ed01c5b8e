"""Contours and polygons that the caller already has, as from OpenCV or an annotation tool."""

from __future__ import annotations

from typing import Any

import numpy as np

from zacreg.core.arrays import Floats, as_numbers
from zacreg.errors import InputError
from zacreg.spatial.polygons import along, step_for

_WIDEST_GAP = 3  # In longest sides. Ends that lie further apart are those of an open curve.


def is_contour(value: Any) -> bool:
    """Whether it is (k, 2), or (k, 1, 2) as OpenCV has it."""
    try:
        return np.shape(value)[1:] in ((2,), (1, 2))
    except ValueError:  # Ragged.
        return False


def is_contour_list(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and all(map(is_contour, value))


def outline_of(contours: Any) -> Floats:
    """(n, 2) points along each of a list of contours."""
    lines = [_polyline(contour) for contour in contours if len(contour)]
    if not lines:
        return np.empty((0, 2))
    step = step_for(lines)
    return np.vstack([along(line, step) for line in lines])


def _polyline(contour: Any) -> Floats:
    """With its first corner again at the end, if it is closed. OpenCV's always are."""
    corners = as_numbers(contour, "a contour")
    if not (np.abs(corners) < 1e100).all():
        raise InputError("a contour holds NaN or inf: give its parts as a list of contours")
    closed = np.vstack([corners.reshape(-1, 2), corners.reshape(-1, 2)[:1]])
    *sides, gap = np.linalg.norm(np.diff(closed, axis=0), axis=1)
    return (
        closed if corners.ndim == 3 or gap <= _WIDEST_GAP * max(sides, default=0) else closed[:-1]
    )
