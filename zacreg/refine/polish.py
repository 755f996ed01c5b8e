"""The alternation's view of two scans, and the polish at the scanner's own resolution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints, Mask, padded, ranked, spread
from zacreg.core.kernels import kernel
from zacreg.core.vectors import turned
from zacreg.models.poses import Poses, apply_poses, inverses, lifted, pose_of, scales_of
from zacreg.pointset import PointSet
from zacreg.problem import Problem
from zacreg.problem.pyramid import Level, Pyramid
from zacreg.refine.features import FeatureResidual
from zacreg.refine.planes import heights
from zacreg.refine.refiner import PoseResidual, refine
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.mesh import FaceSamples
from zacreg.spatial.normals import normals_near
from zacreg.spatial.voxels import Voxels, voxel_for
from zacreg.transforms import Transform

_MOST_POINTS, _MOST_MERGED = 60_000, 400_000  # Past the first, points are averaged in cells.
_MATCHED = 600
_LEAST_POLISHED, _MOST_POLISHED = 2000, 15_000  # Within these, an eighth of the overlap.
_NORMAL_NEIGHBOURS = {2: 6, 3: 10}  # By dimension.
_NORMAL_ERROR = 0.1  # Radians.
_POLISH_STEPS = 12
_DAMPING = 1e-4
_SAME_PAIRS = 1.0  # In σ, for the fewest points. More of them can tell a smaller move.
_FEATURE_CELLS, _FEATURE_REACH = 6000, 2.0  # The reach is in those cells' spacings.
_SCALE_EXPLAINS = 0.4  # The share of the squared residual that makes a small scale evident.


class Patch:
    """The part of a scan that lies near the other one, in random order, landmarks first.

    The one that ``moves`` is never searched for partners, so it needs only enough for normals.
    """

    def __init__(
        self, scan: PointSet, near: Mask, first: Ints, seed: int, *, merge: bool, moves: bool
    ) -> None:
        rng = np.random.default_rng(seed)
        self.triangles = scan.triangles if isinstance(scan, FaceSamples) else None
        near[first] = False
        rows = np.flatnonzero(near)
        self.polished = int(np.clip(len(rows) // 8, _LEAST_POLISHED, _MOST_POLISHED))
        if merge:
            rows = rows[spread(len(rows), _MOST_MERGED)]
        points = scan.points.take(rows, axis=0)
        if merge and len(rows) > _MOST_POINTS and scan.dim == 3:
            wanted = min(_MOST_POINTS, len(rows) // 3)
            cells = Voxels(points, voxel_for(points, wanted // 8, seed) / np.sqrt(8))
            # Cells that a random draw hits: this leaves out those that hold only noise's far tail.
            hit = np.unique(rng.choice(cells.cell_of, wanted))
            rows, points = rows[cells.first[hit]], cells.centroids[hit]
        order = rng.permutation(len(rows))[: 4 * self.polished if merge and moves else None]
        self.rows = np.concatenate([first, rows.take(order)])
        self.tree = KDTree(np.concatenate([scan.points[first], points.take(order, axis=0)]))
        self.points = self.tree.points[:, : scan.dim]
        self._shape = np.empty((len(self.rows), 7))
        self._known = np.zeros(len(self.rows), bool)
        self._ranks = np.empty(len(self.rows), np.int32)
        self._ranks[self.tree.nodes[0]] = np.arange(len(self.rows))
        if moves:  # While the other's larger tree is built.
            self.described(np.arange(min(self.polished, len(self.rows))))

    def described(self, chosen: Ints) -> Floats:
        """(k, 7): points, normals, and the neighbours' variance along the surface."""
        if len(fresh := chosen[~self._known[chosen]]):
            fresh = self.tree.nodes[0][np.sort(self._ranks[fresh])]  # Neighbours share a cache.
            points = self.points.take(fresh, axis=0)
            normals, spreads = normals_near(self.tree, points, _NORMAL_NEIGHBOURS[points.shape[1]])
            self._shape[fresh], self._known[fresh] = (
                np.hstack([padded(points), normals, spreads[:, 2:]]),
                True,
            )
        return self._shape.take(chosen, axis=0)


