"""Files of named arrays, NPZ and MAT: which array holds the points, and what goes with it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zacreg.errors import InputError
from zacreg.io.cloud import AXES, Cloud, Fields, Lists, is_number
from zacreg.io.columns import Columns, names_coordinates, table_cloud
from zacreg.io.npy import array_cloud

_USUAL = ("points", "xyz", "vertices", "xy", "pts", "coords", "coordinates", "positions")


@dataclass(frozen=True)
class Extras:
    name: str
    """The array of points; empty where each coordinate is an array of its own."""
    beside: tuple[str, ...]
    """The fields that are arrays of their own."""
    others: Fields
    """The arrays that do not run along the points."""


def archive_cloud(arrays: Fields, columns: Columns, first_vertex: int) -> Cloud:
    """``columns`` may start with the array's name. Faces count from ``first_vertex``."""
    wanted = columns.split(",") if isinstance(columns, str) else list(columns or ())
    vectors = {key: v.ravel() for key, v in arrays.items() if v.ndim and v.size == max(v.shape)}
    if wanted and wanted[0] in arrays.keys() - vectors.keys():
        name, wanted = str(wanted[0]), wanted[1:]
    elif names_coordinates(list(vectors)) or (wanted and wanted[0] in vectors):
        name = ""
    else:
        name = _points_array(arrays)
    if name:
        cloud = array_cloud(arrays[name], wanted or None)
    else:
        longest = max(map(len, vectors.values()))
        cloud = table_cloud({k: v for k, v in vectors.items() if len(v) == longest}, wanted or None)
    count = len(cloud.points)
    others = {key: v for key, v in arrays.items() if key != name}
    others = {key: v for key, v in others.items() if name or key not in cloud.order}
    faces = others.get("faces", np.zeros(0))
    if faces.ndim == 2 and faces.shape[1] in (3, 4) and is_number(faces):
        cloud = replace(cloud, faces=Lists.of_equal_rows(faces.astype(np.int64) - first_vertex))
    beside = {
        key: vectors.get(key, values)
        for key, values in others.items()
        if vectors.get(key, values).shape[:1] == (count,) and values.ndim <= 2
        if key not in ("faces", *AXES, *cloud.fields)
    }
    fields = cloud.fields | beside
    if fields.get("normals", np.zeros(0)).shape == cloud.points.shape:
        fields |= {f"normals_{i}": part for i, part in enumerate(fields.pop("normals").T)}
    others = {key: values for key, values in others.items() if key not in beside}
    return replace(cloud, fields=fields, native=Extras(name, tuple(beside), others))


def _points_array(arrays: Fields) -> str:
    tables = [
        name
        for name, array in arrays.items()
        if array.dtype.names or (is_number(array) and array.ndim in (2, 3) and min(array.shape) > 1)
    ]
    narrow = [name for name in tables if {2, 3} & set(arrays[name].shape)]
    for found in ([name for name in arrays if name.lower() in _USUAL], narrow, tables):
        if len(found) == 1:
            return found[0]
    if not tables:
        raise InputError("it holds no plain array with one row for each point")
    raise InputError(
        f"it is ambiguous, as {' or '.join(tables[:8])} could be the points: name the array "
        "with --columns (in Python, read_points(path, columns=...))"
    )


def archive_arrays(cloud: Cloud, first_vertex: int) -> Fields:
    """The arrays that hold a cloud, arranged as they were if it came from such a file."""
    extras, fields = cloud.native or Extras("points", tuple(cloud.fields), {}), dict(cloud.fields)
    if "normals" in extras.beside and "normals_0" in fields:
        parts = [fields.pop(f"normals_{i}") for i in range(cloud.points.shape[1])]
        fields["normals"] = np.column_stack(parts)
    beside = {name: fields.pop(name) for name in extras.beside}
    beside = {name: v.astype(str) if v.dtype == object else v for name, v in beside.items()}
    table = replace(cloud, fields=fields).columns(cloud.points)
    main = {extras.name: np.column_stack(list(table.values()))} if extras.name else table
    faces = {"faces": cloud.faces.triangles() + first_vertex} if cloud.faces else {}
    return faces | extras.others | beside | main
