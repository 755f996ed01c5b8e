"""The alternation's view of two scans, and the polish at the scanner's own resolution."""

from __future__ import annotations

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.models.poses import Poses, inverses, pose_of
from zacreg.models.residuals import Residuals
from zacreg.problem.pyramid import Level, Pyramid
from zacreg.refine.patch import NORMAL, SPREAD
from zacreg.refine.planes import heights
from zacreg.refine.refiner import refine
from zacreg.refine.surfaces import Surfaces
from zacreg.refine.symmetric import SymmetricResidual
from zacreg.transforms import Transform

_MATCHED = 500
_POLISH_STEPS = 12
_CHANGED, _CLEARLY = 0.02, 1.6  # So many outliers, at so many times the noise, are a changed part.
_KEPT = 3.5  # In σ.
_BLOCK = 1 << 18  # Points at a time, which bounds memory.


class SurfaceStage:
    """Pairs are priced, and fitted, by their distance across the surface."""

    def __init__(self, pyramid: Pyramid, level: Level, transform: Transform) -> None:
        problem = pyramid.problem
        self.problem, self._pyramid, self._level = problem, pyramid, level
        self._near, wanted = [gaps < 2 for gaps in self._heights(transform)], problem.k or 0
        if min(map(np.count_nonzero, self._near)) < max(2 * wanted, 100):
            self._near = [np.ones(len(scan), bool) for scan in problem.sets]
        self.finest = Surfaces(pyramid, level, self._near)
        src, dst = self.finest.patches
        self.src = src.points[: max(_MATCHED, 4 * wanted) + len(problem.landmarks)]
        self.dst, self.rows = dst.tree, (src.rows, dst.rows)
        self.sigma = self.tolerance = 0.25 * level.dst.voxel  # The polish goes on from there.
        self.information: Floats | None = None
        self._matched, self._settled = (src, dst), False

    def pose(self, transform: Transform) -> Poses:
        return self.problem.model.poses(transform, self.sigma)

    def resume(self, sigma: float) -> None:
        """The next start was refined at the finest level already, down to this σ."""
        self.sigma, self._settled = sigma, True

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        # One normal serves all of a point's candidates, which saves most of the work.
        dim, (src, dst) = self.problem.dim, self._matched
        tangents, linear = src.tangents(pairs[:, 0]), pose_of(transform)[0, :, :dim]
        normals = tangents[:, NORMAL][:, :dim] @ np.linalg.inv(linear)
        gaps = dst.points[pairs[:, 1]] - transform(self.src[pairs[:, 0]])
        across = np.einsum("ij,ij->i", gaps, normals) ** 2 / np.einsum("ij,ij->i", normals, normals)
        along = tangents[:, SPREAD] * np.square(linear).sum() / dim + self.tolerance**2
        sigma = max(2 * self.sigma, self.tolerance / 4)  # Two points differ more than two surfaces.
        return across / (2 * sigma**2) + (squares - across) / (2 * along) - 4

    def fit(self, transform: Transform, pairs: Ints) -> Transform:
        if self._settled or self.finest.patches[1 - self.finest.side].triangles is not None:
            return transform  # So few pairs say less than the polish has, or a mesh's faces will.
        return self._refined(self.finest.residual(0, pairs), transform, 1)

    def polish(self, transform: Transform) -> Transform:
        """On a share of the points; and on all, where it is their noise that limits the pose."""
        transform = self._refined(self.finest.residual(), transform, _POLISH_STEPS)
        if not self.finest.every and self._sample(transform).is_white:
            self.finest = Surfaces(self._pyramid, self._level, self._near, every=True)
            transform = self._refined(self.finest.residual(), transform, _POLISH_STEPS)
        return transform

    def inliers(self, transform: Transform) -> tuple[Mask, Mask]:
        """The points by the other surface. Where the noise is all that is left, or a part has
        changed, each is held to that noise."""
        bound = max(3 * self.sigma / self._level.dst.voxel, 0.5)
        masks, sample = [gaps < bound for gaps in self._heights(transform)], self._sample(transform)
        off = sample.classes(_CLEARLY * sample.sigma)[1][sample.rows]
        close = sample.lengths < bound * self._level.dst.voxel
        if sample.is_white or np.count_nonzero(off & close) > _CHANGED * len(close):
            for side, mask in enumerate(masks):
                rows = np.flatnonzero(mask)
                blocks, mask[:] = 1 + len(rows) // _BLOCK, False
                for block in (rows[first::blocks] for first in range(blocks)):
                    mask[block] = self._within_noise(transform, side, block)
        return masks[0], masks[1]

    def _within_noise(self, transform: Transform, side: int, rows: Ints) -> Mask:
        points, within = self.problem.sets[side].points[rows], np.zeros(len(rows), bool)
        found = self.finest.residuals_of(self.pose(transform), side, points, self.finest.reach)
        within[found.rows] = found.lengths**2 < _KEPT**2 * (found.sigma**2 + found.thickness)
        return within

    def _sample(self, transform: Transform) -> Residuals:
        return self.finest.residuals(self.pose(transform), self.finest.count)

    def _heights(self, transform: Transform) -> tuple[Floats, Floats]:
        pose = pose_of(transform)
        sides = (
            (pose[0], self.problem.src.points, self._level.dst),
            (inverses(pose)[0], self.problem.dst.points, self._level.src),
        )
        src, dst = each(lambda side: heights(*side), sides)
        return src, dst

    def _refined(self, residual: SymmetricResidual, transform: Transform, steps: int) -> Transform:
        model = self.problem.model
        pose = refine(residual, self.pose(transform), [self.finest.reach] * steps)
        self.sigma, self.information = float(pose.sigma[0]), residual.information
        return model.transform(pose.matrix[0], pose.free_scale[0])
