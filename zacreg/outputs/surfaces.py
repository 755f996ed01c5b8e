"""How far points lie from a set: from its faces, its local surface or curve, or its points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, dots
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.mesh import barycentric
from zacreg.spatial.normals import normals_among
from zacreg.spatial.sides import Facing
from zacreg.spatial.triangles import Triangles

_NEIGHBOURS = {2: 5, 3: 12}  # By dimension.
_FLAT = {2: 0.05, 3: 0.15}  # Variance across over variance along; scattered points have about 0.4.
_PATCH = 1.5  # In standard deviations of the neighbours: how far a point's tangent is believed.
_RIM = 0.3  # Of that reach.
_ON_EDGE = 1e-7  # A barycentric share.
_POOLED = 24  # Points whose residuals make one variance.


class Offsets(NamedTuple):
    distances: Floats
    directions: Floats
    """(n, d) unit vectors along which they were measured, of either sign."""
    covered: Mask
    """False past a scan's edge or over a gap in it, where there is nothing to compare with."""


class Faces:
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

    def offsets(self, points: Floats) -> Offsets:
        faces, feet = self._triangles.closest(points)
        lengths = np.linalg.norm(points - feet, axis=1)
        covered = np.ones(len(points), bool)
        if not self._sided:
            return Offsets(lengths, self._normals[faces], covered)
        corners, normals = self._triangles.faces[faces], self._normals[faces]
        shares = barycentric(self._triangles.vertices[corners], feet)
        zeros = np.count_nonzero(shares < _ON_EDGE, axis=1)
        edge, vertex = zeros == 1, zeros == 2
        normals[edge] = self._at_edges[self._facing_edges[faces[edge], shares[edge].argmin(axis=1)]]
        normals[vertex] = self._at_vertices[corners[vertex, shares[vertex].argmax(axis=1)]]
        lengths[dots(points - feet, normals) < 0] *= -1
        return Offsets(lengths, self._normals[faces], covered)

    def variances(self, points: Floats) -> Floats:
        """A mesh is taken to be exact."""
        return np.zeros(len(points))

    def _summed(self, owners: Ints, weights: Floats) -> Floats:
        parts = ((weights * axis[:, None]).ravel() for axis in self._normals.T)
        return np.column_stack([np.bincount(owners.ravel(), part) for part in parts])


class Tangents:
    """Where a set is a surface or curve, each point stands for a small disc or stroke of it."""

    def __init__(self, points: Floats, facing: Facing | None = None) -> None:
        self._tree, self._dim, self._facing = KDTree(points), points.shape[1], facing
        self._is_surface = False
        if len(points) > 2 * _NEIGHBOURS[self._dim]:
            patches = self._near(points[:: 1 + len(points) // 2000], _NEIGHBOURS[self._dim])
            self._is_surface = self._shape(patches)[2].mean() > 0.5

    def offsets(self, points: Floats) -> Offsets:
        feet = self._near(points, 1)[:, 0]
        places, patches = self._tree.points[feet, : self._dim], None
        if self._is_surface:
            patches = self._near(places, _NEIGHBOURS[self._dim])
        found = self._from(points - places, patches)
        if self._facing:
            sides = dots(found.directions, self._facing(feet))
            found.distances[sides * dots(found.directions, points - places) < 0] *= -1
        return found

    def variances(self, points: Floats) -> Floats:
        """This set's share of the variance of a distance, near each of (n, d) ``points``.

        Each of its own points is measured against the others. That residual holds the roughness
        twice, and what curvature and spacing add, so the share is half its local mean square.
        """
        pools = self._near(points, _POOLED)
        squares = np.zeros(len(self._tree.points))
        squares[pools] = 1
        rows = np.flatnonzero(squares)
        own = self._tree.points[rows, : self._dim]
        others = self._near(own, _NEIGHBOURS[self._dim] + 1)[:, 1:].copy()
        gaps = own - self._tree.points[others[:, 0], : self._dim]
        found = self._from(gaps, others if self._is_surface else None)
        # A point at the rim of a gap lies far from the others, but not off their surface.
        squares[rows] = np.where(found.covered, found.distances, dots(gaps, found.directions)) ** 2
        return squares[pools].mean(axis=1) / 2

    def _near(self, points: Floats, count: int) -> Ints:
        return self._tree.nearest(points, min(count, len(self._tree.points)))[0]

    def _from(self, gaps: Floats, patches: Ints | None) -> Offsets:
        """Unsigned, for (n, d) vectors from the nearest points, which lie in (n, k) patches."""
        lengths = np.linalg.norm(gaps, axis=1)
        directions = gaps / (lengths[:, None] + 1e-300)
        if patches is None:
            return Offsets(lengths, directions, np.ones(len(gaps), bool))
        normals, radii, flat = self._shape(patches)
        across = np.abs(dots(gaps, normals))
        beyond = np.maximum(np.sqrt(np.abs(lengths**2 - across**2)) - radii, 0)
        covered, far = ~flat | (2 * beyond <= across), np.flatnonzero(beyond > 0)
        # Past a rim, the surface may curve away. No neighbour then lies on the point's side.
        sideways = gaps[far] - dots(gaps[far], normals[far])[:, None] * normals[far]
        places = self._tree.points[patches[far], : self._dim]
        onward = dots(places - places[:, :1], sideways[:, None]).max(axis=1)
        covered[far] &= onward > _RIM * radii[far] * np.linalg.norm(sideways, axis=1)
        return Offsets(
            np.where(flat, np.hypot(across, beyond), lengths),
            np.where(flat[:, None], normals, directions),
            covered,
        )

    def _shape(self, patches: Ints) -> tuple[Floats, Floats, Mask]:
        normals, spreads = normals_among(self._tree.points, patches, self._dim)
        flat = spreads[:, 0] < _FLAT[self._dim] * spreads[:, 1]
        return normals[:, : self._dim], _PATCH * np.sqrt(spreads[:, 2]), flat
