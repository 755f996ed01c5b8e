"""A result's distances to ``dst``, and the level above which they are a real change."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from zacreg.core import serial_blas
from zacreg.core.arrays import Floats, Ints, Mask, dots
from zacreg.core.distinct import distinct_rows
from zacreg.errors import InputError
from zacreg.models.uncertainty import Uncertainty
from zacreg.outputs.sketch import Sketch
from zacreg.outputs.surfaces import Faces, Tangents
from zacreg.pointset import FURTHEST, PointSet
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.mesh import has_surface, triangles_of
from zacreg.spatial.sides import facing_of

_BLOCK = 1 << 18  # Points at a time, which bounds memory.
_T95 = 2.06  # Student's t, since a roughness rests on some 25 residuals.
_ROUNDING = 1e-9  # In radii.


@dataclass(frozen=True, eq=False)
class Target:
    """A result's hold on ``dst``. It copies nothing, and keeps nothing derived from it alive."""

    rebuild: Callable[[], PointSet]

    @classmethod
    def of(cls, points: PointSet) -> Target:
        given, mesh = points.given, None if points.faces is None else (points.rows, points.faces)
        normals, prepared = points.normals_of_rows, weakref.ref(points)
        return cls(
            lambda: (
                prepared() or PointSet(given, "dst", mesh[0][mesh[1]] if mesh else None, normals)
            )
        )

    def checked(self, sketch: Sketch) -> PointSet:
        """``sketch`` tells whether ``dst`` is still as it was."""
        dst, rows = self.rebuild(), sketch.dst_rows
        if len(dst.given) <= rows[-1] or not np.array_equal(dst.given[rows], sketch.dst):
            raise InputError("dst has changed since it was registered: read distances before that")
        return dst

    def gauge(self, sketch: Sketch, up: Floats | None) -> Gauge:
        dst = self.checked(sketch)
        return Gauge(dst, dst.derived(_surface_of, None if up is None else tuple(up)))


def _surface_of(dst: PointSet, up: tuple[float, ...] | None) -> Faces | Tangents:
    if has_surface(dst):
        return Faces(dst.derived(triangles_of))
    return Tangents(dst.points, facing_of(dst, None if up is None else np.array(up)))


@dataclass(frozen=True, eq=False)
class Gauge:
    """Measures (n, d) points in the caller's units, and gives (n,) float32 with NaN for a hole."""

    dst: PointSet
    surface: Faces | Tangents

    def distances(self, points: Floats) -> Floats:
        dst = self.dst
        with np.errstate(over="ignore"), serial_blas():
            # From far enough off, all of dst is at its middle.
            lengths = np.hypot.reduce(points - dst.centre, axis=1)
            distances = np.where(np.isfinite(points).all(axis=1), lengths, np.nan).astype("f4")
            for rows, own in self._blocks(points, lengths < FURTHEST**3 * dst.size):
                distances[rows] = dst.size * self.surface.offsets(own).distances
        return distances

    def detectable(self, points: Floats, inliers: Mask, pose: Uncertainty | None) -> Floats:
        """The 95% level of detection of M3C2 (Lague et al. 2013, eq. 1), for single points.

        It is t √(κ (σ²_src + σ²_dst) + nᵀJΣJᵀn), with σ each set's local roughness, n the
        direction of the distance, and Σ the pose's covariance. κ ≤ 1 is the inliers' mean of
        d² / (σ²_src + σ²_dst): sparse points on a mesh, or exact partners, fit far better than
        their spacing suggests. It is infinite where ``dst`` does not cover the point.
        """
        dst = self.dst
        with np.errstate(over="ignore"), serial_blas():
            near, covered = dst.reaches(points), np.zeros(len(points), bool)
            squares, rough, posed = np.zeros((3, len(points)))
            src = (points[near] - dst.centre) / dst.size
            src = src[distinct_rows(src)[0]] if len(src) else src
            sets = [self.surface, Tangents(src)] if len(src) > 1 else [self.surface]
            for rows, own in self._blocks(points, near):
                distances, directions, covered[rows] = self.surface.offsets(own)
                squares[rows] = distances**2
                rough[rows] = sum(each.variances(own) for each in sets) + _ROUNDING**2
                if pose:
                    posed[rows] = _variances_along(pose, points[rows], directions) / dst.size**2
            fitted = inliers & covered
            if fitted.any():
                rough *= min(1.0, float(np.mean(squares[fitted] / rough[fitted])))
            floor = _ROUNDING * dst.size + 4 * np.spacing(np.abs(dst.centre).max())
            levels = np.where(covered, _T95 * dst.size * np.sqrt(rough + posed) + floor, np.inf)
            return np.where(np.isfinite(points).all(axis=1), levels, np.nan).astype("f4")

    def _blocks(self, points: Floats, chosen: Mask) -> Iterator[tuple[Ints, Floats]]:
        """Rows, and their points in ``dst``'s own frame."""
        every = np.flatnonzero(chosen)
        if len(every) > _BLOCK:  # Compact blocks share few neighbours, and stay in the cache.
            every = every[KDTree(points[every]).nodes[0]]
        for start in range(0, len(every), _BLOCK):
            rows = every[start : start + _BLOCK]
            yield rows, (points[rows] - self.dst.centre) / self.dst.size


def _variances_along(pose: Uncertainty, points: Floats, directions: Floats) -> Floats:
    """Of (n, d) moved points. A linear motion anywhere is a blend of those at d + 1 anchors."""
    dim = points.shape[1]
    anchors = pose.centre + pose.size * np.eye(dim + 1, dim)
    arms = (points - pose.centre) / pose.size
    blends = np.c_[arms, 1 - arms.sum(axis=1)]
    jacobian = (blends[:, :, None] * directions[:, None]).reshape(len(points), -1)
    return np.maximum(dots(jacobian @ pose.covariance_of(anchors), jacobian), 0)
