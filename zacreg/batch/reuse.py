"""The sets that a worker met last, kept prepared, so that a template or map is processed once."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Hashable
from typing import Any

import numpy as np

from zacreg.inputs import as_point_set, read_set
from zacreg.io.cloud import Cloud
from zacreg.io.points import is_path
from zacreg.pointset import PointSet

_MOST_SETS = 8
_MOST_POINTS = 4_000_000  # In all but the last two sets, which are the pair at hand.

# Any executor's workers can hold state between tasks here, and nowhere else. Keys name the
# content, so an entry is never stale; and each step on the dict is atomic, so it needs no lock.
_recent: dict[Hashable, PointSet] = {}


def prepared(points: Any, name: str, columns: str | None = None) -> PointSet:
    """The set for a path, a float array or a mesh, which the caller must not change afterwards."""
    key = _key(points, columns)
    found = _recent.get(key)
    if found is None:
        given = read_set(points, columns, bare=True)[0] if is_path(points) else points
        found = as_point_set(given, os.fspath(points) if is_path(points) else name)
    _recent.pop(key, None)
    _recent[key] = found
    held = 0
    for age, (other, kept) in enumerate(reversed(_recent.copy().items())):
        held += len(kept.given)
        if age >= _MOST_SETS or (age >= 2 and held > _MOST_POINTS):
            _recent.pop(other, None)
    return found


def forget() -> None:
    _recent.clear()


def _key(points: Any, columns: str | None) -> Hashable:
    if isinstance(points, Cloud):
        parts = points.points, points.faces.values if points.faces else None, points.normals()
        return tuple(None if part is None else _key(part, None) for part in parts)
    if not is_path(points):
        return points.shape, hashlib.sha256(np.ascontiguousarray(points).data).digest()
    try:
        state = os.stat(points)
    except (OSError, ValueError):
        return None  # Reading it will fail, and say why.
    return (
        os.fspath(points),
        columns,
        state.st_ino,
        state.st_size,
        state.st_ctime_ns,
        state.st_mtime_ns,
    )
