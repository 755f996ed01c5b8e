"""The alternation's view of two scans, and the polish at the scanner's own resolution."""

from __future__ import annotations

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.models.motions import PlaneSystem, generators
from zacreg.pointset import PointSet
from zacreg.problem import Problem
from zacreg.search.base import as_transform, inverses, pose_of
from zacreg.search.surfaces.contact import heights
from zacreg.search.surfaces.level import Level
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.normals import normals_near
from zacreg.spatial.voxels import Voxels, voxel_for
from zacreg.transforms import Transform
from zacreg.transforms.linear import homogeneous

_MOST_POINTS = 60_000  # Past this, points are averaged in cells, so all of them still count.
_MATCHED = 1000
_POLISHED = 2500, 15_000  # A fifth of the overlap, within these bounds.
_NORMAL_NEIGHBOURS = 12
_NORMAL_ERROR = 0.1  # Radians.
_POLISH_STEPS = 12
_SCALE_EXPLAINS = 0.4  # The share of the squared residual that makes a small scale evident.


class Patch:
    """The part of a scan that lies near the other one, in random order, landmarks first."""

    def __init__(self, scan: PointSet, near: Mask, first: Ints, merge: bool) -> None:
        near[first] = False
        rows = np.flatnonzero(near)
        points = scan.points.take(rows, axis=0)
        if merge and len(rows) > _MOST_POINTS:
            wanted = min(_MOST_POINTS, len(rows) // 3)
            cells = Voxels(points, voxel_for(points, wanted // 8) / np.sqrt(8))
            # Cells that a random draw hits: this leaves out those that hold only noise's far tail.
            hit = np.unique(np.random.default_rng(0).choice(cells.cell_of, wanted))
            rows, points = rows[cells.first[hit]], cells.centroids[hit]
        order = np.random.default_rng(0).permutation(len(rows))
        self.rows = np.concatenate([first, rows[order]])
        self.tree = KDTree(np.concatenate([scan.points[first], points.take(order, axis=0)]))
        self.points = self.tree.points
        self._shape = np.full((len(self.rows), 4), np.nan)

    def shape_at(self, chosen: Ints) -> tuple[Floats, Floats]:
        """Normals, and the neighbours' variance along the surface; each is worked out once."""
        fresh = chosen[np.isnan(self._shape[chosen, 0])]
        if len(fresh):
            normals, spreads = normals_near(self.tree, self.points[fresh], _NORMAL_NEIGHBOURS)
            self._shape[fresh] = np.c_[normals, spreads[:, 2]]
        shape = self._shape.take(chosen, axis=0)
        return shape[:, :3], shape[:, 3]


class SurfaceStage:
    """Pairs are priced, and fitted, by their distance across the surface."""

    def __init__(self, problem: Problem, level: Level, transform: Transform) -> None:
        self.problem, self.level = problem, level
        scans = (problem.src, problem.dst)
        near = [gaps < 2 for gaps in self._heights(transform)]
        if min(map(np.count_nonzero, near)) < max(2 * (problem.k or 0), 100):
            near = [np.ones(len(scan), bool) for scan in scans]
        merge = (problem.k or 0) < _MOST_POINTS // 10
        self.patches = each(
            lambda side: Patch(scans[side], near[side], problem.landmarks[:, side], merge), (0, 1)
        )
        count = max(_MATCHED, 4 * (problem.k or 0)) + len(problem.landmarks)
        self.src, self.dst = self.patches[0].points[:count], self.patches[1].tree
        self.rows = self.patches[0].rows, self.patches[1].rows
        self.sigma = 0.25 * level.dst.voxel

    @property
    def tolerance(self) -> float:
        return 0.1 * self.level.dst.voxel

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        # One normal serves all of a point's candidates, which saves most of the work.
        normals, along = self.patches[0].shape_at(pairs[:, 0])
        linear = pose_of(transform)[0, :, :3]
        normals = _unit(normals @ np.linalg.inv(linear))
        gaps = self.dst.points[pairs[:, 1]] - transform(self.src[pairs[:, 0]])
        across = np.einsum("ij,ij->i", gaps, normals) ** 2
        along = along * np.square(linear).sum() / 3 + (0.25 * self.level.dst.voxel) ** 2
        return across / (2 * self.sigma**2) + (squares - across) / (2 * along) - 4

    def fit(self, transform: Transform, pairs: Ints) -> Transform:
        return self._step(transform, pairs, not self.problem.keeps_scale(transform))[0]

    def polish(self, transform: Transform) -> Transform:
        problem, src = self.problem, self.patches[0].points
        src = src[: int(np.clip(len(src) // 5, *_POLISHED))]
        free_scale = not problem.keeps_scale(transform)
        for _ in range(_POLISH_STEPS):
            problem.report("polishing", 0.95)
            near = self.dst.nearest(transform(src), 1, self.level.dst.voxel)[0][:, 0]
            rows = np.flatnonzero(near >= 0)
            if len(rows) < 10:
                break
            pairs = np.column_stack([rows, near[rows]])
            transform, moved, scale_explains = self._step(transform, pairs, free_scale)
            if problem.may_scale and not free_scale and scale_explains > _SCALE_EXPLAINS:
                free_scale = True
            elif moved < 0.1 * self.sigma:
                break
        return transform

    def inliers(self, transform: Transform) -> tuple[Mask, Mask]:
        bound = max(3 * self.sigma / self.level.dst.voxel, 0.5)
        src, dst = self._heights(transform)
        return src < bound, dst < bound

    def _heights(self, transform: Transform) -> tuple[Floats, Floats]:
        pose = pose_of(transform)
        return (
            heights(pose[0], self.problem.src.points, self.level.dst),
            heights(inverses(pose)[0], self.problem.dst.points, self.level.src),
        )

    def _step(
        self, transform: Transform, pairs: Ints, free_scale: bool
    ) -> tuple[Transform, float, float]:
        """One weighted least-squares step on the distances along each pair's mean normal.

        Also how far it moves the points, and the share of the residual that scale would explain.
        """
        problem, pose = self.problem, pose_of(transform)[0]
        (own, _), (normals, extent) = each(
            lambda side: self.patches[side].shape_at(pairs[:, side]), (0, 1)
        )
        own = _unit(own @ np.linalg.inv(pose[:, :3]))
        facing = np.einsum("ij,ij->i", own, normals)
        normals = _unit(normals + np.copysign(1, facing)[:, None] * own)
        moved = transform(self.patches[0].points.take(pairs[:, 0], axis=0))
        offsets = self.dst.points.take(pairs[:, 1], axis=0) - moved
        gaps, squares = (np.einsum("ij,ij->i", offsets, other) for other in (normals, offsets))
        # σ falls gradually, or one exact face would make outliers of all the others.
        self.sigma = max(1.48 * float(np.median(np.abs(gaps))), self.sigma / 4, 1e-9)
        weights = facing**2 / (1 + (1 - facing**2) / _NORMAL_ERROR**2)
        weights /= (1 + (gaps / (3 * self.sigma)) ** 2) ** 2
        weights /= (1 + (squares - gaps**2) / extent) ** 2  # Past the other scan's edge.

        system, affine = PlaneSystem(moved, normals, gaps, weights), problem.model != "rigid"
        (motion, distance, left), (_, _, left_with_scale) = (
            system.solve(generators(3, affine=affine, free_scale=free, up=problem.up))
            for free in (free_scale, True)
        )
        pose = (motion @ homogeneous(pose[:, :3], pose[:, 3]))[:3]
        return as_transform(problem, pose, free_scale), distance, 1 - left_with_scale / left


def _unit(vectors: Floats) -> Floats:
    return vectors / np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
