"""Files of named arrays, NPZ and MAT: which array holds the points, and what goes with it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from zacreg.errors import InputError
from zacreg.io.arrays.shapes import Arrangement, Shape, array_cloud
from zacreg.io.cloud import Cloud, Lists, Oriented
from zacreg.io.columns.choice import table_cloud
from zacreg.io.columns.headers import names_coordinates, readings
from zacreg.io.fields import AXES, Fields, bare_name, is_number
from zacreg.io.notes import warn
from zacreg.io.orientation import is_normal, left_behind, turned_normals
from zacreg.io.request import Request, by
from zacreg.transforms import Transform

_USUAL = ("points", "xyz", "vertices", "xy", "pts", "coords", "coordinates", "positions")
_POINTS = re.compile(
    "|".join([*_USUAL, "verts|vertex|pos(ition)?|locations?|(point|pt)?cloud|landmarks|nodes"])
)
_FACES = re.compile(r"f|faces?|tri(s|v|angles)?|mesh|connectivitylist")
_NO_POINTS = re.compile(r".*(normals?|colou?rs?|rgba?|uvs?|features?|descriptors?|labels?)")


@dataclass(frozen=True)
class Extras(Oriented):
    name: str = "points"
    """The array of points; empty where each coordinate is an array of its own."""
    arrangement: Arrangement | None = None
    beside: dict[str, Shape] = field(default_factory=dict)
    """The columns that are arrays of their own."""
    others: Fields = field(default_factory=dict)
    """The arrays that do not run along the points."""
    unmoved: tuple[str, ...] = ()
    container: Any = None
    """For the format to put the arrays back into."""

    def moved(self, transform: Transform, cloud: Cloud) -> Extras:
        turned = {
            name: turned_normals(values, cloud.faces.centres(cloud.points), transform)
            for name, values in self.others.items()
            if cloud.faces and is_normal(name) and values.shape == (len(cloud.faces), transform.dim)
        }
        rest = {
            name: v
            for name, v in self.others.items()
            if name not in turned and not _may_be_faces(name, v)
        }
        unmoved = tuple(left_behind(rest, transform))
        return replace(self, others=self.others | turned, unmoved=unmoved)

    def rewound(self, cloud: Cloud) -> Extras | None:
        tables = {name: v for name, v in self.others.items() if _may_be_faces(name, v)}
        if not tables or any(v.ndim != 2 for v in tables.values()):
            return None
        backward = {
            name: np.flip(v, axis=int(len(v) != 3 or v.shape[1] <= 4)).copy()
            for name, v in tables.items()
        }
        return replace(self, others=self.others | backward)


def _last_word(name: str) -> str:
    return bare_name(name.rpartition(".")[2])


def archive_cloud(arrays: Fields, request: Request, first_vertex: int) -> Cloud:
    """The request's columns may start with the array's name. Faces count from ``first_vertex``."""
    wanted = list(request.columns or ())
    vectors = {k: v for k, v in arrays.items() if v.ndim and v.size == max(v.shape) and v.size}
    vectors = {key: v for key, v in vectors.items() if not v.dtype.names}
    axes = _coordinate_arrays(arrays, vectors)
    if len(wanted) > 1 and all(key in arrays for key in wanted):
        name, axes = "", [str(key) for key in wanted]
    elif wanted and wanted[0] in arrays.keys() - vectors.keys():
        name, wanted = str(wanted[0]), wanted[1:]
    else:
        name = "" if axes else _points_array(arrays)
    request = replace(request, columns=tuple(wanted) or None)
    if name:
        cloud, own = array_cloud(arrays[name], request), {}
        lead = cloud.native.shape
        cloud = replace(cloud, reading=f"{name}: {cloud.coordinates()}")
    else:
        lead = Shape(arrays[axes[0]].shape)
        own = {key: v for key, v in arrays.items() if v.size == arrays[axes[0]].size}
        own = {k: v for k, v in own.items() if v.shape == lead.shape or k in vectors}
        cloud = table_cloud({key: values.ravel() for key, values in own.items()}, request)
    count = len(cloud.points)
    others = {key: v for key, v in arrays.items() if key != name and key not in own}
    face_name, faces = _faces(others, count, first_vertex)
    beside = {
        key: shape
        for key, values in others.items()
        if key not in (face_name, *AXES, *cloud.fields) and (shape := _along(values, count, lead))
    }
    rows = {key: shape.rows(others.pop(key), count) for key, shape in beside.items()}
    fields = cloud.fields | {key: v[:, 0] if v.shape[1] == 1 else v for key, v in rows.items()}
    beside |= {key: Shape(values.shape) for key, values in own.items()}
    return replace(
        cloud,
        fields=fields,
        faces=faces,
        native=Extras(name, cloud.native, beside, others),
        in_native=tuple(key for key in others if key != face_name),
    )


def _coordinate_arrays(arrays: Fields, vectors: Fields) -> list[str]:
    """The names of x, y and perhaps z, if each is an array: a vector, or a grid as surf takes."""
    grids = [key for key, v in arrays.items() if v.ndim == 2 and min(v.shape) > 3]
    rival = any(_is_table(v) and {2, 3} & set(v.shape) and v.size > 16 for v in arrays.values())
    rival |= any(_last_word(key) in _USUAL for key in arrays)
    for keys, least in ((list(vectors), 2), (grids, 3)):
        for reading in readings([key.rpartition(".")[2] for key in keys]):
            axes = [keys[place] for place in reading.places]
            # Names such as row and col may be attributes of the points in another array.
            plain = _last_word(axes[0]) in ("x", "easting", "east") or not rival
            if plain and len(axes) >= least and arrays[axes[0]].size == arrays[axes[1]].size > 1:
                return axes
    return []


def _points_array(arrays: Fields) -> str:
    tables = [name for name, array in arrays.items() if _is_table(array)]
    likely = [
        name
        for name in tables
        if not (_NO_POINTS.fullmatch(_last_word(name)) or _may_be_faces(name, arrays[name]))
    ]
    meshed = any(_may_be_faces(name, arrays[name]) for name in tables)
    named = [
        name
        for name, array in arrays.items()
        if _POINTS.fullmatch(_last_word(name)) or (meshed and _last_word(name) == "v")
        if name in tables or array.shape in ((1, 2), (1, 3))
    ]
    for found in ([n for n in named if _last_word(n) in _USUAL], named):
        if len(found) == 1:
            return found[0]
    records = [name for name in likely if names_coordinates(arrays[name].dtype.names or ())]
    # A pose or a camera matrix is narrow too, but short.
    long = [name for name in likely if max(arrays[name].shape) > 4]
    narrow = [name for name in long if {2, 3} & set(arrays[name].shape)]
    for found in (records, narrow, long, likely, tables):
        if len(found) == 1:
            rivals = [name for name in long if name != found[0] and min(arrays[name].shape) <= 9]
            if rivals:
                warn(f"took {found[0]} for the points: if not, name {rivals[0]} with --columns")
            return found[0]
    if not tables:
        raise InputError("it holds no plain array with one row for each point")
    options = " or ".join(tables[:8])
    raise InputError(f"it is ambiguous, as {options} could be the points: name the array {by()}")


def _is_table(array: NDArray[Any]) -> bool:
    sides = sum(side > 1 for side in array.shape)
    return bool(array.dtype.names) or (is_number(array) and sides in (2, 3))


def _may_be_faces(name: str, values: NDArray[Any]) -> bool:
    if values.dtype.names and not names_coordinates(values.dtype.names):
        whole = all(values.dtype[key].kind in "iu" for key in values.dtype.names)
    else:
        whole = is_number(values) and bool((values % 1 == 0).all())
    return whole and bool(_FACES.fullmatch(_last_word(name)))


def _faces(arrays: Fields, count: int, first_vertex: int) -> tuple[str, Lists | None]:
    for name, values in arrays.items():
        if values.size and _may_be_faces(name, values):
            rows = structured_to_unstructured(values) if values.dtype.names else values
            rows = rows.T if rows.ndim == 2 and len(rows) == 3 and rows.shape[1] > 4 else rows
            rows = rows.astype(np.int64) - min(first_vertex, int(rows.min()))
            if rows.ndim == 2 and rows.shape[1] in (3, 4) and 0 <= rows.min() <= rows.max() < count:
                return name, Lists.of_equal_rows(rows)
            warn(f"took {name} for no faces, as it does not list the points in threes or fours")
    return "", None


def _along(values: NDArray[Any], count: int, lead: Shape) -> Shape | None:
    """How an array has a row for each point, if it has."""
    if values.dtype.names or not values.size or values.size % count or not values.ndim:
        return None
    if lead.points_last and values.shape[1:] == lead.shape[1:]:
        return Shape(values.shape, points_last=True)
    runs = np.cumprod(values.shape).tolist()
    return Shape(values.shape) if count in runs and (count > 1 or values.size == 1) else None


def archive_arrays(cloud: Cloud, first_vertex: int) -> Fields:
    """The arrays that hold a cloud, arranged as they were if it came from such a file."""
    if (extras := cloud.native) is None:
        fields = {key: v.astype(str) if v.dtype == object else v for key, v in cloud.fields.items()}
        faces = {"faces": cloud.faces.triangles() + first_vertex} if cloud.faces else {}
        main = {"points": cloud.points} | faces
        return main | {key + "_2" * (key in main): values for key, values in fields.items()}
    arrangement = extras.arrangement
    table = cloud.columns(arrangement.coordinates(cloud) if arrangement else cloud.points)
    beside = {name: shape.restored(table.pop(name)) for name, shape in extras.beside.items()}
    return extras.others | beside | ({extras.name: arrangement.array(table)} if arrangement else {})
