"""Limits on a rigid pose's rotation, translation and scale.

Each limit is a ball: in the rotation vector, in the shift of a pivot, and in the log scale. So one
rule, that of a trust region (Moré and Sorensen 1983), keeps a Gauss-Newton step inside all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.models.poses import lifted, scales_of
from zacreg.transforms.linear import nearest_rotation

_INSIDE = 1 - 1e-9  # Poses stop this short of a limit, so that rounding cannot carry them over.
_ACTIVE = 1 - 1e-3  # The share of its radius past which a limit is active.
_LEAST_RADIUS = 1e-7  # A smaller ball is a point, and its multiplier would swamp the system.
_SWEEPS = 12
# How far out a rough pose may be and still refine to one inside: radians, radii and log scale.
_ROUGH = {"max_rotation": 0.35, "max_shift": 0.35, "scale": 0.2}


class Ball(NamedTuple):
    """One limit for p poses: |offset| ≤ radius."""

    offsets: Floats
    """(p, k): each pose's offset from the ball's centre."""
    jacobians: Floats
    """(p, k, 3, 4): the offsets' derivatives by the entries of a small motion."""
    radii: Floats


@dataclass(frozen=True, eq=False)
class Bounds:
    """The caller's limits, between the sets' normalised frames. ``None`` is no limit."""

    turn: Floats
    """The rotation that ``max_angle`` is measured from."""
    pivot: Floats
    place: Floats
    """``max_shift`` is the distance from here to the image of ``pivot``."""
    max_angle: float | None
    max_shift: float | None
    scales: tuple[float, float] | None
    backward: bool = False

    def inverse(self) -> Bounds:
        """The same limits on the poses from ``dst`` to ``src``."""
        scales = self.scales and (1 / self.scales[1], 1 / self.scales[0])
        swapped = replace(self, turn=self.turn.T, pivot=self.place, place=self.pivot)
        return replace(swapped, scales=scales, backward=not self.backward)

    def near(self, poses: Floats) -> Mask:
        """Mark the rough poses that are close enough to the limits to be worth refining."""
        near = np.ones(len(poses), bool)
        for name, ball in self._balls(poses).items():
            slack = _ROUGH[name] * (np.minimum(scales_of(poses), 1) if name == "max_shift" else 1)
            near &= np.linalg.norm(ball.offsets, axis=1) <= ball.radii + slack
        return near

    def reached(self, pose: Floats) -> tuple[str, ...]:
        """Name the options whose limit is active at one pose, except those that fix a value."""
        return tuple(
            name
            for name, ball in self._balls(pose).items()
            if np.linalg.norm(ball.offsets) >= _ACTIVE * ball.radii[0] > 0
        )

    def clamped(self, poses: Floats) -> Floats:
        """Project each of (p, d, d + 1) poses into the limits."""
        dim, scales = poses.shape[1], scales_of(poses)[:, None, None]
        rotations, image = poses[:, :, :-1] / scales, poses @ np.append(self.pivot, 1)
        if self.max_angle is not None:
            vectors = _rotation_vectors(rotations @ self.turn.T)
            rotations = _rodrigues(_clip_norms(vectors, self.max_angle))[:, :dim, :dim] @ self.turn
        if self.scales:
            scales = scales.clip(*self.scales)
        if self.max_shift is not None:
            radius = self.max_shift * (scales[:, 0] if self.backward else 1)
            image = self.place + _clip_norms(image - self.place, radius)
        linear = scales * rotations
        return np.dstack([linear, image - linear @ self.pivot])

    def held(self, poses: Floats, systems: Floats, basis: Floats, freedoms: Ints) -> Floats:
        """Add to (p, f, f + 1) normal equations the penalties that keep their steps inside.

        Each ball adds λ·|offset + J·step|². Its multiplier λ ≥ 0 comes from Newton's method on
        1/|offset + J·step| = 1/radius, ball by ball in sweeps.
        """
        free = np.arange(len(basis)) < freedoms[:, None]
        upper = np.triu(systems[:, :, :-1]) * free[:, None]
        matrix = upper + np.triu(upper, 1).transpose(0, 2, 1) + np.eye(len(basis)) * ~free[:, None]
        system = np.dstack([matrix, systems[:, :, -1] * free])
        system[:, :, :-1] += 1e-12 * matrix.max(axis=(1, 2), keepdims=True) * np.eye(len(basis))
        balls = list(self._balls(poses).values())
        spatial = lifted(basis, 0)
        jacobians = [np.einsum("pkij,fij,pf->pkf", b.jacobians, spatial, free) for b in balls]
        multipliers = np.zeros((len(balls), len(poses)))
        for _ in range(_SWEEPS):
            before = multipliers.copy()
            for ball, jacobian, multiplier in zip(balls, jacobians, multipliers, strict=True):
                inverse = np.linalg.inv(system[:, :, :-1])
                ends = ball.offsets[..., None] + jacobian @ inverse @ system[:, :, -1:]
                lengths = np.linalg.norm(ends, axis=(1, 2))
                gradient = jacobian.transpose(0, 2, 1) @ ends
                curvature = (gradient * (inverse @ gradient)).sum(axis=(1, 2))
                excess = lengths / np.maximum(ball.radii, _LEAST_RADIUS) - 1
                change = excess * lengths**2 / np.where(curvature > 0, curvature, np.inf)
                change = np.maximum(change, -multiplier)
                multiplier += change
                penalty = jacobian.transpose(0, 2, 1) @ np.dstack([jacobian, -ball.offsets])
                system += change[:, None, None] * penalty
            if np.allclose(multipliers, before, rtol=1e-3, atol=0):
                break
        return system

    def _balls(self, poses: Floats) -> dict[str, Ball]:
        count, dim, scales, balls = len(poses), poses.shape[1], scales_of(poses), {}
        if self.max_angle is not None:
            jacobians = np.zeros((count, 3, 3, 4))
            jacobians[..., :3] = _cross_matrices(np.eye(3)) / 2
            vectors = _rotation_vectors(poses[:, :, :-1] / scales[:, None, None] @ self.turn.T)
            balls["max_rotation"] = Ball(vectors, jacobians, np.full(count, self.max_angle))
        if self.max_shift is not None:
            pivots, jacobians = poses[:, :, :-1] @ self.pivot, np.zeros((count, dim, 3, 4))
            for axis in range(dim):
                jacobians[:, axis, axis, :dim], jacobians[:, axis, axis, 3] = pivots, 1
            radii = self.max_shift * (scales if self.backward else np.ones(count))
            balls["max_shift"] = Ball(pivots + poses[:, :, -1] - self.place, jacobians, radii)
        if self.scales:
            (low, high), jacobians = np.log(self.scales), np.zeros((count, 1, 3, 4))
            jacobians[:, 0, 0, 0] = 1
            offsets = np.log(scales)[:, None] - (low + high) / 2
            balls["scale"] = Ball(offsets, jacobians, np.full(count, (high - low) / 2))
        return balls


