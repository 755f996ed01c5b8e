"""How far points lie from a set: from its faces, its local surface or curve, or its points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zacreg.core import serial_blas
from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.errors import InputError
from zacreg.outputs.sketch import Sketch
from zacreg.pointset import FURTHEST, PointSet
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.mesh import barycentric, has_surface, triangles_of
from zacreg.spatial.normals import normals_near
from zacreg.spatial.triangles import Triangles

_NEIGHBOURS = {2: 5, 3: 12}  # By dimension.
_FLAT = {2: 0.05, 3: 0.15}  # Variance across over variance along; scattered points have about 0.4.
_PATCH = 1.5  # In standard deviations of the neighbours: how far a point's tangent is believed.
_ON_EDGE = 1e-7  # A barycentric share.
_BLOCK = 1 << 18  # Points at a time, which bounds memory.


@dataclass(frozen=True, eq=False)
class Target:
    """A result's hold on ``dst``. It copies nothing, and keeps nothing that was derived from it."""

    rebuild: Callable[[], PointSet]

    @classmethod
    def of(cls, points: PointSet) -> Target:
        given, mesh = points.given, None if points.faces is None else (points.rows, points.faces)
        return cls(lambda: PointSet(given, "dst", mesh[0][mesh[1]] if mesh else None))

    def distances(self, points: Floats, sketch: Sketch) -> Floats:
        """Float32, in the caller's units. ``sketch`` tells whether ``dst`` is still as it was."""
        dst, rows = self.rebuild(), sketch.dst_rows
        if len(dst.given) <= rows[-1] or not np.array_equal(dst.given[rows], sketch.dst):
            raise InputError("dst has changed since it was registered: read distances before that")
        surface = _Faces(dst.derived(triangles_of)) if has_surface(dst) else _Tangents(dst.points)
        with np.errstate(over="ignore"), serial_blas():
            # From far enough off, all of dst is at its middle.
            lengths = np.hypot.reduce(points - dst.centre, axis=1)
            distances = np.where(np.isfinite(points).all(axis=1), lengths, np.nan).astype("f4")
            near = np.flatnonzero(lengths < FURTHEST**3 * dst.size)
            for rows in np.array_split(near, 1 + len(near) // _BLOCK):
                own = (points[rows] - dst.centre) / dst.size
                distances[rows] = dst.size * surface.distances(own)
        return distances


class _Faces:
    """Angle-weighted normals give the right sign at edges too (Bærentzen and Aanæs 2005)."""

    def __init__(self, triangles: Triangles) -> None:
        self._triangles, faces, count = triangles, triangles.faces, len(triangles.vertices)
        self._normals = triangles.normals(np.arange(len(faces)))
        after, before = faces[:, [1, 2, 0]].astype(np.int64), faces[:, [2, 0, 1]].astype(np.int64)
        # Faces that are wound alike run along their shared edge in opposite directions.
        directed = np.sort(after * count + before, axis=None)
        self._sided = np.count_nonzero(directed[1:] == directed[:-1]) < 0.01 * faces.size
        arms = [triangles.vertices[end] - triangles.vertices[faces] for end in (after, before)]
        angles = np.arctan2(2 * triangles.areas[:, None], (arms[0] * arms[1]).sum(axis=2))
        edges = np.minimum(after, before) * count + np.maximum(after, before)
        self._facing_edges = np.unique(edges, return_inverse=True)[1].reshape(faces.shape)
        self._at_vertices = self._summed(faces, angles)
        self._at_edges = self._summed(self._facing_edges, np.ones(faces.shape))

    def distances(self, points: Floats) -> Floats:
        faces, feet = self._triangles.closest(points)
        lengths = np.linalg.norm(points - feet, axis=1)
        if not self._sided:
            return lengths
        corners, normals = self._triangles.faces[faces], self._normals[faces]
        shares = barycentric(self._triangles.vertices[corners], feet)
        zeros = np.count_nonzero(shares < _ON_EDGE, axis=1)
        edge, vertex = zeros == 1, zeros == 2
        normals[edge] = self._at_edges[self._facing_edges[faces[edge], shares[edge].argmin(axis=1)]]
        normals[vertex] = self._at_vertices[corners[vertex, shares[vertex].argmax(axis=1)]]
        return np.where(((points - feet) * normals).sum(axis=1) < 0, -lengths, lengths)

    def _summed(self, owners: Ints, weights: Floats) -> Floats:
        parts = ((weights * axis[:, None]).ravel() for axis in self._normals.T)
        return np.column_stack([np.bincount(owners.ravel(), part) for part in parts])


class _Tangents:
    """Where a set is a surface or curve, each point stands for a small disc or stroke of it."""

    def __init__(self, points: Floats) -> None:
        self._tree, self._dim = KDTree(points), points.shape[1]
        self._is_surface = False
        if len(points) > 2 * _NEIGHBOURS[self._dim]:
            self._is_surface = self._shape(points[:: 1 + len(points) // 2000])[2].mean() > 0.5

    def distances(self, points: Floats) -> Floats:
        found = self._tree.nearest(points, 1)
        near, squares = found[0][:, 0], found[1][:, 0]
        if not self._is_surface:
            return np.sqrt(squares)
        feet = self._tree.points[near, : self._dim]
        normals, radii, flat = self._shape(feet)
        across = np.square(((points - feet) * normals).sum(axis=1))
        beyond = np.maximum(np.sqrt(np.abs(squares - across)) - radii, 0)
        return np.sqrt(np.where(flat, across + beyond**2, squares))

    def _shape(self, points: Floats) -> tuple[Floats, Floats, Mask]:
        normals, spreads = normals_near(self._tree, points, _NEIGHBOURS[self._dim])
        flat = spreads[:, 0] < _FLAT[self._dim] * spreads[:, 1]
        return normals[:, : self._dim], _PATCH * np.sqrt(spreads[:, 2]), flat
