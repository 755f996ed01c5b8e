"""The points inside other libraries' objects, taken without importing those libraries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.errors import InputError
from zacreg.io.columns.choice import table_cloud
from zacreg.io.columns.headers import names_coordinates
from zacreg.io.fields import Fields, flattened
from zacreg.io.meshes.solids import surface_triangles
from zacreg.io.notes import IN_DEGREES, about, listed, warn
from zacreg.io.request import Request
from zacreg.io.tables.frames import frame_columns, index_columns
from zacreg.io.tables.geometry import geometry_points


def unwrapped(value: Any, name: str) -> tuple[Any, Ints | None]:
    """The coordinates of a cloud, mesh or table, and any triangles; anything else, unchanged."""
    libraries = _libraries(value)
    if "polars" in libraries and hasattr(value, "collect"):
        value = value.collect()
    if "geopandas" in libraries:
        return _from_geopandas(value, name), None
    if libraries & {"pandas", "polars", "pyarrow"} and hasattr(value, "columns"):
        return _table_points(frame_columns(value), name, index_columns(value)), None
    if isinstance(value, np.ndarray) and value.dtype.names:
        return unwrapped({key: value.ravel()[key] for key in value.dtype.names}, name)
    if isinstance(value, Mapping) and value and all(np.ndim(v) for v in value.values()):
        return _table_points(
            flattened({str(k): np.asanyarray(v) for k, v in value.items()}), name
        ), None
    if "laspy" in libraries:
        value = value.read() if hasattr(value, "chunk_iterator") else value
        return np.column_stack([value.x, value.y, value.z]) if hasattr(value, "x") else value, None
    if "meshio" in libraries:
        return value.points, surface_triangles((block.type, block.data) for block in value.cells)
    if "vtkmodules" in libraries and hasattr(value, "GetPoints"):
        return _from_vtk(value)
    if libraries & {"open3d", "trimesh"}:
        return _from_geometry(value.to_geometry() if hasattr(value, "to_geometry") else value)
    return value, None


def normals_inside(value: Any, shape: tuple[int, ...]) -> Floats | None:
    """A copy of an Open3D cloud's normals, if it has one for each point."""
    if "open3d" not in _libraries(value):
        return None
    if hasattr(value, "point") and "normals" in value.point:
        normals = np.array(value.point["normals"].cpu().numpy(), np.float64)
    else:
        normals = np.array(getattr(value, "normals", []), np.float64)
    return normals if normals.shape == shape else None


def _libraries(value: Any) -> set[str]:
    return {cls.__module__.partition(".")[0] for cls in type(value).__mro__}


def _from_geometry(value: Any) -> tuple[Any, Ints | None]:
    """Open3D's and trimesh's."""

    def tensor(holder: str, key: str) -> Any:
        attributes = getattr(value, holder, None)
        return attributes[key].cpu().numpy() if attributes is not None and key in attributes else []

    if holder := next((name for name in ("point", "vertex") if hasattr(value, name)), ""):
        points, faces = tensor(holder, "positions"), tensor("triangle", "indices")
    elif hasattr(value, "cpu"):
        points, faces = value.cpu().numpy(), []
    else:
        points = getattr(value, "vertices", getattr(value, "points", value))
        faces = getattr(value, "faces", getattr(value, "triangles", []))
    return points, np.asarray(faces, np.int64) if len(faces) else None


def _from_vtk(value: Any) -> tuple[Any, Ints | None]:
    """VTK's and PyVista's."""
    from zacreg.io.meshes.vtk_surfaces import faces_of, vtk_to_numpy

    if not value.GetNumberOfPoints():
        return [], None
    faces = faces_of(value)
    return vtk_to_numpy(value.GetPoints().GetData()), faces.triangles() if faces else None


def _from_geopandas(value: Any, name: str) -> Any:
    """Its geometries, unless columns are named as coordinates."""
    if hasattr(value, "columns") and names_coordinates(list(map(str, value.columns))):
        return _table_points(frame_columns(value), name)
    try:
        points = geometry_points(list(value.geometry.to_wkb()))
    except InputError as cause:
        raise InputError(f"cannot use {name}: {cause}") from None
    if value.crs and value.crs.is_geographic:
        with about(name):
            warn(IN_DEGREES)
    return points


def _table_points(columns: Fields, name: str, indices: Sequence[str] = ()) -> Any:
    cure = f'pass them alone and as numbers, as in {name}[["x", "y"]].to_numpy()'
    if not all(map(len, columns.values())) or not columns:
        return []
    if len(set(map(len, columns.values()))) > 1:
        raise InputError(f"the columns of {name} differ in length")
    columns = {
        key: np.ma.filled(v.astype(float), np.nan) if np.ma.is_masked(v) else np.asarray(v)
        for key, v in columns.items()
    }
    try:
        with about(name):
            return table_cloud(columns, Request(), cure=cure, indices=indices).points
    except InputError as cause:
        subject = f"the columns of {name}, {listed(list(columns))}"
        raise InputError(f"cannot tell the coordinates among {subject}: {cause}") from None
