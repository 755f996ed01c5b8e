"""Limits on a rigid pose's turn, shift and scale.

Each limit is a ball: around no turn, no shift, and the middle of the log scales. So one rule, that
of a trust region (Moré and Sorensen 1983), keeps a Gauss-Newton step inside all three.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.models.poses import lifted, scales_of
from zacreg.transforms.linear import nearest_rotation

_INSIDE = 1 - 1e-9  # Poses stop this short of a limit, so that rounding cannot carry them over.
_RESTING = 1 - 1e-3
_LEAST_RADIUS = 1e-7  # A smaller ball is a point, and its multiplier would swamp the system.
_SWEEPS = 12
# How far out a rough pose may be and still refine to one inside: radians, radii and log scale.
_ROUGH = {"max_rotation": 0.35, "max_shift": 0.35, "scale": 0.2}


class Ball(NamedTuple):
    offsets: Floats
    """(p, k): where each pose stands, from the middle."""
    slopes: Floats
    """(p, k, 3, 4): an offset changes by its slopes' inner product with a small motion."""
    radii: Floats


@dataclass(frozen=True, eq=False)
class Bounds:
    """In the sets' own frames. ``None`` is no limit."""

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
        """The rough poses that are worth refining."""
        near = np.ones(len(poses), bool)
        for name, ball in self._balls(poses).items():
            slack = _ROUGH[name] * (np.minimum(scales_of(poses), 1) if name == "max_shift" else 1)
            near &= np.linalg.norm(ball.offsets, axis=1) <= ball.radii + slack
        return near

    def reached(self, pose: Floats) -> tuple[str, ...]:
        """The options whose limit one pose rests on. A limit that fixes a value is not one."""
        return tuple(
            name
            for name, ball in self._balls(pose).items()
            if np.linalg.norm(ball.offsets) >= _RESTING * ball.radii[0] > 0
        )

    def clamped(self, poses: Floats) -> Floats:
        """Each pose, brought straight back inside each limit."""
        dim, scales = poses.shape[1], scales_of(poses)[:, None, None]
        turns, image = poses[:, :, :-1] / scales, poses @ np.append(self.pivot, 1)
        if self.max_angle is not None:
            vectors = _rotation_vectors(turns @ self.turn.T)
            turns = _rotations(_shortened(vectors, self.max_angle))[:, :dim, :dim] @ self.turn
        if self.scales:
            scales = scales.clip(*self.scales)
        if self.max_shift is not None:
            reach = self.max_shift * (scales[:, 0] if self.backward else 1)
            image = self.place + _shortened(image - self.place, reach)
        linear = scales * turns
        return np.dstack([linear, image - linear @ self.pivot])

    def held(self, poses: Floats, systems: Floats, basis: Floats, freedoms: Ints) -> Floats:
        """The (p, f, f + 1) systems, with the penalties that make their steps end inside."""
        free = np.arange(len(basis)) < freedoms[:, None]
        upper = np.triu(systems[:, :, :-1]) * free[:, None]
        matrix = upper + np.triu(upper, 1).transpose(0, 2, 1) + np.eye(len(basis)) * ~free[:, None]
        system = np.dstack([matrix, systems[:, :, -1] * free])
        system[:, :, :-1] += 1e-12 * matrix.max(axis=(1, 2), keepdims=True) * np.eye(len(basis))
        balls = list(self._balls(poses).values())
        slopes = [np.einsum("pkij,fij,pf->pkf", b.slopes, lifted(basis, 0), free) for b in balls]
        multipliers = np.zeros((len(balls), len(poses)))
        for _ in range(_SWEEPS):
            before = multipliers.copy()
            for ball, slope, multiplier in zip(balls, slopes, multipliers, strict=True):
                inverse = np.linalg.inv(system[:, :, :-1])
                ends = ball.offsets[..., None] + slope @ inverse @ system[:, :, -1:]
                lengths, pull = np.linalg.norm(ends, axis=(1, 2)), slope.transpose(0, 2, 1) @ ends
                give = (pull * (inverse @ pull)).sum(axis=(1, 2))
                excess = lengths / np.maximum(ball.radii, _LEAST_RADIUS) - 1
                change = excess * lengths**2 / np.where(give > 0, give, np.inf)
                change = np.maximum(change, -multiplier)
                multiplier += change
                penalty = slope.transpose(0, 2, 1) @ np.dstack([slope, -ball.offsets])
                system += change[:, None, None] * penalty
            if np.allclose(multipliers, before, rtol=1e-3, atol=0):
                break
        return system

    def _balls(self, poses: Floats) -> dict[str, Ball]:
        count, dim, scales, balls = len(poses), poses.shape[1], scales_of(poses), {}
        if self.max_angle is not None:
            slopes = np.zeros((count, 3, 3, 4))
            slopes[..., :3] = _cross_matrices(np.eye(3)) / 2
            vectors = _rotation_vectors(poses[:, :, :-1] / scales[:, None, None] @ self.turn.T)
            balls["max_rotation"] = Ball(vectors, slopes, np.full(count, self.max_angle))
        if self.max_shift is not None:
            arms, slopes = poses[:, :, :-1] @ self.pivot, np.zeros((count, dim, 3, 4))
            for axis in range(dim):
                slopes[:, axis, axis, :dim], slopes[:, axis, axis, 3] = arms, 1
            radii = self.max_shift * (scales if self.backward else np.ones(count))
            balls["max_shift"] = Ball(arms + poses[:, :, -1] - self.place, slopes, radii)
        if self.scales:
            (low, high), slopes = np.log(self.scales), np.zeros((count, 1, 3, 4))
            slopes[:, 0, 0, 0] = 1
            offsets = np.log(scales)[:, None] - (low + high) / 2
            balls["scale"] = Ball(offsets, slopes, np.full(count, (high - low) / 2))
        return balls


def _shortened(vectors: Floats, most: float | Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors * (np.minimum(lengths, _INSIDE * most) / (lengths + 1e-300))


def _cross_matrices(vectors: Floats) -> Floats:
    return np.cross(np.eye(3), vectors[:, None])


def _rotation_vectors(turns: Floats) -> Floats:
    """(p, 3): each axis times its angle. 2-D turns are about z."""
    spatial = lifted(np.dstack([nearest_rotation(turns), np.zeros(turns.shape[:2])]))[:, :, :3]
    sines = np.einsum("pij,kij->pk", spatial, _cross_matrices(np.eye(3))) / 2
    cosines = (np.trace(spatial, axis1=1, axis2=2) - 1) / 2
    lengths = np.linalg.norm(sines, axis=1)
    axes = sines / (lengths[:, None] + 1e-300)
    if (half := (lengths < 1e-6) & (cosines < 0)).any():  # A half turn's sine hides its axis.
        axes[half] = np.linalg.eigh(spatial[half])[1][:, :, -1]
    return axes * np.arctan2(lengths, cosines)[:, None]


def _rotations(vectors: Floats) -> Floats:
    """Rodrigues' formula."""
    angles, cross = np.linalg.norm(vectors, axis=1)[:, None, None], _cross_matrices(vectors)
    bend = np.sinc(angles / (2 * np.pi)) ** 2 / 2
    return np.eye(3) + np.sinc(angles / np.pi) * cross + bend * cross @ cross
