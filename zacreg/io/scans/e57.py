"""E57, through the libE57Format bindings in pye57.

pye57's own wrappers drop invalid rows and write float32, so this uses the layer below them.
"""

from __future__ import annotations

import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pye57 import E57, libe57
from pye57.utils import get_fields
from scipy.spatial.transform import Rotation

from zacreg.core.arrays import Floats, padded
from zacreg.errors import InputError
from zacreg.io.checks import check_count
from zacreg.io.cloud import Cloud
from zacreg.io.fields import COLOURS, NORMALS, Fields, is_number, whole_if_possible
from zacreg.io.request import Request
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


def read(path: Path, request: Request) -> Cloud:
    image = libe57.ImageFile(str(path), "r")
    try:
        listed = image.root()["data3D"]
        scans = [listed[place] for place in range(len(listed))]
        check_count(sum(scan["points"].childCount() for scan in scans))
        scans = [scan for scan in scans if scan["points"].childCount()]
        clouds = _on_one_scale([_read_scan(image, scan) for scan in scans], scans)
        unread = _unread(image, scans)
    finally:
        image.close()
    if not clouds:
        raise InputError("it holds no points")
    kinds = {name: values.dtype for cloud in clouds for name, values in cloud.fields.items()}
    fields = {
        name: np.concatenate([c.fields.get(name, np.zeros(len(c.points), kind)) for c in clouds])
        for name, kind in kinds.items()
        if len(clouds) == 1 or name not in ("row", "column")  # Each scan has a grid of its own.
    }
    points = np.concatenate([cloud.points for cloud in clouds])
    return Cloud(points, fields, unread=(*unread, *(name for name in kinds if name not in fields)))


def _unread(image: Any, scans: list[Any]) -> list[str]:
    known = {*_CARTESIAN, *_SPHERICAL, *_FIELDS.values()}
    stored = (name for scan in scans for name in get_fields(_prototype(scan)))
    names = [name for name in dict.fromkeys(stored) if name not in known and "Invalid" not in name]
    posed = len(scans) > 1 or any((_pose(scan).matrix != np.eye(4)).any() for scan in scans)
    root = image.root()
    pictures = root.isDefined("images2D") and len(root["images2D"]) > 0
    return names + ["scanner poses"] * posed + ["images"] * pictures


def _prototype(scan: Any) -> Any:
    return libe57.StructureNode(scan["points"].prototype())


def _limits(scan: Any, group: str, key: str) -> tuple[float, float] | None:
    """The range of a field: as the scan declares it, or else as its integers allow."""
    ends = [key + end for end in ("Minimum", "Maximum")]
    if scan.isDefined(group) and all(scan[group].isDefined(end) for end in ends):
        nodes = [scan[group][end] for end in ends]
        low, high = (getattr(node, "scaledValue", node.value)() for node in nodes)
        if low < high:
            return low, high
    node = _prototype(scan)[key]
    return (node.minimum(), node.maximum()) if isinstance(node, libe57.IntegerNode) else None


def _on_one_scale(clouds: list[Cloud], scans: list[Any]) -> list[Cloud]:
    """Colours as bytes or fractions, and intensities as fractions if the scans' ranges differ."""
    for group, names in (("colorLimits", COLOURS), ("intensityLimits", ("intensity",))):
        ranges = {
            (place, name): _limits(scan, group, _FIELDS[name])
            for place, scan in enumerate(scans)
            for name in names
            if name in clouds[place].fields
        }
        distinct = set(ranges.values())
        if distinct == {(0, 255)} or (names != COLOURS and len(distinct) == 1):
            continue
        for (place, name), limits in ranges.items():
            values = clouds[place].fields[name]
            low, high = limits or (0, next(top for top in (1, 255, np.inf) if values.max() <= top))
            high = max(values.max(), 65535) if high == np.inf else high
            clouds[place].fields[name] = ((values - low) / max(high - low, 1e-300)).clip(0, 1)
    return clouds


def _read_scan(image: Any, scan: Any) -> Cloud:
    """One scan, in the file's common frame."""
    stored = get_fields(_prototype(scan))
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


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    points = padded(cloud.points)
    holes = np.asarray(~np.isfinite(points).all(axis=1))
    table: Fields = dict(zip(_CARTESIAN, np.where(holes[:, None], 0, points).T, strict=True))
    table["cartesianInvalidState"] = 2 * holes
    fields = {name: v for name, v in cloud.fields.items() if name in _FIELDS and is_number(v)}
    brightest = 255
    if (shades := cloud.shades()) is not None:
        brightest = 255 if np.allclose(255 * shades, (255 * shades).round(), 0, 1e-3) else 65535
        fields |= dict(zip(COLOURS, (brightest * shades.T).round().astype(int), strict=True))
    else:
        fields = {name: values for name, values in fields.items() if name not in COLOURS}
    table |= {_FIELDS[name]: np.nan_to_num(values) for name, values in fields.items()}
    file = E57(str(path), "w")
    try:
        _write_scan(file.image_file, file.data3d, table, brightest)
        file.close()
    except BaseException:
        with suppress(libe57.E57Exception):
            file.image_file.cancel()  # Or it would try to finish the file when it is collected.
        raise
    return fields


def _write_scan(image: Any, scans: Any, table: Fields, brightest: int) -> None:
    def structure(nodes: dict[str, Any]) -> Any:
        parent = libe57.StructureNode(image)
        for name, node in nodes.items():
            parent.set(name, node)
        return parent

    def describe(name: str, values: Floats) -> Any:
        if name.startswith("color"):  # Some readers take the limits from here.
            return libe57.IntegerNode(image, 0, 0, brightest)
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
    prototype = structure({name: describe(name, values) for name, values in table.items()})
    points = libe57.CompressedVectorNode(image, prototype, libe57.VectorNode(image, True))
    parts = {"guid": libe57.StringNode(image, f"{{{uuid.uuid4()}}}"), "points": points}
    if "intensity" in table:
        span = table["intensity"].min(), table["intensity"].max()
        parts["intensityLimits"] = limits({"intensity": span})
    if "colorRed" in table:
        parts["colorLimits"] = limits({_FIELDS[name]: (0, brightest) for name in COLOURS})
    scans.append(structure(parts))
    arrays: Fields = {name: np.array(values, np.float64) for name, values in table.items()}
    buffers = _buffers(image, arrays)
    writer = points.writer(buffers)
    try:
        writer.write(len(arrays["cartesianX"]))
    finally:
        writer.close()  # Left open, it would crash the process once the file is gone.
