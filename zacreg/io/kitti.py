"""KITTI's .bin: x, y, z and intensity as float32, with no header."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from zacreg.core.arrays import padded
from zacreg.errors import InputError
from zacreg.io.checks import check_count, fits_float32
from zacreg.io.cloud import Cloud
from zacreg.io.columns import Columns


def read(path: Path, columns: Columns) -> Cloud:
    # nuScenes names its sweeps .pcd.bin, and adds the laser's ring.
    names = ["intensity", "ring"] if path.name.lower().endswith(".pcd.bin") else ["intensity"]
    width = 3 + len(names)
    count, spare = divmod(path.stat().st_size, 4 * width)
    if spare:
        raise InputError(f"it is cut off or not KITTI: its size is no multiple of {4 * width}")
    check_count(count)
    table = np.fromfile(path, "<f4").reshape(count, width)
    # With no header, only the values can show that the bytes are something else.
    sizes = np.abs(table[np.isfinite(table) & (table != 0)])
    absurd = np.count_nonzero((sizes > 1e12) | (sizes < 1e-25)) > 0.02 * table.size
    text = not table[:256].tobytes().translate(None, bytes(range(32, 127)) + b"\t\r\n")
    if absurd or text or (table[:, 3] < 0).any():
        raise InputError("it is not KITTI: its bytes are not rows of x, y, z, intensity in float32")
    return Cloud(table[:, :3].astype(np.float64), dict(zip(names, table.T[3:], strict=True)))


def check(cloud: Cloud) -> None:
    if not fits_float32(cloud.points):
        raise InputError(
            "KITTI files are float32, which would lose the precision of coordinates so far from "
            "the origin: use .ply or .las"
        )


def write(cloud: Cloud, path: Path) -> Iterable[str]:
    intensity = cloud.fields.get("intensity", np.zeros(len(cloud.points)))
    usable = cloud.names_of(("intensity",)) and not (intensity < 0).any()
    fourth = intensity if usable else np.zeros(len(cloud.points))
    np.column_stack([padded(cloud.points), fourth]).astype("<f4").tofile(path)
    return ["intensity"] if usable else []
