"""Refining a pose between sparse outlines or surfaces that were sampled apart.

With no exact partners, points that happen to coincide hold a pose a little way along its strokes.
So here each target point is blurred along its own curve, which such luck cannot sway, and the pose
is tried at several places along the motion that the shape resists least.
"""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.models.motions import exponential, generators
from zacreg.problem import Problem
from zacreg.search.base import apply_poses, as_transform, pose_of, scales_of, slid_poses
from zacreg.search.points.sample import Sample
from zacreg.transforms import Transform
from zacreg.transforms.linear import homogeneous

_NEIGHBOURS, _NEAR = 6, 5
_SHARE = 0.7
_PUSHES = (1.5, 3.0, 5.0)  # In spacings.
_BLURS = (1.0, 0.7, 0.5, 0.35, 0.3, 0.3)  # Across the curve, in spacings, step by step.


def along_curves(
    problem: Problem, src: Sample, dst: Sample, start: Transform, *, explore: bool
) -> Transform:
    """The best pose next to ``start`` or, to ``explore``, within a few spacings of it."""
    pose, free_scale = pose_of(start)[0], not problem.keeps_scale(start)
    spreads, dim = _curve_spreads(dst), problem.dim
    stiffness = np.linalg.inv(spreads + (0.3 * dst.spacing) ** 2 * np.eye(dim))
    starts = [pose[None]]
    for push in _PUSHES if explore else ():
        slid = slid_poses(problem, pose, free_scale, dst.points, stiffness, push * dst.spacing)
        starts += [] if slid is None else [slid]
    poses = np.concatenate(starts)
    basis = generators(dim, affine=problem.model != "rigid", free_scale=free_scale, up=problem.up)
    for blur in _BLURS:
        covariances = spreads + (blur * dst.spacing) ** 2 * np.eye(dim)
        poses, gains = _step(src, dst, covariances, poses, basis)
    return as_transform(problem, poses[np.argmax(gains)], free_scale)


def _curve_spreads(sample: Sample) -> Floats:
    """Each point's spread along its curve or surface; neighbours off it lose their say."""
    arms = sample.points[sample.neighbours[:, :_NEIGHBOURS]] - sample.points[:, None]
    floor = (0.3 * sample.spacing) ** 2 * np.eye(arms.shape[2])
    weights = 1 / (np.square(arms).sum(axis=2) + sample.spacing**2)
    for _ in range(4):
        spreads = arms.transpose(0, 2, 1) @ (arms * weights[..., None])
        spreads /= weights.sum(axis=1)[:, None, None]
        weights = (1 + (arms @ np.linalg.inv(spreads + floor) * arms).sum(axis=2) / 2) ** -1.5
    return spreads


def curve_gains(moved: Sample, dst: Sample) -> tuple[float, float]:
    """The evidence that points lie on the target's curves; and the same for its own points."""
    covariances = _curve_spreads(dst) + (_BLURS[-1] * dst.spacing) ** 2 * np.eye(
        dst.points.shape[1]
    )
    nears = dst.tree.nearest(moved.points, min(_NEAR, len(dst)))[0], dst.neighbours[:, :_NEAR]
    gain, own = (
        float(_weigh(sample.points[None], sample.density[None], near[None], dst, covariances)[0][0])
        for sample, near in zip((moved, dst), nears, strict=True)
    )
    return gain, max(own, 0.0) * min(1, len(moved) / len(dst))


def _weigh(
    moved: Floats, density: Floats, near: Ints, dst: Sample, covariances: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """For a stack of moved sets: their gains, and each pair's weight, precision and pull."""
    count, precisions = len(moved), np.linalg.inv(covariances)[near]
    gaps = dst.points[near] - moved[:, :, None]
    pulls = np.einsum("pmkij,pmkj->pmki", precisions, gaps)
    peaks = np.linalg.det(2 * np.pi * covariances) ** -0.5
    blurred = _SHARE * peaks[near] * np.exp(-(pulls * gaps).sum(axis=3) / 2)
    forth, back = blurred / dst.density[near], blurred / density[..., None]
    slots = near + len(dst) * np.arange(count)[:, None, None]
    src_ratios = 1 - _SHARE + forth.sum(axis=2)
    dst_ratios = 1 - _SHARE + np.bincount(slots.ravel(), back.ravel(), count * len(dst))
    gains = np.log(src_ratios).sum(axis=1) + np.log(dst_ratios).reshape(count, -1).sum(axis=1)
    return gains / 2, forth / src_ratios[..., None] + back / dst_ratios[slots], precisions, pulls


def _step(
    src: Sample, dst: Sample, covariances: Floats, poses: Floats, basis: Floats
) -> tuple[Floats, Floats]:
    """One Gauss-Newton step for each pose, and its evidence before the step."""
    count, dim = len(poses), poses.shape[1]
    moved, density = apply_poses(poses, src.points), src.density / scales_of(poses)[:, None] ** dim
    near = dst.tree.nearest(moved.reshape(-1, dim), min(_NEAR, len(dst)))[0]
    near = near.reshape(count, len(src), -1)
    gains, weights, precisions, pulls = _weigh(moved, density, near, dst, covariances)
    levers = np.einsum("fij,pmj->pmif", basis, np.dstack([moved, np.ones(moved.shape[:2])]))
    resisted = np.einsum("pmk,pmkij->pmij", weights, precisions) @ levers
    levers = levers.reshape(count, -1, len(basis)).transpose(0, 2, 1)
    system = levers @ resisted.reshape(count, -1, len(basis)) + np.eye(len(basis))
    force = levers @ np.einsum("pmk,pmki->pmi", weights, pulls).reshape(count, -1, 1)
    motions = np.tensordot(np.linalg.solve(system, force)[..., 0], basis, 1)
    steps = zip(motions, poses, strict=True)
    stepped = [exponential(m) @ homogeneous(pose[:, :-1], pose[:, -1]) for m, pose in steps]
    return np.array(stepped)[:, :-1], gains
