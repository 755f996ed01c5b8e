"""Rows of floats with no header, as in KITTI's .bin. Only the values can show how wide a row is."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import padded
from zacreg.errors import InputError
from zacreg.io.checks import check_count, fits_float32
from zacreg.io.cloud import Cloud
from zacreg.io.columns.choice import Table, column_names
from zacreg.io.fields import AXES
from zacreg.io.notes import warn
from zacreg.io.request import Request, by

_WIDTHS = range(3, 19)  # nuScenes' radar rows have 18 values.
_SAMPLE = 1 << 17
_CURE = f"give the floats in a row {by('width=N')}"


def _usual_fields(suffix: str) -> list[str]:
    """nuScenes names its sweeps .pcd.bin, and adds the laser's ring to KITTI's intensity."""
    return ["intensity", "ring"] if suffix == ".pcd.bin" else ["intensity"]


def read(path: Path, request: Request) -> Cloud:
    values, usual = _floats(path), _usual_fields(request.suffix)
    if (given := request.settings.get("width")) is None:
        width = _width(values, 3 + len(usual))
    elif not given.isdecimal() or (width := int(given)) < 3 or len(values) % width:
        raise InputError(f"its {len(values):,} floats make no rows of {given}, with x, y, z first")
    columns = list(values.reshape(-1, width).T)
    names = column_names(Table.of(columns, None), [0, 1, 2])
    if width <= 5:
        names[3 : 3 + len(usual)] = usual
    cloud = Cloud.of_columns(dict(zip(names, columns, strict=False)), AXES, native=values.dtype)
    return replace(cloud, reading=f"the first 3 of {width} floats in each row")


def _floats(path: Path) -> NDArray[Any]:
    size = path.stat().st_size
    if size % 4:
        raise InputError("it is cut off or not KITTI: its size is no multiple of 4")
    check_count(size // 16)
    values = np.fromfile(path, "<f4")
    text = not values[:1024].tobytes().translate(None, bytes(range(32, 127)) + b"\t\r\n")
    if not text and _are_plausible(values):
        return values
    if not text and size % 8 == 0 and _are_plausible(values.view("<f8")):
        warn("took its bytes for float64, as they make no sense as float32")
        return values.view("<f8")
    raise InputError("it is not KITTI: its bytes are not rows of floats with x, y, z first")


def _are_plausible(values: NDArray[Any]) -> bool:
    sample = values[:_SAMPLE]
    sizes = np.abs(sample[np.isfinite(sample) & (sample != 0)])
    return int(np.count_nonzero((sizes > 1e12) | (sizes < 1e-15))) <= 0.02 * len(sample)


def _width(values: NDArray[Any], usual: int) -> int:
    """The width at which the columns differ most from each other."""
    contrast = _contrasts(values)
    best = max(contrast.values())
    # A multiple of the true width does as well, or a little better where lasers take turns.
    found = next((w for w in _WIDTHS if contrast[w] > 0 and contrast[w] >= 0.8 * best), 0)
    if found and len(values) % found:
        raise InputError(f"it is cut off: its rows seem to have {found} floats. If not, {_CURE}")
    fitting = [width for width in (usual, 3, 4, 5, 6) if len(values) % width == 0]
    if not found and usual not in fitting:
        raise InputError(f"it is cut off or not KITTI, which has {usual} floats a row: {_CURE}")
    if found and found != usual:
        warn(
            f"took it for rows of {found} floats, not the usual {usual}: if that is wrong, {_CURE}"
        )
    elif not found and set(fitting) != {usual}:
        warn(f"took it for rows of {usual} floats, though its values do not show it: {_CURE}")
    return found or usual


def _contrasts(values: NDArray[Any]) -> dict[int, float]:
    """For each width, how much a value's column tells of its size, less what chance would."""
    start = max(0, (len(values) - _SAMPLE) // 2)  # The ends of a scan are often empty.
    sample = np.nan_to_num(values[start : start + _SAMPLE])
    count = int(np.clip(np.sqrt(len(sample)) / 2, 3, 32))
    bins = np.searchsorted(np.quantile(sample, np.arange(1, count) / count), sample)
    # Zeros and whole numbers mark a column as clearly as its range does.
    bins = np.where(sample == 0, count, np.where(sample % 1 == 0, count + 1, bins))
    contrast = {}
    for width in _WIDTHS:
        cells = np.arange(len(sample)) % width * (count + 2) + bins
        seen = np.bincount(cells, minlength=width * (count + 2)).reshape(width, -1)
        even = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / len(sample)
        statistic = 2 * (seen[seen > 0] * np.log(seen[seen > 0] / even[seen > 0])).sum()
        freedom = (width - 1) * (np.count_nonzero(seen.sum(axis=0)) - 1)
        contrast[width] = float(statistic - 1.5 * freedom - 5 * np.sqrt(2 * freedom))
    return contrast


def check(cloud: Cloud) -> None:
    if not (_is_double(cloud) or fits_float32(cloud.points)):
        raise InputError(
            "KITTI files are float32, which would lose the precision of coordinates so far from "
            "the origin: use .ply or .las"
        )


def _is_double(cloud: Cloud) -> bool:
    return cloud.kind == "bin" and cloud.native.itemsize == 8


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    names, fields = _usual_fields(suffix), cloud.fields
    if cloud.native is not None and suffix != ".pcd.bin" and "ring" not in fields:
        names = list(fields)
    kept = [name for name in names if name in fields and fields[name].dtype.kind in "biuf"]
    columns = [fields[name] if name in kept else np.zeros(len(cloud.points)) for name in names]
    table = np.column_stack([padded(cloud.points), *columns])
    with path.open("wb") as stream:
        stream.write(table.astype("<f8" if _is_double(cloud) else "<f4", order="C").data)
    return kept
