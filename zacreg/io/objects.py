"""The points inside other libraries' objects, taken without importing those libraries."""

from __future__ import annotations

from typing import Any

import numpy as np

from zacreg.core.arrays import Ints
from zacreg.errors import InputError
from zacreg.io.cloud import distinct_names
from zacreg.io.columns import coordinate_columns


def unwrapped(value: Any, name: str) -> Any:
    """The coordinates of a cloud, mesh or data frame; anything else, unchanged."""
    libraries = _libraries(value)
    if "pandas" in libraries and hasattr(value, "columns"):
        return _frame_points(value, name)
    if "trimesh" in libraries and hasattr(value, "to_geometry"):  # A scene.
        value = value.to_geometry()
    if not libraries & {"open3d", "trimesh"}:
        return value
    for holder in ("point", "vertex"):  # Open3D's tensor geometry.
        if (attributes := getattr(value, holder, None)) is not None:
            return attributes["positions"].cpu().numpy() if "positions" in attributes else []
    if hasattr(value, "cpu"):
        return value.cpu().numpy()
    return getattr(value, "vertices", getattr(value, "points", value))


def triangles_of(value: Any) -> Ints | None:
    """The (f, 3) faces of an Open3D or trimesh mesh; ``None`` for anything else."""
    libraries = _libraries(value)
    if "trimesh" in libraries and hasattr(value, "to_geometry"):
        value = value.to_geometry()
    if not libraries & {"open3d", "trimesh"}:
        return None
    if (attributes := getattr(value, "triangle", None)) is not None:  # Open3D's tensor mesh.
        faces = attributes["indices"].cpu().numpy() if "indices" in attributes else []
    else:
        faces = getattr(value, "faces", getattr(value, "triangles", []))
    return np.asarray(faces, np.int64) if len(faces) else None


def _libraries(value: Any) -> set[str]:
    return {cls.__module__.partition(".")[0] for cls in type(value).__mro__}


def _frame_points(frame: Any, name: str) -> Any:
    header = [str(label) for label in frame.columns]
    numeric = frame.head(300).infer_objects()
    sample = {
        key: np.zeros(1, column.dtype.kind + "8" if column.dtype.kind in "iuf" else object)
        for key, (_, column) in zip(distinct_names(header), numeric.items(), strict=True)
    }
    try:
        places = coordinate_columns(header, sample, None)
        return frame.iloc[:, places].to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"cannot tell the coordinates among the columns of {name}, {', '.join(header)}: "
            f'pass them alone and as numbers, as in {name}[["x", "y"]].to_numpy()'
        ) from None
