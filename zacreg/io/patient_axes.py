"""A patient's axes. Markups are read as LPS, in which 3D Slicer saves its meshes and images."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.errors import InputError
from zacreg.io.cloud import Cloud
from zacreg.transforms import AffineTransform

_SIGNS = {"LPS": np.ones(3), "RAS": np.array([-1.0, -1.0, 1.0])}
_TAG = re.compile("SPACE=(RAS|LPS)")  # In a mesh's header. With none, Slicer takes it for LPS.


def signs_to_lps(system: str) -> Floats:
    """What takes a point to LPS, and back."""
    if (name := system.upper()) not in _SIGNS:
        raise InputError(f"its coordinate system is {system!r}, and only LPS and RAS can be read")
    return _SIGNS[name]


def in_lps(cloud: Cloud) -> Cloud:
    if cloud.space != "RAS":
        return cloud
    flip = AffineTransform(np.diag([*_SIGNS["RAS"][: cloud.points.shape[1]], 1]))
    return replace(cloud.moved(flip), space="LPS")


def space_in(header: str) -> str:
    return found[1] if (found := _TAG.search(header)) else ""


def title(cloud: Cloud) -> str:
    """For a mesh's header, with its coordinate system as 3D Slicer looks for it."""
    return "zacreg" + f" SPACE={cloud.space}" * bool(cloud.space)


def tagged(lines: list[str], cloud: Cloud, comment: str) -> list[str]:
    """A file's lines, among whose comments is the cloud's coordinate system and no other."""
    if space_in("\n".join(line for line in lines if line.startswith(comment))) == cloud.space:
        return lines
    rest = [line for line in lines if not (line.startswith(comment) and space_in(line))]
    return [f"{comment} {title(cloud)}"] * bool(cloud.space) + rest


def reading_as_lps(system: str) -> str:
    return "LPS" if system.upper() == "LPS" else f"LPS, from {system.upper()}"
