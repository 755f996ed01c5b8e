"""The transform model: its closed-form fit, its Gauss-Newton step and its constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.core.memo import lazy
from zacreg.models.bounds import Bounds
from zacreg.models.deformation_graph import DeformationGraph
from zacreg.models.motions import exponential, gauss_newton_step, generators, weakest_motion
from zacreg.models.poses import Poses, apply_poses, pose_of, scales_of
from zacreg.models.regression import Regressor
from zacreg.models.uncertainty import Uncertainty, point_system
from zacreg.spatial.skin import Skin
from zacreg.transforms import AffineTransform, RigidTransform, Transform
from zacreg.transforms.linear import fit_affine, fit_rigid, homogeneous, nearest_rotation

_LANDMARK_SLACK = 0.2  # In radii of the smaller set: landmarks are often picked by eye.
_BOUNDED_STEPS = 4  # From the free fit, clamped, to the best one within the bounds.


@dataclass(frozen=True, eq=False)
class Model:
    """A rigid, affine or non-rigid model, between the two sets' normalised frames.

    A pose is a (d, d + 1) matrix [A | t]. For a warp, the methods on poses are the affine ones.
    """

    kind: str
    dim: int
    unit_scale: float
    """The scale between the frames that is 1 in the caller's units."""
    may_scale: bool
    may_keep_scale: bool
    """Whether a scale of exactly 1 is allowed, and then preferred."""
    up: Floats | None
    landmarks: Floats
    """(2, l, d): points of ``src``, and the points of ``dst`` where they belong."""
    smoothness: float | None = None
    reflects: bool = False
    """Whether affine poses have a negative determinant, as after an ``init`` that reflects."""
    bounds: Bounds | None = None

    @property
    def rigid(self) -> bool:
        return self.kind == "rigid"

    @property
    def bends(self) -> bool:
        return self.kind == "nonrigid"

    @property
    def scale_is_open(self) -> bool:
        """Whether a similarity is sought, with no preference for a scale of 1."""
        return self.rigid and self.may_scale and not self.may_keep_scale

    @property
    def scale_choices(self) -> list[bool]:
        """The values of ``free_scale`` to search with, the preferred first."""
        return [False] * self.may_keep_scale + [True] * self.may_scale

    @lazy
    def similarity(self) -> Model:
        """The similarity model with the same constraints, for fitting rough starts."""
        return self if self.rigid else replace(self, kind="rigid")

    @lazy
    def backward(self) -> Model:
        """The model for poses from ``dst`` to ``src``."""
        return replace(self, bounds=self.bounds.inverse()) if self.bounds else self

    def scale_window(self, least: float, most: float) -> tuple[float, float]:
        """Shift a range of scales into the bounds, and clip it to them."""
        if not (self.bounds and self.bounds.scales):
            return least, most
        low, high = self.bounds.scales
        factor = max(low / least, min(1, high / most))
        return factor * least, min(factor * most, high)

    def scale_ladder(self, middle: float, step: float, rungs: tuple[int, ...]) -> list[float]:
        """The free scales to search at: ``middle`` times powers of ``step``, within the bounds."""
        if self.bounds and self.bounds.scales:
            least, most = self.scale_window(
                middle * step ** min(rungs), middle * step ** max(rungs)
            )
            middle = float(np.sqrt(least * most))
            rungs = tuple(rung for rung in rungs if step ** (2 * abs(rung) - 1) < most / least)
        return [middle * step**rung for rung in rungs * self.may_scale]

    @property
    def likely_scale(self) -> float:
        """The caller's 1 or, if the bounds leave that out, their middle."""
        low, high = self.bounds.scales if self.bounds and self.bounds.scales else (0, np.inf)
        return self.unit_scale if low <= self.unit_scale <= high else float(np.sqrt(low * high))

    def within_bounds(self, poses: Floats) -> Floats:
        """Clamp (p, d, d + 1) poses to the bounds, if there are any."""
        return self.bounds.clamped(poses) if self.bounds and len(poses) else poses

    def near_bounds(self, poses: Floats) -> Mask:
        """The rough poses that could be refined to one within the bounds."""
        return self.bounds.near(poses) if self.bounds and len(poses) else np.ones(len(poses), bool)

    @lazy
    def basis(self) -> Floats:
        """The (f, d, d + 1) tangent basis. A similarity's last generator is its scaling."""
        return generators(self.dim, affine=not self.rigid, free_scale=True, up=self.up)

    def freedoms(self, free_scale: Mask) -> Ints:
        """Count each pose's degrees of freedom, which are the first so many of ``basis``."""
        return np.where(free_scale, len(self.basis), len(self.basis) - self.rigid)

    def keeps_scale(self, transform: Transform) -> bool:
        if not (self.may_keep_scale and isinstance(transform, RigidTransform)):
            return False
        return abs(transform.scale / self.unit_scale - 1) < 1e-12

    def poses(self, transform: Transform, sigma: float = 0) -> Poses:
        """Make a linear transform a stack of one start. Its scale is free unless it is 1."""
        free_scale = self.may_scale and not self.keeps_scale(transform)
        pose = self.within_bounds(self.projected(pose_of(transform), free_scale))
        return Poses.starting(pose, free_scale, sigma)

    def transform(self, pose: Floats, free_scale: bool) -> AffineTransform:
        """Convert one (d, d + 1) pose, which the model already allows, to a transform."""
        pose = self.within_bounds(pose[None])[0]
        linear, translation = pose[:, :-1], pose[:, -1]
        if not self.rigid:
            return AffineTransform(homogeneous(linear, translation))
        scale = float(np.sqrt(np.vdot(linear, linear) / self.dim))
        bounds = self.bounds
        rotation = bounds.turn if bounds and bounds.max_angle == 0 else linear / scale
        return RigidTransform(rotation, translation, scale if free_scale else self.unit_scale)

    def projected(self, poses: Floats, free_scale: bool, about: Floats | None = None) -> Floats:
        """Project (p, d, d + 1) poses onto the model, by the nearest rotation.

        The points ``about`` (p, d), or else the origin, keep their images.
        """
        if not self.rigid:
            return poses
        scales = scales_of(poses)[:, None, None] if free_scale else self.unit_scale
        linear, translation = scales * nearest_rotation(poses[:, :, :-1], self.up), poses[:, :, -1:]
        if about is not None:
            translation = translation + (poses[:, :, :-1] - linear) @ about[:, :, None]
        return np.concatenate([linear, translation], axis=2)

    def fit(
        self, src: Floats, dst: Floats, weights: Floats | None = None, *, free_scale: bool
    ) -> AffineTransform:
        """Fit paired (k, d) rows by weighted least squares: Umeyama's method, or an affine map.

        An affine fit that would reflect gives way to a similarity. Under bounds, a few constrained
        Gauss-Newton steps follow.
        """
        if not self.rigid:
            fitted = fit_affine(src, dst, weights)
            if self.reflects or np.linalg.det(fitted.matrix) > 0:
                return fitted
        rigid = fit_rigid(src, dst, weights, None if free_scale else self.unit_scale, self.up)
        if self.bounds:
            pose = Poses.starting(self.within_bounds(pose_of(rigid)), free_scale)
            for _ in range(_BOUNDED_STEPS):
                rotated, translation = src @ pose.matrix[0, :, :-1].T, pose.matrix[0, :, -1]
                system = point_system(self.basis, rotated, dst - rotated - translation, weights)
                pose = self.step(pose, system[None] + 1e-12 * np.eye(*system.shape))
            return self.transform(pose.matrix[0], free_scale)
        return rigid if self.rigid else AffineTransform(rigid.matrix)

    def smooth(self, src: Floats, left_out: float) -> Regressor:
        """Make the Gaussian-process solver for warps of (m, d) points.

        ``left_out`` is as in ``KernelBasis``.
        """
        scale = None if self.may_scale else self.unit_scale
        return Regressor(src, self.smoothness, left_out, scale, self.landmarks)

    def locally_rigid(self, skin: Skin, patches: int, scale: float) -> DeformationGraph:
        """Make the as-rigid-as-possible (ARAP) solver for a surface enlarged by ``scale``."""
        return DeformationGraph(skin, patches, scale, self.landmarks)

    def step(self, poses: Poses, systems: Floats) -> Poses:
        """Take one Gauss-Newton step for each pose, within the bounds.

        ``systems`` is (p, f, f + 1): the normal equations [JᵀWJ | JᵀWr], which may be overwritten.
        """
        matrix, freedoms = poses.matrix.copy(), self.freedoms(poses.free_scale)
        if self.bounds and len(poses):
            systems = self.bounds.held(matrix, systems, self.basis, freedoms)
        gauss_newton_step(matrix, np.ascontiguousarray(systems), self.basis, freedoms)
        return poses.moved_to(self.within_bounds(matrix))

    def moved(self, poses: Poses, motions: Floats) -> Poses:
        """Move each pose by its row of ``motions``: coordinates in the first few of ``basis``."""
        systems = np.tile(np.eye(len(self.basis), len(self.basis) + 1), (len(poses), 1, 1))
        systems[:, : motions.shape[1], -1] = motions
        return self.step(poses, systems)

    def uncertainty(
        self, pose: AffineTransform, information: Floats, frame: RigidTransform
    ) -> Uncertainty:
        """Return the pose's uncertainty, from its (f, f) information matrix in ``basis``.

        ``frame`` is ``dst.frame``. Motions that the bounds fix are left out.
        """
        free = np.arange(len(self.basis) - self.keeps_scale(pose))
        if self.bounds and self.bounds.scales and self.bounds.scales[0] == self.bounds.scales[1]:
            free = free[:-1]
        if self.bounds and self.bounds.max_angle == 0:
            free = free[free >= len(self.basis) - self.dim - 1]
        centre = frame(pose.translation)
        return Uncertainty(
            information[free][:, free], self.basis[free], centre, frame.scale, self.rigid
        )

    def allows(self, poses: Floats) -> Mask:
        """Mark the poses that have the right handedness, are near the bounds and join landmarks."""
        allowed = self.near_bounds(poses)
        if not self.rigid:
            allowed = (np.linalg.det(poses[:, :, :-1]) < 0) == self.reflects
        if self.landmarks.size and allowed.any():
            allowed[allowed] = self.joins_landmarks(poses[allowed])
        return allowed

    def joins_landmarks(self, poses: Floats) -> Mask:
        """Mark the poses whose median landmark error is small, or else the least of all."""
        errors = np.linalg.norm(apply_poses(poses, self.landmarks[0]) - self.landmarks[1], axis=2)
        errors = np.quantile(errors, 0.5, axis=1, method="lower")
        return errors <= np.maximum(_LANDMARK_SLACK * np.minimum(1, scales_of(poses)), errors.min())

    def stray_landmarks(self, transform: Transform, slack: float) -> list[int]:
        """List the landmarks whose error exceeds both ``slack`` and that of picking by eye."""
        src, dst = self.landmarks
        if not len(src):
            return []
        errors = np.linalg.norm(transform(src) - dst, axis=1)
        scale = np.abs(np.linalg.det(transform.jacobian(src))).mean() ** (1 / self.dim)
        return np.flatnonzero(errors > max(_LANDMARK_SLACK * min(1, scale), slack)).tolist()

    def slid(self, pose: Poses, points: Floats, stiffness: Floats, by: Floats) -> Poses | None:
        """Push one pose both ways, by each length in ``by``, along its least constrained motion.

        ``points`` and ``stiffness`` are as in ``weakest_motion``. Pushes that part the landmarks or
        leave the bounds are dropped. Returns ``None`` if some motion moves no point at all.
        """
        motion = weakest_motion(points, stiffness, self.basis[: self.freedoms(pose.free_scale)[0]])
        if motion is None:
            return None
        start = homogeneous(pose.matrix[0, :, :-1], pose.matrix[0, :, -1])
        lengths = np.concatenate([by, -by])
        pushed = np.array([(exponential(length * motion) @ start)[:-1] for length in lengths])
        shifts, slack = apply_poses(pushed - pose.matrix, self.landmarks[0]), np.abs(lengths) / 2
        allowed = np.linalg.norm(shifts, axis=2).max(axis=1, initial=0) < slack
        allowed &= np.abs(self.within_bounds(pushed) - pushed).max(axis=(1, 2)) < slack
        return Poses.starting(pushed[allowed], pose.free_scale[0], pose.sigma[0])
