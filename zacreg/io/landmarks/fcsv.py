"""3D Slicer's older markups, which are CSV below three lines of comments."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from zacreg.core.arrays import Floats, padded
from zacreg.io import text
from zacreg.io.cloud import Cloud
from zacreg.io.fields import AXES, is_number
from zacreg.io.lines import read_bytes, wide_encoding
from zacreg.io.notes import warn
from zacreg.io.patient_axes import in_lps, reading_as_lps, signs_to_lps
from zacreg.io.request import Request
from zacreg.io.text.blocks import Blocks
from zacreg.io.text.reading import Source, scan_table, text_cloud
from zacreg.io.text.writing import Style, save_lines

_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_HEADER = ["# Markups fiducial file version = 4.13", "# CoordinateSystem = LPS"]
_UNTURNED = {"ow": 0, "ox": 0, "oy": 0, "oz": 1}  # An angle and an axis.
_FLAGS = {"vis": 1, "sel": 1, "lock": 0}
# Slicer 5 adds two columns that its header does not name. The first says whether a point is placed.
_STATUS = "column_15"
_UNDEFINED, _PREVIEW, _DEFINED, _MISSING = range(4)
# Slicer ends rows at LF alone, so a CR that it once read as part of a cell stays within the row.
_STRAY_CR = re.compile(rb"\r(?![\n#]|[^,\r\n]*(,[-+.\deE]+){3})")


@dataclass(frozen=True)
class Extras:
    source: Source
    system: str
    fields: dict[str, np.ndarray]
    """The orientations, where all are the default and so say nothing."""
    stored: Floats
    """The file's coordinates, which an unplaced point keeps."""


def read(path: Path, request: Request) -> Cloud:
    data = read_bytes(path)
    if b"\n" in data and not wide_encoding(data):
        data = _STRAY_CR.sub(b"", data)
    scan = scan_table(Blocks(lambda: io.BytesIO(data)))
    cloud = text_cloud(scan, Request(chooser=_positions, suffix=request.suffix))
    notes = "\n".join(line for _, line in scan.asides)
    if declared := re.search(r"CoordinateSystem\s*=\s*(\w+)", notes, re.IGNORECASE):
        system = {"0": "RAS", "1": "LPS"}.get(declared[1], declared[1])
    else:
        system = "RAS"
        warn("took its points for RAS, as 3D Slicer does: if not, add # CoordinateSystem = LPS")
    angles = cloud.fields.get("ow", np.ones(1))
    unturned = {} if angles.any() else {k: v for k, v in cloud.fields.items() if k in _UNTURNED}
    points = cloud.points * signs_to_lps(system) + 0.0
    if _STATUS in cloud.fields and is_number(status := cloud.fields[_STATUS]):
        points[np.isin(status, (_UNDEFINED, _PREVIEW, _MISSING))] = np.nan
    return replace(
        cloud,
        points=points,
        fields={name: values for name, values in cloud.fields.items() if name not in unturned},
        reading=reading_as_lps(system),
        native=Extras(cloud.native, system, unturned, cloud.points),
    )


def _positions(header: Sequence[str] | None) -> list[int]:
    names = [name.lower() for name in header or _COLUMNS.split(",")]
    return [names.index(axis) for axis in AXES]


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    cloud = in_lps(cloud)
    placed = np.isfinite(cloud.points.sum(axis=1, keepdims=True))
    if extras := cloud.native:
        points, fields = cloud.points * signs_to_lps(extras.system), cloud.fields | extras.fields
        if _STATUS in fields and is_number(status := fields[_STATUS]):
            points = np.where(placed, points, extras.stored)
            fields[_STATUS] = np.where(~placed[:, 0] & (status == _DEFINED), _UNDEFINED, status)
        table = replace(cloud, points=points + 0.0, fields=fields, native=extras.source)
        return text.write(table, path, suffix)
    count = len(cloud.points)
    defaults = {
        "id": np.arange(1, count + 1),
        **{name: np.full(count, value) for name, value in (_UNTURNED | _FLAGS).items()},
        "label": np.array([f"F-{row + 1}" for row in range(count)]),
        **dict.fromkeys(("desc", "associatedNodeID"), np.full(count, "")),
    }
    own = {name: cloud.fields[name] for name in ("label", "desc") if name in cloud.fields}
    points = np.where(placed, padded(cloud.points), 0)
    named = defaults | own | dict(zip(AXES, points.T, strict=True))
    columns = [named[name] for name in _COLUMNS.split(",")]
    if not placed.all():
        columns += [np.where(placed[:, 0], _DEFINED, _UNDEFINED), np.zeros(count, int)]
    style = Style(",")
    rows = style.rows(cloud, columns)
    save_lines(path, [*_HEADER, f"# columns = {_COLUMNS}", *rows], style)
    return own
