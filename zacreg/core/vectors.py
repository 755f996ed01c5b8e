"""Vectors inside kernels, as tuples of three numbers."""

from __future__ import annotations

from zacreg.core.kernels import inlined

Vector = tuple[float, float, float]


@inlined
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
