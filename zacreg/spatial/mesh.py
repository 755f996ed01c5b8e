"""The points that stand for a mesh while it is registered."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Floats
from zacreg.pointset import PointSet
from zacreg.spatial.triangles import Triangles

_SAMPLES = 40_000  # Ten for each cell of a scan's working resolution.
_FINE = 1000  # Faces under this part of the area are small enough for vertices to stand for them.
_FINE_SHARE = 0.9  # Of the area.


class FaceSamples(PointSet):
    """Points spread evenly over a mesh's faces, after the vertices that landmarks name."""

    def __init__(self, mesh: PointSet, first: tuple[int, ...], seed: int) -> None:
        triangles = mesh.derived(triangles_of)
        drawn = triangles.sampled(_SAMPLES, np.random.default_rng(seed))
        super().__init__(mesh.frame(np.vstack([mesh.points[list(first)], drawn])), "the mesh")
        vertices = (self.frame.inverse() @ mesh.frame)(mesh.points)
        self.triangles = Triangles(vertices, triangles.faces)

    def interpolated(self, values: NDArray[Any]) -> NDArray[Any]:
        """The vertices' values at each row of ``given``. Labels are the nearest corner's."""
        points = self.points[self.places]
        faces, feet = self.triangles.closest(points)
        corners = self.triangles.faces[faces]
        shares = barycentric(self.triangles.vertices[corners], feet)
        if values.dtype.kind == "f":
            return np.einsum("nk,nk...->n...", shares, values[corners])
        return values[corners[np.arange(len(corners)), shares.argmax(axis=1)]]


def barycentric(corners: Floats, points: Floats) -> Floats:
    """(n, 3) shares of (n, 3, 3) ``corners`` that give the points, which lie on their triangles."""
    arms = corners - points[:, None]
    areas = np.linalg.norm(np.cross(arms[:, [1, 2, 0]], arms[:, [2, 0, 1]]), axis=2)
    return areas / areas.sum(axis=1, keepdims=True)


def triangles_of(mesh: PointSet) -> Triangles:
    return Triangles(mesh.points, np.empty((0, 3), np.int32) if mesh.faces is None else mesh.faces)


def has_surface(points: PointSet) -> bool:
    return points.faces is not None and len(points.derived(triangles_of).faces) > 0


def is_fine(mesh: PointSet) -> bool:
    """Whether the vertices themselves cover the surface, and all of them belong to it."""
    triangles = mesh.derived(triangles_of)
    areas, used = triangles.areas, np.bincount(triangles.faces.ravel(), minlength=len(mesh)) > 0
    small = areas[areas < areas.sum() / _FINE].sum()
    return bool(small > _FINE_SHARE * areas.sum() and used.mean() > 0.99)
