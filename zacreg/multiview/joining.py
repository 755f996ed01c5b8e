"""Several files' clouds as one, with what they have besides points."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.io.cloud import Cloud, Lists
from zacreg.io.fields import COLOURS, Fields, Spelling, distinct_names, is_number
from zacreg.io.lines import number_cells


def joined(clouds: dict[int, Cloud], label: str = "scan") -> Cloud:
    """The clouds end to end, with each point's key as the attribute ``label``.

    An attribute that only some have is 0, or empty text, in the others.
    """
    parts = list(clouds.values())
    if not (one_las_format := _share_las_format(parts)):
        parts = [_comparable(part) for part in parts]
    sizes = [len(part.points) for part in parts]
    names = list(dict.fromkeys(name for part in parts for name in part.fields))
    if patchy := [name for name in names if not all(name in part.fields for part in parts)]:
        warnings.warn(f"not every scan has {', '.join(patchy)}: filled in with 0", stacklevel=1)
    fields: Fields = {name: _column(parts, name) for name in names}
    notes: dict[str, Any] = {
        key: tuple(dict.fromkeys(name for part in parts for name in getattr(part, key)))
        for key in ("in_native", "unread", "unmoved")
    }
    notes["spellings"] = tuple(
        Spelling(fields[name], partial(_cells, parts, name))
        for name in names
        if any(part.spelling(part.fields[name]) for part in parts if name in part.fields)
    )
    label = distinct_names([*names, label])[-1]
    fields[label] = np.repeat(np.array(list(clouds), np.int32), sizes)
    points = np.concatenate([part.points for part in parts])
    if one_las_format:
        return Cloud(points, fields, kind="las", native=_las_records(parts, label), **notes)
    starts = np.cumsum([0, *sizes])
    meshes = [(part.faces, start) for part, start in zip(parts, starts, strict=False) if part.faces]
    faces = None
    if meshes:
        counts = np.concatenate([mesh.counts for mesh, _ in meshes])
        faces = Lists(counts, np.concatenate([mesh.values + start for mesh, start in meshes]))
    return Cloud(points, fields, faces, **notes)


def _share_las_format(clouds: list[Cloud]) -> bool:
    return all(
        cloud.kind in ("las", "laz") and cloud.native.point_format == clouds[0].native.point_format
        for cloud in clouds
    )


def _las_records(clouds: list[Cloud], label: str) -> Any:
    """All the points under the first file's header, which names the coordinate system."""
    import laspy

    header = copy.deepcopy(clouds[0].native.header)
    records = np.concatenate([cloud.native.points.array for cloud in clouds])
    data = laspy.LasData(header, laspy.PackedPointRecord(records, header.point_format))
    data.add_extra_dim(laspy.ExtraBytesParams(label, np.int32))
    return data


def _comparable(cloud: Cloud) -> Cloud:
    """Attributes under their common names, and colours on one scale."""
    cloud = cloud.portable()
    if (colours := cloud.colours()) is None:
        return cloud
    return replace(cloud, fields=cloud.fields | dict(zip(COLOURS, colours.T, strict=True)))


def _column(parts: list[Cloud], name: str) -> NDArray[Any]:
    present = [part.fields[name] for part in parts if name in part.fields]
    if all(map(is_number, present)):
        kind = np.result_type(*present)
        return np.concatenate([p.fields.get(name, np.zeros(len(p.points), kind)) for p in parts])
    return np.array(list(_cells(parts, name, ".", missing="")), object)


def _cells(parts: list[Cloud], name: str, decimal: str, missing: str = "0") -> Iterator[Any]:
    """A column as text, and as each file spelled it."""
    for part in parts:
        if (values := part.fields.get(name)) is None:
            yield from [missing] * len(part.points)
        elif spelling := part.spelling(values):
            yield from spelling.cells(decimal)
        else:
            yield from number_cells(values) if is_number(values) else values
