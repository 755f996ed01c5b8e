"""Vectors inside kernels, as tuples of three numbers."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.core.kernels import inlined

Vector = tuple[float, float, float]


@inlined
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inlined
def unit(u: Vector) -> Vector:
    shrink = 1 / np.sqrt(dot(u, u))
    return shrink * u[0], shrink * u[1], shrink * u[2]


@inlined
def rotated(pose: Floats, u: Vector) -> Vector:
    """Under the linear part of a (3, 3) or (3, 4) ``pose``."""
    return (
        pose[0, 0] * u[0] + pose[0, 1] * u[1] + pose[0, 2] * u[2],
        pose[1, 0] * u[0] + pose[1, 1] * u[1] + pose[1, 2] * u[2],
        pose[2, 0] * u[0] + pose[2, 1] * u[1] + pose[2, 2] * u[2],
    )


@inlined
def moved(pose: Floats, u: Vector) -> Vector:
    x, y, z = rotated(pose, u)
    return x + pose[0, 3], y + pose[1, 3], z + pose[2, 3]
