"""A patient's axes. Markups are read as LPS, in which 3D Slicer saves its meshes and images."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.errors import InputError

_SIGNS = {"LPS": np.ones(3), "RAS": np.array([-1.0, -1.0, 1.0])}


def signs_to_lps(system: str) -> Floats:
    """What takes a point to LPS, and back."""
    if (name := system.upper()) not in _SIGNS:
        raise InputError(f"its coordinate system is {system!r}, and only LPS and RAS can be read")
    return _SIGNS[name]


def reading_as_lps(system: str) -> str:
    return "LPS" if system.upper() == "LPS" else f"LPS, from {system.upper()}"