class SymmetricResidual(PoseResidual):
    """Distances along each pair's mean normal (Rusinkiewicz 2019), for one pose.

    Against a mesh they are distances to its triangles, along their own normals.
    Its width is how far a partner may be. Given ``pairs``, it uses those. ``features`` add their
    own pull, which counts where the shape resists little.
    """

    def __init__(
        self,
        problem: Problem,
        patches: list[Patch],
        pairs: Ints | None,
        features: FeatureResidual | None,
    ) -> None:
        self.model, self._patches, self._pairs = problem.model, patches, pairs
        self._problem, self._features = problem, features
        self.information: Floats | None = None
        self._paired_at: Floats | None = None
        # A mesh is best looked up in, and not sampled; otherwise the source's points look.
        self._side = int(patches[0].triangles is not None and patches[1].triangles is None)
        self._moving = patches[self._side].points[: patches[self._side].polished]

    def linearised(self, poses: Poses, width: float) -> tuple[Poses, Floats]:
        pose, basis = lifted(poses.matrix)[0], lifted(self.model.basis, 0)
        if not self._keeps_pairs(poses):
            self._ends, self._paired_at = self._paired(poses.matrix, width), poses.matrix
        src, dst, blend = self._ends
        if len(src) < 10:
            return poses, np.eye(len(basis), len(basis) + 1)[None]
        levers, gaps, weights = np.empty((len(src), 12)), np.empty(len(src)), np.empty(len(src))
        turn = np.linalg.inv(pose[:, :3]).T.copy()
        _pair_up(pose, turn, src, dst, blend, levers, gaps, weights)
        # σ falls gradually, or one exact face would make outliers of all the others.
        sigma = max(1.48 * float(ranked(np.abs(gaps))), poses.sigma[0] / 4, 1e-9)
        weights /= (1 + (gaps / (3 * sigma)) ** 2) ** 2
        if (given := self._given_weights(src, dst)) is not None:
            weights *= given
        rows = np.column_stack([levers @ basis.reshape(-1, 12).T, gaps])
        system = rows.T * weights @ rows
        variance = system[-1, -1] / (weights.sum() + 1e-300) + 1e-18
        if self._features:
            system[:-1] += (
                variance * self._features.system(poses.matrix[0], _FEATURE_REACH, False)[1]
            )
            system[-1, :-1] = system[:-1, -1]
        self.information = system[:-1, :-1] / variance
        # Damping holds still what the surface leaves free. Exact data need less.
        damping = min(_DAMPING, 0.01 * sigma / width)
        arms = np.column_stack([src[:200, :3] @ pose[:, :3].T, np.ones(len(src[:200]))])
        moves = (basis @ arms.T).reshape(len(basis), -1)
        system[:-1, :-1] += damping * weights.sum() / len(arms) * moves @ moves.T
        system += 1e-18 * np.eye(len(system))
        free_scale = poses.free_scale | (self.model.may_scale and _scale_is_evident(system))
        return replace(poses, free_scale=free_scale, sigma=np.array([sigma])), system[None, :-1]

    def at_rest(self, before: Poses, after: Poses) -> bool:
        return bool(self._moved(after.matrix - before.matrix) < 0.1 * after.sigma[0])

    def _keeps_pairs(self, poses: Poses) -> bool:
        """Whether the pose is still within the noise of where points were paired with points."""
        if self._paired_at is None or any(x.triangles is not None for x in self._patches):
            return False
        same = _SAME_PAIRS * _LEAST_POLISHED / self._patches[0].polished
        return bool(self._moved(self._paired_at - poses.matrix) < same * poses.sigma[0])

    def _moved(self, change: Floats) -> float:
        moves = apply_poses(change, self._patches[0].points[:100])[0]
        return float(np.sqrt(np.vdot(moves, moves) / len(moves)))

    def _given_weights(self, src: Floats, dst: Floats) -> Floats | None:
        if all(given is None for given in self._problem.weights):
            return None
        ends = zip(self._patches, (src, dst), strict=True)
        rows = [patch.rows[patch.tree.nearest(end[:, :3], 1)[0][:, 0]] for patch, end in ends]
        return self._problem.weights_of(*rows)

    def _paired(self, pose: Floats, width: float) -> tuple[Floats, Floats, float]:
        """Both ends of each pair, as ``described``, and the source's say in the pair's normal."""
        patches, pairs, side = self._patches, self._pairs, self._side
        if pairs is None:
            moved = apply_poses(inverses(pose) if side else pose, self._moving)[0]
            if (triangles := patches[1 - side].triangles) is not None:
                scale = scales_of(pose)[0] ** (1 - 2 * side)
                faces, feet = triangles.closest(moved, width * scale**side)
                own = patches[side].described(np.flatnonzero(faces >= 0))
                normals = triangles.normals(faces[faces >= 0])
                other = np.c_[feet[faces >= 0], normals, own[:, 6] * scale**2]
                return (other, own, 1.0) if side else (own, other, 0.0)
            near = patches[1].tree.nearest(moved, 1, width)[0][:, 0]
            pairs = np.column_stack([np.flatnonzero(near >= 0), near[near >= 0]])
        src, dst = (patch.described(rows) for patch, rows in zip(patches, pairs.T, strict=True))
        return src, dst, 0.5


