"""What the transform may do: its fit, its small motions and its constraints, in one object."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.core.memo import lazy
from zacreg.models.bounds import Bounds
from zacreg.models.deformation_graph import DeformationGraph
from zacreg.models.motions import advance, easiest_slide, exponential, generators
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
    """Everything is in the two sets' own frames. A warp's linear methods are the affine ones."""

    kind: str
    dim: int
    unit_scale: float
    """The scale that the caller knows as 1."""
    may_scale: bool
    may_keep_scale: bool
    """Whether a scale of exactly 1 is allowed, and then preferred."""
    up: Floats | None
    landmarks: Floats
    """(2, l, d): points of ``src``, and the points of ``dst`` where they belong."""
    smoothness: float | None = None
    reflects: bool = False
    """Only an ``init`` that reflects makes the answer do so."""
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
        """The model without its stretches and bends, which is what rough starts can afford."""
        return self if self.rigid else replace(self, kind="rigid")

    @lazy
    def backward(self) -> Model:
        """The model that steps poses from ``dst`` to ``src``."""
        return replace(self, bounds=self.bounds.inverse()) if self.bounds else self

    def scale_window(self, least: float, most: float) -> tuple[float, float]:
        """A range of scales to search, slid into the bounds and cut to them."""
        if not (self.bounds and self.bounds.scales):
            return least, most
        low, high = self.bounds.scales
        slide = max(low / least, min(1, high / most))
        return slide * least, min(slide * most, high)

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
        return self.bounds.clamped(poses) if self.bounds and len(poses) else poses

    def near_bounds(self, poses: Floats) -> Mask:
        """The rough poses that could be refined to one within the bounds."""
        return self.bounds.near(poses) if self.bounds and len(poses) else np.ones(len(poses), bool)

    @lazy
    def basis(self) -> Floats:
        """The tangent basis, (f, d, d + 1). A pose that keeps its scale leaves out the last."""
        return generators(self.dim, affine=not self.rigid, free_scale=True, up=self.up)

    def freedoms(self, free_scale: Mask) -> Ints:
        return np.where(free_scale, len(self.basis), len(self.basis) - self.rigid)

    def keeps_scale(self, transform: Transform) -> bool:
        if not (self.may_keep_scale and isinstance(transform, RigidTransform)):
            return False
        return abs(transform.scale / self.unit_scale - 1) < 1e-12

    def poses(self, transform: Transform, sigma: float = 0) -> Poses:
        """A linear transform as a start, whose scale is free unless it is the caller's 1."""
        free_scale = self.may_scale and not self.keeps_scale(transform)
        pose = self.within_bounds(self.projected(pose_of(transform), free_scale))
        return Poses.starting(pose, free_scale, sigma)

    def transform(self, pose: Floats, free_scale: bool) -> AffineTransform:
        """One pose, which the model already allows, as a transform."""
        pose = self.within_bounds(pose[None])[0]
        linear, shift = pose[:, :-1], pose[:, -1]
        if not self.rigid:
            return AffineTransform(homogeneous(linear, shift))
        scale = float(np.sqrt(np.vdot(linear, linear) / self.dim))
        turn = self.bounds.turn if self.bounds and self.bounds.max_angle == 0 else linear / scale
        return RigidTransform(turn, shift, scale if free_scale else self.unit_scale)

    def projected(self, poses: Floats, free_scale: bool, about: Floats | None = None) -> Floats:
        """The model's nearest poses, which move ``about`` (p, d), or else the origin, alike."""
        if not self.rigid:
            return poses
        scales = scales_of(poses)[:, None, None] if free_scale else self.unit_scale
        linear, shift = scales * nearest_rotation(poses[:, :, :-1], self.up), poses[:, :, -1:]
        if about is not None:
            shift = shift + (poses[:, :, :-1] - linear) @ about[:, :, None]
        return np.concatenate([linear, shift], axis=2)

    def fit(
        self, src: Floats, dst: Floats, weights: Floats | None = None, *, free_scale: bool
    ) -> AffineTransform:
        """The closed-form fit to paired rows. Pairs that ask for a reflection get a similarity."""
        if not self.rigid:
            fitted = fit_affine(src, dst, weights)
            if self.reflects or np.linalg.det(fitted.matrix) > 0:
                return fitted
        rigid = fit_rigid(src, dst, weights, None if free_scale else self.unit_scale, self.up)
        if self.bounds:
            pose = Poses.starting(self.within_bounds(pose_of(rigid)), free_scale)
            for _ in range(_BOUNDED_STEPS):
                arms, shift = src @ pose.matrix[0, :, :-1].T, pose.matrix[0, :, -1]
                system = point_system(self.basis, arms, dst - arms - shift, weights)
                pose = self.step(pose, system[None] + 1e-12 * np.eye(*system.shape))
            return self.transform(pose.matrix[0], free_scale)
        return rigid if self.rigid else AffineTransform(rigid.matrix)

    def smooth(self, src: Floats, left_out: float) -> Regressor:
        """The solver of smooth warps of (m, d) points. ``left_out`` is as in ``KernelBasis``."""
        scale = None if self.may_scale else self.unit_scale
        return Regressor(src, self.smoothness, left_out, scale, self.landmarks)

    def locally_rigid(self, skin: Skin, patches: int, scale: float) -> DeformationGraph:
        """The solver of as-rigid-as-possible warps of a surface that is enlarged by ``scale``."""
        return DeformationGraph(skin, patches, scale, self.landmarks)

    def step(self, poses: Poses, systems: Floats) -> Poses:
        """One Gauss-Newton step for each pose. ``systems`` is as ``advance`` takes it."""
        matrix, freedoms = poses.matrix.copy(), self.freedoms(poses.free_scale)
        if self.bounds and len(poses):
            systems = self.bounds.held(matrix, systems, self.basis, freedoms)
        advance(matrix, np.ascontiguousarray(systems), self.basis, freedoms)
        return poses.moved_to(self.within_bounds(matrix))

    def moved(self, poses: Poses, motions: Floats) -> Poses:
        """Each pose after its own row of ``motions``: amounts of the first few of ``basis``."""
        systems = np.tile(np.eye(len(self.basis), len(self.basis) + 1), (len(poses), 1, 1))
        systems[:, : motions.shape[1], -1] = motions
        return self.step(poses, systems)

    def uncertainty(
        self, pose: AffineTransform, information: Floats, frame: RigidTransform
    ) -> Uncertainty:
        """From (f, f) information in ``basis``. ``frame`` is ``dst.frame``."""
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
        """The poses of the right hand and near the bounds that join half of the landmarks, or
        come nearest to."""
        allowed = self.near_bounds(poses)
        if not self.rigid:
            allowed = (np.linalg.det(poses[:, :, :-1]) < 0) == self.reflects
        if self.landmarks.size and allowed.any():
            allowed[allowed] = self.joins_landmarks(poses[allowed])
        return allowed

    def joins_landmarks(self, poses: Floats) -> Mask:
        gaps = np.linalg.norm(apply_poses(poses, self.landmarks[0]) - self.landmarks[1], axis=2)
        gaps = np.quantile(gaps, 0.5, axis=1, method="lower")
        return gaps <= np.maximum(_LANDMARK_SLACK * np.minimum(1, scales_of(poses)), gaps.min())

    def stray_landmarks(self, transform: Transform, slack: float) -> list[int]:
        """Those that ``transform`` leaves further apart than an eye errs, and than ``slack``."""
        src, dst = self.landmarks
        if not len(src):
            return []
        gaps = np.linalg.norm(transform(src) - dst, axis=1)
        scale = np.abs(np.linalg.det(transform.jacobian(src))).mean() ** (1 / self.dim)
        return np.flatnonzero(gaps > max(_LANDMARK_SLACK * min(1, scale), slack)).tolist()

    def slid(self, pose: Poses, points: Floats, stiffness: Floats, by: Floats) -> Poses | None:
        """One pose, pushed both ways by each length, along the motion that ``points`` resist least.

        Pushes that part the landmarks are left out. ``None``: some motion moves no point at all.
        """
        motion = easiest_slide(points, stiffness, self.basis[: self.freedoms(pose.free_scale)[0]])
        if motion is None:
            return None
        start = homogeneous(pose.matrix[0, :, :-1], pose.matrix[0, :, -1])
        lengths = np.concatenate([by, -by])
        pushed = np.array([(exponential(length * motion) @ start)[:-1] for length in lengths])
        shifts, slack = apply_poses(pushed - pose.matrix, self.landmarks[0]), np.abs(lengths) / 2
        together = np.linalg.norm(shifts, axis=2).max(axis=1, initial=0) < slack
        together &= np.abs(self.within_bounds(pushed) - pushed).max(axis=(1, 2)) < slack
        return Poses.starting(pushed[together], pose.free_scale[0], pose.sigma[0])
