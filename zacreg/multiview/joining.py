"""Several files' clouds as one, with what they have besides points."""

from __future__ import annotations

import copy
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.io.cloud import COLOURS, Cloud, Fields, Lists, distinct_names, is_number


def joined(clouds: dict[int, Cloud]) -> Cloud:
    """The clouds end to end, with each point's key as the attribute ``scan``.

    An attribute that only some have is 0, or empty text, in the others.
    """
    parts = list(clouds.values())
    if not (one_las_format := _share_las_format(parts)):
        parts = [_comparable(part) for part in parts]
    sizes = [len(part.points) for part in parts]
    names = list(dict.fromkeys(name for part in parts for name in part.fields))
    if patchy := [name for name in names if not all(name in part.fields for part in parts)]:
        warnings.warn(f"not every scan has {', '.join(patchy)}: filled in with 0", stacklevel=1)
    fields: Fields = {
        name: _column([part.fields.get(name) for part in parts], sizes) for name in names
    }
    label = distinct_names([*names, "scan"])[-1]
    fields[label] = np.repeat(np.array(list(clouds), np.int32), sizes)
    points = np.concatenate([part.points for part in parts])
    if one_las_format:
        return Cloud(points, fields, kind="las", native=_las_records(parts, label))
    starts = np.cumsum([0, *sizes])
    meshes = [(part.faces, start) for part, start in zip(parts, starts, strict=False) if part.faces]
    faces = None
    if meshes:
        counts = np.concatenate([mesh.counts for mesh, _ in meshes])
        faces = Lists(counts, np.concatenate([mesh.values + start for mesh, start in meshes]))
    return Cloud(points, fields, faces)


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


def _column(pieces: list[NDArray[Any] | None], sizes: list[int]) -> NDArray[Any]:
    present = [piece for piece in pieces if piece is not None]
    numeric = all(map(is_number, present))
    kind = np.result_type(*present) if numeric else np.dtype(object)
    return np.concatenate(
        [
            np.full(size, 0 if numeric else "", kind) if piece is None else piece.astype(kind)
            for piece, size in zip(pieces, sizes, strict=True)
        ]
    )
