"""LAS and LAZ, through laspy."""

from __future__ import annotations

import copy
import re
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import laspy
import numpy as np

from zacreg.core.arrays import Floats, padded
from zacreg.errors import InputError
from zacreg.io.checks import check_count, check_held, extent, finite_rows
from zacreg.io.cloud import Cloud
from zacreg.io.fields import AXES, COLOURS, Fields, bare_name, is_number, narrowed
from zacreg.io.notes import IN_DEGREES, warn
from zacreg.io.request import Request
from zacreg.io.scans.laz_checks import check_chunks

_POINTS_AT_ONCE = 1 << 20
_LARGEST_STEP = 1e-3
_MOST_STEPS = 4e9
_RECORD_HEADER = 54
# The first system in well-known text is the horizontal one. The group holds those of lengths.
_WKT = re.compile(
    r"(PROJ\w*|GEOCCS|LOCAL_CS|ENG\w*CRS|Cartesian)\s*[\[(,]|GEOG\w*\s*[\[(]|\[ellipsoidal"
)
_MODEL_KEY, _GEOGRAPHIC_KEY, _PROJECTED_KEY = 1024, 2048, 3072  # GeoTIFF's.
_GEOGRAPHIC_MODEL = 2
_DEGREES_A_STEP = 0.006  # Of the scan angle, since LAS 1.4.
# Other programs' names for LAS's fields, beyond a change of case.
_SYNONYMS = {
    "class": "classification",
    "infrared": "nir",
    "returnnum": "returnnumber",
    "numreturns": "numberofreturns",
    "scanchannel": "scannerchannel",
    "flightlineedge": "edgeofflightline",
}


def _check_codec(compressed: bool) -> None:
    if compressed and not laspy.LazBackend.detect_available():
        raise InputError(
            "LAZ needs the package lazrs, from zacreg's [las] extra: pip install lazrs"
        )


def read(path: Path, request: Request) -> Cloud:
    size = path.stat().st_size
    with path.open("rb") as stream:
        start = stream.read(247)
    if not start.startswith(b"LASF"):
        raise InputError("it is not LAS: it does not start with LASF")
    # laspy believes these counts.
    data_start, records = struct.unpack_from("<II", start, 96)
    check_held(max(data_start, records * _RECORD_HEADER), size)
    if start[25] >= 4:
        later_start, later_records = struct.unpack_from("<QI", start, 235)
        check_held(later_records and later_start + later_records * _RECORD_HEADER, size)
    with laspy.open(path) as reader:
        header = reader.header
        check_count(header.point_count)
        _check_codec(header.are_points_compressed)
        if header.are_points_compressed:
            check_chunks(path, data_start, header)
        else:
            check_held(header.point_count * header.point_format.size, size - data_start)
        # In pieces, so that memory follows what a compressed file holds and not what it claims.
        pieces = [piece.array for piece in reader.chunk_iterator(_POINTS_AT_ONCE)]
    if not pieces:
        raise InputError("it holds no points")
    stored = laspy.PackedPointRecord(np.concatenate(pieces), header.point_format)
    check_held(header.point_count, len(stored), "points")
    data = laspy.LasData(header, stored)
    names = [name for name in header.point_format.dimension_names if name not in ("X", "Y", "Z")]
    if _in_degrees(header):
        warn(IN_DEGREES)
    projected = any("proj" in r.user_id.lower() for r in [*header.vlrs, *(header.evlrs or ())])
    fields = {name: np.asarray(data[name]) for name in names}
    held = ("coordinate system",) * projected
    return Cloud(np.array(data.xyz), fields, native=data, in_native=held)


def _in_degrees(header: Any) -> bool:
    """By its coordinate system or, with none, by steps that are far finer across than up."""
    records = [*header.vlrs, *(header.evlrs or ())]
    for record in records:
        if kind := _WKT.search(getattr(record, "string", "")):
            return kind[1] is None
    keys = {key.id: key.value_offset for r in records for key in getattr(r, "geo_keys", ())}
    if _MODEL_KEY in keys:
        return bool(keys[_MODEL_KEY] == _GEOGRAPHIC_MODEL)
    if keys.keys() & {_GEOGRAPHIC_KEY, _PROJECTED_KEY}:
        return _PROJECTED_KEY not in keys
    on_globe = (np.abs([header.mins[:2], header.maxs[:2]]) <= [360, 90]).all()
    return bool(on_globe and header.scales[:2].max() <= min(1.5e-6, header.scales[2] / 500))


def _steps(points: Floats, source: Any = None) -> Floats:
    """Each axis's grid for LAS's 32-bit integers: the source's, as a finer one only stores noise.

    Heights that need a coarser one leave x and y theirs, as those may be degrees.
    """
    span = extent(points) or 1.0
    spans = np.array([extent(points[:, :2]) or span] * 2 + [span])
    wanted = np.minimum(1e-6, 10.0 ** np.floor(np.log10(spans) - 7))
    if source is not None:
        was = max(np.ptp(np.asarray(source[axis])) for axis in AXES) or span
        shrinking = 10.0 ** min(0, round(np.log10(span / was)))  # As from millimetres to metres.
        if step := min(np.abs(source.header.scales).min() * shrinking, _LARGEST_STEP):
            wanted[:] = step
    finest = spans / _MOST_STEPS
    return np.where(wanted >= finest, wanted, 10.0 ** np.ceil(np.log10(finest)))


