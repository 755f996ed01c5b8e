"""Sample point sets that ship with zacreg."""

from __future__ import annotations

import atexit
from contextlib import ExitStack
from functools import cache
from importlib.resources import as_file, files
from pathlib import Path
from typing import cast

from zacreg.core.arrays import Floats
from zacreg.errors import InputError
from zacreg.io import read_points
from zacreg.io.transform_files import load_transform
from zacreg.transforms import RigidTransform

__all__ = ["NAMES", "OUTLINES", "PAIRS", "load", "path", "true_pose"]

OUTLINES = ("bird", "cat", "fish", "hand", "key")
"""Closed 2-D outlines: points in order, centred, with a longest side of 1."""
PAIRS = ("clutter", "scan")
"""Each is two sets, ``NAME_src`` and ``NAME_dst``, with a known ``true_pose``."""
_FIGURES = ("figure_rest", "figure_posed")  # The same points of a body, row by row, in two poses.
NAMES = (*OUTLINES, *(f"{pair}_{side}" for pair in PAIRS for side in ("src", "dst")), *_FIGURES)


@cache
def _file(name: str) -> Path:
    """A wheel carries the files inside the package; a checkout keeps them beside it."""
    shipped = files("zacreg") / "shape_files" / name
    if not shipped.is_file():
        return Path(__file__).resolve().parents[1] / "shapes" / name
    unpacked = ExitStack()  # From a zip, it is a temporary copy.
    atexit.register(unpacked.close)
    return unpacked.enter_context(as_file(shipped))


def path(name: str) -> Path:
    """The file that holds one of ``NAMES``."""
    if name not in NAMES:
        raise InputError(f"unknown shape {name!r}: use one of {', '.join(NAMES)}")
    return _file(f"{name}.ply" if name.startswith(("scan", "figure")) else f"{name}.csv")


def load(name: str) -> Floats:
    """The points of one of ``NAMES``.

    >>> load("cat").shape
    (140, 2)
    """
    return read_points(path(name))


def true_pose(pair: str) -> RigidTransform:
    """The transform that takes ``PAIR_src`` onto ``PAIR_dst``."""
    if pair not in PAIRS:
        raise InputError(f"unknown pair {pair!r}: use one of {', '.join(PAIRS)}")
    return cast(RigidTransform, load_transform(_file(f"{pair}_pose.json")))