def _clip_norms(vectors: Floats, most: float | Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors * (np.minimum(lengths, _INSIDE * most) / (lengths + 1e-300))


def _cross_matrices(vectors: Floats) -> Floats:
    return np.cross(np.eye(3), vectors[:, None])


def _rotation_vectors(rotations: Floats) -> Floats:
    """Return the (p, 3) axis-angle vectors: the logarithm of SO(3). 2-D rotations are about z."""
    poses = np.dstack([nearest_rotation(rotations), np.zeros(rotations.shape[:2])])
    spatial = lifted(poses)[:, :, :3]
    sines = np.einsum("pij,kij->pk", spatial, _cross_matrices(np.eye(3))) / 2
    cosines = (np.trace(spatial, axis1=1, axis2=2) - 1) / 2
    lengths = np.linalg.norm(sines, axis=1)
    axes = sines / (lengths[:, None] + 1e-300)
    if (half := (lengths < 1e-6) & (cosines < 0)).any():  # A half turn's sine hides its axis.
        axes[half] = np.linalg.eigh(spatial[half])[1][:, :, -1]
    return axes * np.arctan2(lengths, cosines)[:, None]


def _rodrigues(vectors: Floats) -> Floats:
    """Return the (p, 3, 3) rotations of (p, 3) axis-angle vectors."""
    angles, cross = np.linalg.norm(vectors, axis=1)[:, None, None], _cross_matrices(vectors)
    second_order = np.sinc(angles / (2 * np.pi)) ** 2 / 2
    return np.eye(3) + np.sinc(angles / np.pi) * cross + second_order * cross @ cross
