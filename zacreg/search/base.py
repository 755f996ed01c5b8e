"""What the registrar asks of a search, and what all searches share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from zacreg.alternation import Stage
from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.models.motions import easiest_slide, exponential, generators
from zacreg.problem import Problem
from zacreg.transforms import AffineTransform, RigidTransform, Transform
from zacreg.transforms.linear import homogeneous, nearest_rotation
from zacreg.verdict import Findings

_LANDMARK_SLACK = 0.2  # In radii of the smaller set: landmarks are often picked by eye.


@dataclass(frozen=True)
class Proposal:
    """The best pose so far."""

    transform: Transform
    findings: Findings
    settled: bool
    """Whether more searching is pointless."""
    detail: Any = field(repr=False)
    """The search's own record of the pose, its rivals and the resolution they were found at."""


class Search(Protocol):
    def proposals(self) -> Iterator[Proposal]:
        """The best pose after each round, cheap rounds first."""

    def start_from(self, transform: Transform) -> Proposal:
        """The best pose near a given one."""

    def stage(self, proposal: Proposal) -> tuple[Stage, Transform]:
        """What the alternation refines a proposal on, and where it starts."""

    def judge(self, transform: Transform, proposal: Proposal | None) -> Findings:
        """Weigh a final transform, against the rivals of the proposal it grew from, if any."""


def apply_poses(poses: Floats, points: Floats) -> Floats:
    """Move (n, d) points by each of (p, d, d + 1) poses, to (p, n, d)."""
    return points @ poses[:, :, :-1].transpose(0, 2, 1) + poses[:, None, :, -1]


def pose_of(transform: Transform) -> Floats:
    """A linear transform as a stack of one pose."""
    assert isinstance(transform, AffineTransform)
    return transform.matrix[None, :-1]


def inverses(poses: Floats) -> Floats:
    back = np.linalg.inv(poses[:, :, :-1])
    return np.concatenate([back, -back @ poses[:, :, -1:]], axis=2)


def as_transform(problem: Problem, pose: Floats, free_scale: bool) -> AffineTransform:
    """One pose as a transform of the problem's model."""
    linear, shift = pose[:, :-1], pose[:, -1]
    if problem.model != "rigid":
        return AffineTransform(homogeneous(linear, shift))
    scale = scales_of(pose[None])[0] if free_scale else problem.unit_scale
    return RigidTransform(nearest_rotation(linear, problem.up), shift, scale)


def scales_of(poses: Floats) -> Floats:
    return np.abs(np.linalg.det(poses[:, :, :-1])) ** (1 / poses.shape[1]) + 1e-30


def distinct(places: Floats, apart: float, most: int) -> Ints:
    """The first ``most`` poses that differ from all those kept before them.

    ``places`` is (p, n, d): where each pose puts the same few points.
    """
    flat = places.reshape(len(places), -1)
    left = np.arange(len(places))
    kept: list[int] = []
    while len(left) and len(kept) < most:
        kept.append(left[0])
        squares = np.square(flat[left] - flat[left[0]]).sum(axis=1)
        left = left[squares > apart**2 * places.shape[1]]
    return np.array(kept, np.int64)


def landmark_points(problem: Problem) -> tuple[Floats, Floats]:
    return problem.src.points[problem.landmarks[:, 0]], problem.dst.points[problem.landmarks[:, 1]]


def respects_landmarks(problem: Problem, poses: Floats) -> Mask:
    """Which poses bring the landmarks together; all of them, if none does."""
    if not len(problem.landmarks):
        return np.ones(len(poses), bool)
    src, dst = landmark_points(problem)
    gaps = np.linalg.norm(apply_poses(poses, src) - dst, axis=2).mean(axis=1)
    return gaps <= np.maximum(_LANDMARK_SLACK * np.minimum(1, scales_of(poses)), gaps.min())


def slid_poses(
    problem: Problem, pose: Floats, free_scale: bool, points: Floats, stiffness: Floats, by: float
) -> Floats | None:
    """``pose`` pushed both ways along the motion that the target's ``points`` resist least.

    Pushes that part the landmarks are left out. ``None``: some motion moves no point at all.
    """
    affine = problem.model != "rigid"
    basis = generators(problem.dim, affine=affine, free_scale=free_scale, up=problem.up)
    motion = easiest_slide(points, stiffness, basis)
    if motion is None:
        return None
    start = homogeneous(pose[:, :-1], pose[:, -1])
    slid = np.array([(exponential(way * by * motion) @ start)[:-1] for way in (1, -1)])
    if len(problem.landmarks):
        src, _ = landmark_points(problem)
        shifts = np.linalg.norm(apply_poses(slid, src) - apply_poses(pose[None], src), axis=2)
        return slid[shifts.max(axis=1) < by / 2]
    return slid


def merit(proposal: Proposal) -> tuple[bool, float]:
    """An order that holds between different searches and resolutions."""
    return proposal.findings.confidence >= 1, proposal.findings.support
