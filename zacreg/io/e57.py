"""E57, through the libE57Format bindings in pye57.

pye57's own wrappers drop invalid rows and write float32, so this uses the layer below them.
"""

from __future__ import annotations

import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from pye57 import E57, libe57
from pye57.utils import get_fields
from scipy.spatial.transform import Rotation

from zacreg.core.arrays import Floats, padded
from zacreg.errors import InputError
from zacreg.io.cells import whole_if_possible
from zacreg.io.checks import check_count
from zacreg.io.cloud import COLOURS, NORMALS, Cloud, Fields, is_number
from zacreg.io.columns import Columns
from zacreg.transforms import RigidTransform

_POINTS_AT_ONCE = 1 << 18
_CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ")
_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
_NORMALS_EXTENSION = "http://www.libe57.org/E57_NOR_surface_normals.txt"
_FIELDS = {
    "intensity": "intensity",
    "red": "colorRed",
    "green": "colorGreen",
    "blue": "colorBlue",
    "nx": "nor:normalX",
    "ny": "nor:normalY",
    "nz": "nor:normalZ",
    "time": "timeStamp",
    "row": "rowIndex",
    "column": "columnIndex",
}


def _buffers(image: Any, arrays: Fields) -> Any:
    buffers = libe57.VectorSourceDestBuffer()
    for name, array in arrays.items():
        buffers.append(libe57.SourceDestBuffer(image, name, array, len(array), True, True))
    return buffers


def read(path: Path, columns: Columns) -> Cloud:
    image = libe57.ImageFile(str(path), "r")
    try:
        listed = image.root()["data3D"]
        scans = [listed[place] for place in range(len(listed))]
        check_count(sum(scan["points"].childCount() for scan in scans))
        clouds = [_read_scan(image, scan) for scan in scans if scan["points"].childCount()]
    finally:
        image.close()
    if not clouds:
        raise InputError("it holds no points")
    fields = {
        name: np.concatenate([c.fields.get(name, np.zeros(len(c.points), int)) for c in clouds])
        for name in _FIELDS
        if any(name in cloud.fields for cloud in clouds)
    }
    if len(clouds) > 1:  # Each scan has a grid of its own.
        fields = {name: v for name, v in fields.items() if name not in ("row", "column")}
    return Cloud(np.concatenate([cloud.points for cloud in clouds]), fields)


def _read_scan(image: Any, scan: Any) -> Cloud:
    """One scan, in the file's common frame."""
    stored = get_fields(libe57.StructureNode(scan["points"].prototype()))
    axes = _CARTESIAN if _CARTESIAN[0] in stored else _SPHERICAL
    state = "cartesianInvalidState" if axes == _CARTESIAN else "sphericalInvalidState"
    names = [name for name in (*axes, state, *_FIELDS.values()) if name in stored]
    arrays: Fields = {name: np.empty(_POINTS_AT_ONCE) for name in names}
    buffers, pieces = _buffers(image, arrays), []
    reader = scan["points"].reader(buffers)
    try:
        while count := reader.read():
            pieces.append(np.array([array[:count] for array in arrays.values()]))
    finally:
        reader.close()
    table = dict(zip(names, np.hstack(pieces), strict=True))
    points = np.column_stack([table[axis] for axis in axes])
    if len(points) != scan["points"].childCount():
        raise InputError("it is cut off: a scan holds fewer points than it claims")
    if axes == _SPHERICAL:
        ranges, azimuths, elevations = points.T
        flat = ranges * np.cos(elevations)
        points = np.c_[
            flat * np.cos(azimuths), flat * np.sin(azimuths), ranges * np.sin(elevations)
        ]
    if state in table:
        points[table[state] != 0] = np.nan
    fields: Fields = {name: table[key] for name, key in _FIELDS.items() if key in table}
    for name in fields.keys() - {*NORMALS, "time", "intensity"}:
        fields[name] = whole_if_possible(fields[name])
    return Cloud(points, fields).moved(_pose(scan))


def _pose(scan: Any) -> RigidTransform:
    def numbers(part: str, names: str, default: list[float]) -> list[float]:
        if not (scan.isDefined("pose") and scan["pose"].isDefined(part)):
            return default
        return [scan["pose"][part][name].value() for name in names]

    quaternion = numbers("rotation", "xyzw", [0, 0, 0, 1])
    turn = Rotation.from_quat(quaternion).as_matrix() if any(quaternion) else np.eye(3)
    return RigidTransform(turn, numbers("translation", "xyz", [0, 0, 0]))


def write(cloud: Cloud, path: Path) -> Iterable[str]:
    points = padded(cloud.points)
    holes = np.asarray(~np.isfinite(points).all(axis=1))
    table: Fields = dict(zip(_CARTESIAN, np.where(holes[:, None], 0, points).T, strict=True))
    table["cartesianInvalidState"] = 2 * holes
    fields = {name: v for name, v in cloud.fields.items() if name in _FIELDS and is_number(v)}
    if (colours := cloud.colours()) is not None:
        fields |= dict(zip(COLOURS, colours.T, strict=True))
    table |= {_FIELDS[name]: np.nan_to_num(values) for name, values in fields.items()}
    try:
        with E57(str(path), "w") as file:
            _write_scan(file.image_file, file.data3d, table)
    except libe57.E57Exception as cause:
        raise InputError(str(cause).partition("\n")[0]) from cause
    return fields


def _write_scan(image: Any, scans: Any, table: Fields) -> None:
    def structure(nodes: dict[str, Any]) -> Any:
        parent = libe57.StructureNode(image)
        for name, node in nodes.items():
            parent.set(name, node)
        return parent

    def describe(values: Floats) -> Any:
        if values.dtype.kind == "f":
            return libe57.FloatNode(image)
        # A field with a single value would be stored in no bits, which readers trip over.
        return libe57.IntegerNode(image, int(values[0]), int(values.min()), int(values.max()) + 1)

    def limits(ranges: dict[str, tuple[float, float]]) -> Any:
        ends = ("Minimum", "Maximum")
        return structure(
            {
                name + end: libe57.FloatNode(image, float(value))
                for name, span in ranges.items()
                for end, value in zip(ends, span, strict=True)
            }
        )

    image.extensionsAdd("nor", _NORMALS_EXTENSION)
    prototype = structure({name: describe(values) for name, values in table.items()})
    points = libe57.CompressedVectorNode(image, prototype, libe57.VectorNode(image, True))
    parts = {"guid": libe57.StringNode(image, f"{{{uuid.uuid4()}}}"), "points": points}
    if "intensity" in table:
        span = table["intensity"].min(), table["intensity"].max()
        parts["intensityLimits"] = limits({"intensity": span})
    if "colorRed" in table:
        parts["colorLimits"] = limits({_FIELDS[name]: (0, 255) for name in COLOURS})
    scans.append(structure(parts))
    arrays: Fields = {name: np.array(values, np.float64) for name, values in table.items()}
    buffers = _buffers(image, arrays)
    writer = points.writer(buffers)
    writer.write(len(arrays["cartesianX"]))
    writer.close()