class SurfaceStage:
    """Pairs are priced, and fitted, by their distance across the surface."""

    def __init__(self, pyramid: Pyramid, level: Level, transform: Transform) -> None:
        problem = pyramid.problem
        self.problem, self.level = problem, level
        scans, wanted = (problem.src, problem.dst), problem.k or 0
        near = [gaps < 2 for gaps in self._heights(transform)]
        if min(map(np.count_nonzero, near)) < max(2 * wanted, 100):
            near = [np.ones(len(scan), bool) for scan in scans]
        merge = wanted < _MOST_POINTS // 10

        def patch(side: int) -> Patch:
            first, seed = problem.landmarks[:, side], problem.options.seed
            moves = side == 0 and not wanted
            return Patch(scans[side], near[side], first, seed, merge=merge, moves=moves)

        self.patches = each(patch, (0, 1))
        count = max(_MATCHED, 4 * wanted) + len(problem.landmarks)
        self.src, self.dst = self.patches[0].points[:count], self.patches[1].tree
        self.rows = self.patches[0].rows, self.patches[1].rows
        self.sigma = 0.25 * level.dst.voxel
        self.information: Floats | None = None
        self._features = None
        if problem.features:
            fine = pyramid.textures(float(scales_of(pose_of(transform))[0]), _FEATURE_CELLS)
            if fine[1].smooth.any():
                self._features = FeatureResidual(problem.model, *fine, _FEATURE_CELLS)

    @property
    def tolerance(self) -> float:
        return 0.25 * self.level.dst.voxel  # The polish goes on from there.

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        # One normal serves all of a point's candidates, which saves most of the work.
        dim, voxel = self.problem.dim, self.level.dst.voxel
        shape, linear = self.patches[0].described(pairs[:, 0]), pose_of(transform)[0, :, :dim]
        normals = shape[:, 3 : 3 + dim] @ np.linalg.inv(linear)
        gaps = self.patches[1].points[pairs[:, 1]] - transform(self.src[pairs[:, 0]])
        across = np.einsum("ij,ij->i", gaps, normals) ** 2 / np.einsum("ij,ij->i", normals, normals)
        along = shape[:, 6] * np.square(linear).sum() / dim + (0.25 * voxel) ** 2
        return across / (2 * self.sigma**2) + (squares - across) / (2 * along) - 4

    def fit(self, transform: Transform, pairs: Ints) -> Transform:
        return self._refined(transform, pairs, 1)

    def polish(self, transform: Transform) -> Transform:
        return self._refined(transform, None, _POLISH_STEPS)

    def inliers(self, transform: Transform) -> tuple[Mask, Mask]:
        bound = max(3 * self.sigma / self.level.dst.voxel, 0.5)
        src, dst = self._heights(transform)
        return src < bound, dst < bound

    def _heights(self, transform: Transform) -> tuple[Floats, Floats]:
        pose = pose_of(transform)
        sides = (
            (pose[0], self.problem.src.points, self.level.dst),
            (inverses(pose)[0], self.problem.dst.points, self.level.src),
        )
        src, dst = each(lambda side: heights(*side), sides)
        return src, dst

    def _refined(self, transform: Transform, pairs: Ints | None, steps: int) -> Transform:
        model = self.problem.model
        residual = SymmetricResidual(self.problem, self.patches, pairs, self._features)
        pose = refine(residual, model.poses(transform, self.sigma), [self.level.dst.voxel] * steps)
        self.sigma, self.information = float(pose.sigma[0]), residual.information
        return model.transform(pose.matrix[0], pose.free_scale[0])


def _scale_is_evident(system: Floats) -> bool:
    """Whether growth, the last motion, explains much of what the other motions leave."""
    held, rest = system[:-2, :-2], system[:-2, -2:]
    left = system[-2:, -2:] - rest.T @ np.linalg.solve(held, rest)
    return bool(left[0, 1] ** 2 > _SCALE_EXPLAINS * left[0, 0] * left[1, 1])


@kernel
def _pair_up(
    pose: Floats,
    turn: Floats,
    src: Floats,
    dst: Floats,
    blend: float,
    levers: Floats,
    gaps: Floats,
    weights: Floats,
) -> None:
    """For k pairs: normal ⊗ (arm, 1) as (k, 12) ``levers``, and ``gaps`` and ``weights`` (k,).

    ``pose`` is (3, 4), and ``turn`` (3, 3) moves normals. ``src`` and ``dst`` are (k, 7).
    """
    for c in range(len(src)):
        x, y, z = turned(pose, (src[c, 0], src[c, 1], src[c, 2]))
        mx, my, mz = turned(turn, (src[c, 3], src[c, 4], src[c, 5]))
        shrink = 1 / np.sqrt(mx * mx + my * my + mz * mz)
        facing = (mx * dst[c, 3] + my * dst[c, 4] + mz * dst[c, 5]) * shrink
        length = np.sqrt(1 - 2 * blend * (1 - blend) * (1 - abs(facing)))
        own, other = np.copysign(shrink, facing) * blend / length, (1 - blend) / length
        normal = (
            own * mx + other * dst[c, 3],
            own * my + other * dst[c, 4],
            own * mz + other * dst[c, 5],
        )
        dx, dy, dz = (
            dst[c, 0] - x - pose[0, 3],
            dst[c, 1] - y - pose[1, 3],
            dst[c, 2] - z - pose[2, 3],
        )
        gaps[c] = dx * normal[0] + dy * normal[1] + dz * normal[2]
        aside = (dx * dx + dy * dy + dz * dz - gaps[c] ** 2) / dst[c, 6]  # Past the edge.
        weights[c] = facing**2 / (1 + (1 - facing**2) / _NORMAL_ERROR**2) / (1 + aside) ** 2
        for axis in range(3):
            levers[c, 4 * axis], levers[c, 4 * axis + 1] = normal[axis] * x, normal[axis] * y
            levers[c, 4 * axis + 2], levers[c, 4 * axis + 3] = normal[axis] * z, normal[axis]
