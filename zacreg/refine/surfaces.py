"""The finest level of two scans or meshes, whose residuals lie across their surfaces."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints, Mask, dots, ranked
from zacreg.core.memo import Memo
from zacreg.models.poses import Poses, apply_poses, inverses, scales_of
from zacreg.models.residuals import OUTLIER, Residuals
from zacreg.problem.pyramid import Level, Pyramid
from zacreg.refine.features import FeatureResidual
from zacreg.refine.finest import FEW, MANY
from zacreg.refine.patch import BREADTH, LINE, MOST_POINTS, NORMAL, PLACE, SPREAD, THICKNESS, Patch
from zacreg.refine.refiner import refine
from zacreg.refine.symmetric import SymmetricResidual
from zacreg.spatial.mesh import FaceSamples

_MOST_PAIRS = 15_000  # From FEW up to this, an eighth of the overlap is paired.
_MOST_MERGED = 250_000
_STEPS = 14
_FEATURE_CELLS = 6000
_FLAT = 0.15  # A ratio of variances, past which a normal is in doubt.
_SHRUNK = 0.8
_FAR = 10.0  # In voxels.
_PROBES, _THIN_SHARE = 100, 0.6


class Surfaces:
    """The ``near`` parts of both sets, or all of them. With ``every``, no point is passed over."""

    def __init__(
        self, pyramid: Pyramid, level: Level, near: list[Mask] | None = None, every: bool = False
    ) -> None:
        problem = self.problem = pyramid.problem
        self._model, self.reach = problem.model, level.dst.voxel
        masks = near or [np.ones(len(scan), bool) for scan in problem.sets]
        # A mesh is best looked up in, and so is a scene.
        meshes = [isinstance(scan, FaceSamples) for scan in problem.sets]
        self.side = int(meshes[0] if meshes[0] != meshes[1] else level.swapped and not near)
        size = int(np.count_nonzero(masks[self.side]))
        self.count = min(max(size // (1 if every else 8), FEW), _MOST_PAIRS) if near else FEW
        self.every, self._polished = every, size if every else self.count
        self._seen = Memo()
        wanted = problem.k or 0

        def patch(side: int) -> Patch:
            scan, first = problem.sets[side], problem.landmarks[:, side]
            merged = (len(scan) if every else _MOST_MERGED) * (wanted < MOST_POINTS // 10)
            # The side that moves needs only enough points for its normals.
            most = 4 * self._polished if near and side == 0 and not wanted else None
            coarse, seed = (level.src, level.dst)[side], problem.options.seed
            patch = Patch(scan, coarse, masks[side].copy(), first, seed, merged, most)
            if side == self.side:  # While the other's larger tree is built.
                patch.tangents(np.arange(min(self._polished, len(patch.rows))))
            return patch

        self.patches = each(patch, (0, 1))
        own = self.patches[self.side]
        # Unlike cells, the rows of a sample are the same in a mirror image.
        self._probes = own.points if near else problem.samples(MANY)[self.side].points
        self._features = None
        if problem.features:
            fine = pyramid.textures(level.scale, _FEATURE_CELLS)
            if fine[1].smooth.any():
                self._features = FeatureResidual(problem.model, *fine, _FEATURE_CELLS)

    def residual(self, count: int = 0, pairs: Ints | None = None) -> SymmetricResidual:
        return SymmetricResidual(
            self.problem, self.patches, self.side, count or self._polished, pairs, self._features
        )

    def refined(self, pose: Poses, count: int = FEW) -> Poses:
        start = pose if pose.sigma[0] else replace(pose, sigma=np.array([self.reach / 4]))
        rested = refine(self.residual(count), start, [self.reach] * _STEPS)
        # Shrunk far enough, anything lies on a flat face.
        return rested if scales_of(rested.matrix) > _SHRUNK * scales_of(pose.matrix) else start

    def residuals(self, pose: Poses, count: int) -> Residuals:
        arguments = pose, self.side, self._probes[:count], _FAR * self.reach
        return self._seen.get((pose.matrix.tobytes(), count), lambda: self.residuals_of(*arguments))

    def residuals_of(self, pose: Poses, side: int, points: Floats, within: float) -> Residuals:
        """Across the other set's surface, for (m, d) points in the frame of ``side``."""
        dim, target, linear = self._model.dim, self.patches[1 - side], pose.matrix[0, :, :-1]
        zoom = float(scales_of(pose.matrix)[0]) ** side
        moved = apply_poses(inverses(pose.matrix) if side else pose.matrix, points)[0]
        rows, tangents = target.closest(moved, within / zoom)
        normals, offsets = tangents[:, NORMAL][:, :dim], tangents[:, PLACE][:, :dim] - moved[rows]
        gaps = dots(offsets, normals)
        tangential = dots(offsets, offsets) - gaps**2
        seen = tangential < np.maximum(4 * tangents[:, SPREAD], gaps**2) + 1e-12
        rows, normals, tangents = rows[seen], normals[seen], tangents[seen]
        gaps, tangential = gaps[seen], tangential[seen]
        planar = tangents[:, BREADTH] >= LINE * tangents[:, SPREAD]
        along = np.where(planar, tangents[:, BREADTH], tangents[:, SPREAD])
        flat = tangents[:, THICKNESS] <= _FLAT * along
        if side:  # It is still src that moves.
            normals = -normals @ np.linalg.inv(linear) * zoom
        return Residuals(
            count=len(points),
            rows=rows,
            arms=(points if side else moved)[rows] - pose.matrix[0, :, -1],
            axes=normals[:, None],
            gaps=zoom * gaps[:, None],
            planar=planar,
            covered=flat & (tangential < gaps**2),
            thickness=zoom**2 * tangents[:, THICKNESS],
            start=float(pose.sigma[0]),
        )

    def back_to_back(self, pose: Poses, residuals: Residuals) -> Ints:
        places = residuals.arms + pose.matrix[0, :, -1]
        src = self.patches[0].outward(apply_poses(inverses(pose.matrix), places)[0])
        if src is None or (dst := self.patches[1].outward(places)) is None:
            return residuals.rows[:0]
        normals, src = residuals.axes[:, 0], src @ np.linalg.inv(pose.matrix[0, :, :-1])
        return residuals.rows[dots(src, normals) * dots(dst, normals) < 0]

    def other_skin(self, pose: Poses, residuals: Residuals) -> Poses:
        """Points that are pushed off the surface come back to it, unless there is a second one."""
        on = residuals.inliers[:_PROBES]
        places, normals = residuals.arms[on] + pose.matrix[0, :, -1], residuals.axes[on, 0]
        depths, back = np.zeros(len(on)), inverses(pose.matrix)
        for push in (self.reach, -self.reach):
            probes = places + push * normals
            probes = probes if self.side else apply_poses(back, probes)[0]
            met = self.residuals_of(pose, self.side, probes, self.reach)
            facing = dots(met.axes[:, 0], normals[met.rows])
            found = push + met.gaps[:, 0] * facing * (1 - 2 * self.side)
            level = (np.abs(facing) > 0.95) & (np.abs(found) > OUTLIER * residuals.sigma)
            depths[met.rows[level]] = found[level]
        if not len(on) or np.mean(depths != 0) < _THIN_SHARE:
            return pose[:0]
        # A wall is about as thick everywhere. What lies at other depths is something else.
        usual = ranked(np.abs(depths[depths != 0]))
        thin = np.abs(np.abs(depths) - usual) < usual / 4
        if np.mean(thin) < _THIN_SHARE:
            return pose[:0]
        basis = self._model.basis[: self._model.freedoms(pose.free_scale)[0]]
        jacobian = residuals.jacobian(basis)[on[thin], 0]
        step = np.linalg.lstsq(jacobian, depths[thin] * (1 - 2 * self.side), rcond=0.05)[0]
        return replace(self._model.moved(pose, step[None]), sigma=np.array([usual / 4]))
