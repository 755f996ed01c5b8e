"""Writing trajectories that evo reads, and finding their time stamps."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from zacreg.core.arrays import Floats, as_numbers
from zacreg.core.atomic import replacing
from zacreg.errors import InputError, warn_caller
from zacreg.io.lines import read_lines, uncommented
from zacreg.io.notes import listed, naming
from zacreg.transforms import AffineTransform, Transform
from zacreg.transforms.trajectory import KITTI_SUFFIX, TUM_SUFFIX, kitti_line, tum_line


def check_trajectory(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (TUM_SUFFIX, KITTI_SUFFIX, ".txt"):
        raise InputError(
            f"cannot write {path}: a trajectory ends in .tum or, in KITTI's form, .kitti or .txt"
        )


def write_trajectory(
    path: str | os.PathLike[str], poses: Sequence[Transform | None], times: ArrayLike | None
) -> None:
    """TUM leaves out a missing pose. KITTI counts lines, so there the one before stands in."""
    check_trajectory(path)
    stamps = np.arange(len(poses)) if times is None else checked_times(times, len(poses))
    matrices = {i: pose.matrix for i, pose in enumerate(poses) if isinstance(pose, AffineTransform)}
    missing = [index for index, pose in enumerate(poses) if pose is None]
    with naming("write", path):
        if len(matrices) + len(missing) < len(poses):
            raise InputError("a warp is no pose, so save each transform as .json")
        if not matrices:
            raise InputError("no scan was placed")
        if Path(path).suffix.lower() == TUM_SUFFIX:
            lines = [tum_line(matrix, stamps[index]) for index, matrix in matrices.items()]
            missing = []
        else:
            lines, latest = [], next(iter(matrices.values()))
            for index in range(len(poses)):
                lines.append(kitti_line(latest := matrices.get(index, latest)))
    with replacing(path) as scratch:
        scratch.write_text("".join(lines), encoding="utf-8")
    if missing:
        warn_caller(
            f"{path} needs a line for every scan, so those that were not placed repeat a "
            f"neighbour's pose: {listed(list(map(str, missing)))} (from 0)"
        )


def checked_times(times: ArrayLike, count: int) -> Floats:
    stamps = as_numbers(times, "times")
    if stamps.shape != (count,):
        raise InputError(f"times must be one number for each of {count} scans, not {stamps.size}")
    if not np.isfinite(stamps).all():
        raise InputError("times must be finite")
    return stamps


def read_times(path: str | os.PathLike[str], count: int) -> Floats:
    """The first number of each line, as in KITTI's times.txt and TUM's depth.txt."""
    with naming("read", path):
        times = []
        for number, line in enumerate(read_lines(Path(path))[0], 1):
            if words := re.findall(r"[^\s;\"']+", uncommented(line)):
                try:
                    times.append(float(words[0]))
                except ValueError:
                    if times or words[0][0].isdigit():  # Else it is a header.
                        raise InputError(
                            f"line {number} starts with {words[0][:40]!r}, which is no time in "
                            "seconds such as 12.5"
                        ) from None
        return checked_times(times, count)


def times_in_names(files: Sequence[Path]) -> Floats | None:
    """The files' names, if these are rising numbers, as loggers write them."""
    if not all(re.fullmatch(r"[0-9]+(\.[0-9]+)?", path.stem) for path in files):
        return None
    times = np.array([float(path.stem) for path in files])
    return times if (np.diff(times) > 0).all() else None