def check(cloud: Cloud) -> None:
    if _steps(cloud.points).max() > _LARGEST_STEP:
        raise InputError("LAS cannot keep millimetres over so large an extent: use .ply")


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    _check_codec(suffix == ".laz")
    finite = finite_rows(cloud.points, "LAS")
    points, fields = padded(cloud.points[finite]), cloud.fields
    if cloud.native is None:
        fields = _on_las_scales(cloud)
        header, names = _new_header(fields)
        stored = laspy.PackedPointRecord.zeros(len(points), header.point_format)
        stored["return_number"] = stored["number_of_returns"] = np.ones(len(points), np.uint8)
    else:
        header, names = copy.deepcopy(cloud.native.header), {name: name for name in fields}
        stored = laspy.PackedPointRecord(cloud.native.points.array[finite], header.point_format)
        if header.version.minor == 0:  # laspy cannot write 1.0, whose points 1.1 stores alike.
            header.version = laspy.header.Version(1, 1)
        # A COPC index describes where the points used to be.
        for records in (header.vlrs, header.evlrs or []):
            records[:] = [record for record in records if record.user_id != "copc"]
    header.scales = step = _steps(points, cloud.native)
    # Whole steps from the old offset, so that a point that did not move is not rounded again.
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    header.offsets = header.offsets + np.round((middle - header.offsets) / step) * step
    for axis, values in zip("XYZ", ((points - header.offsets) / step).round().T, strict=True):
        stored[axis] = values.astype(np.int32)
    data = laspy.LasData(header, stored)
    for name, dimension in names.items():
        values = fields[name][finite]
        if dimension not in header.point_format.dimension_names:  # Added since the file was read.
            data.add_extra_dim(laspy.ExtraBytesParams(dimension, values.dtype))
        packed = header.point_format.dimension_by_name(dimension).dtype is None  # In a few bits.
        data[dimension] = values.astype(np.uint8) if packed else values
    # Headers are meant to be ASCII, but real ones hold accented names: pass those through.
    options = {"do_compress": suffix == ".laz", "encoding_errors": "ignore", "closefd": False}
    with path.open("w+b") as stream, laspy.open(stream, "w", header=header, **options) as writer:
        writer.write_points(data.points)
        if header.evlrs:
            writer.write_evlrs(header.evlrs)
    return names


def _plain(name: str) -> str:
    word = bare_name(name).removeprefix("scalar")
    return _SYNONYMS.get(word, word)


def _on_las_scales(cloud: Cloud) -> Fields:
    """The numeric fields, with colours, intensities from 0 to 1 and scan angles in LAS's units."""
    fields = {name: narrowed(values) for name, values in cloud.fields.items() if is_number(values)}
    if (shades := cloud.shades()) is not None:
        fields |= dict(zip(COLOURS, (65535 * shades.T).round().astype(np.uint16), strict=True))
    level = fields.get("intensity")
    if level is not None and level.dtype.kind == "f" and 0 <= level.min() <= level.max() <= 1:
        fields["intensity"] = (65535 * level).round().astype(np.uint16)
    for name, values in fields.items():
        in_degrees = _plain(name) == "scanangle" and (values % 1 != 0).any()
        if (in_degrees or _plain(name) == "scananglerank") and np.abs(values).max() <= 180:
            fields[name] = (values / _DEGREES_A_STEP).round().astype(np.int16)
    return fields


def _new_header(fields: Fields) -> tuple[Any, dict[str, str]]:
    """A header with a dimension for each field: LAS's own where the values fit, else an extra."""
    coloured = set(COLOURS) <= fields.keys()
    infrared = coloured and "nir" in map(_plain, fields)
    header = laspy.LasHeader(point_format=6 + coloured + infrared, version="1.4")
    header.global_encoding.wkt = True  # Formats 6 and up must, even with no coordinate system.
    standard = {_plain(dimension.name): dimension for dimension in header.point_format.dimensions}
    standard["scananglerank"] = standard["scanangle"]
    names: dict[str, str] = {}
    for name, values in fields.items():
        own = standard.get(_plain(name))
        if own and own.name not in names.values() and _fits(values, own):
            names[name] = own.name
            continue
        label = f"{name}_extra" if own else name
        label = label.encode("ascii", "replace").decode()[:32]
        if label not in names.values():
            header.add_extra_dim(laspy.ExtraBytesParams(label, values.dtype))
            names[name] = label
    return header, names


def _fits(values: Floats, dimension: Any) -> bool:
    if dimension.name in ("X", "Y", "Z"):
        return False
    if dimension.kind == laspy.DimensionKind.FloatingPoint:
        return True
    return bool(((values >= dimension.min) & (values <= dimension.max) & (values % 1 == 0)).all())
