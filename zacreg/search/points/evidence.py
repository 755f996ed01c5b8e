"""Evidence for poses: how much closer points land than the local density predicts.

Each point is a partner, with probability ``share``, or clutter. Its likelihood ratio is
1 − share + share·r, where r is the other set blurred by σ, over that set's local density. The
evidence is the smaller of the two sets' log-likelihood ratios: a set that shrinks onto a dense
patch gains on one side only.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from zacreg.core import kernel
from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.problem import Problem
from zacreg.search.base import apply_poses, scales_of
from zacreg.search.points.sample import Sample
from zacreg.transforms.linear import nearest_rotation

_NEAR = 5
_STILL = 1e-3  # A relative change of gain that ends the steps.
_LEAST_SIGMA = 1e-6
_MOST_SIGMA = 0.3  # Of the radius that density is measured in; past that, all ratios are 1.


@dataclass(frozen=True)
class Poses:
    """A stack of poses, each with its noise model and evidence."""

    matrix: Floats
    free_scale: Mask
    sigma: Floats
    share: Floats
    """(p, 2): the share of each set that has a partner."""
    gain: Floats
    """The log-likelihood ratio."""
    net: Floats
    """``gain``, less the log of the number of poses that could have been picked instead."""

    @classmethod
    def starting(cls, matrix: Floats, free_scale: bool, sigma: float) -> Poses:
        count = len(matrix)
        unknown = np.full(count, -np.inf)
        free, share = np.full(count, free_scale), np.full((count, 2), 0.5)
        return cls(matrix, free, np.full(count, sigma), share, unknown, unknown)

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, chosen: Ints | Mask | slice) -> Poses:
        return Poses(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def __add__(self, other: Poses) -> Poses:
        names = (part.name for part in fields(self))
        return Poses(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    def ranked(self) -> Poses:
        return self[np.argsort(-self.net, kind="stable")]


class Evidence:
    """Weighs and improves poses between two samples, by expectation-maximisation."""

    def __init__(self, problem: Problem, src: Sample, dst: Sample) -> None:
        self.problem, self.src, self.dst = problem, src, dst

    def settle(self, poses: Poses, steps: int, *, move: bool = True) -> Poses:
        """Improve each pose, or only its noise model. The evidence is that before the last step."""
        near, before = None, np.full(len(poses), -np.inf)
        for _ in range(steps):
            if move or near is None:
                moved, near = self._landings(poses)
            poses, moments = self._expect(poses, moved, near)
            if move:
                poses = replace(poses, matrix=self._fit(poses, moments))
            if np.abs(poses.gain - before).max() < _STILL * (1 + poses.gain.max()):
                break
            before = poses.gain
        return poses

    def shape_gain(self, sigma: float, scale: float) -> float:
        """The gain that shape alone can give: that of each set on its own other points."""
        gains = []
        for sample, blur in ((self.src, sigma / scale), (self.dst, sigma)):
            dim = sample.points.shape[1]
            blur = max(blur, 0.6 * sample.spacing)
            kernel = np.exp(-sample.squares[:, :_NEAR] / (2 * blur**2))
            ratios = (kernel / sample.density[sample.neighbours[:, :_NEAR]]).sum(axis=1)
            ratios /= (2 * np.pi * blur**2) ** (dim / 2)
            shares = np.linspace(0.05, 0.95, 7)[:, None]
            gains.append(np.log1p(shares * (ratios - 1)).sum(axis=1).max())
        return max(0.0, float(min(gains)))

    def _freedoms(self, free_scale: Mask) -> Ints:
        dim = self.problem.dim
        if self.problem.model != "rigid":
            return np.full(len(free_scale), dim * (dim + 1))
        return dim + (3 if dim == 3 and self.problem.up is None else 1) + free_scale

    def _landings(self, poses: Poses) -> tuple[Floats, tuple[Ints, Floats]]:
        moved = apply_poses(poses.matrix, self.src.points)
        within = 4 * poses.sigma.max()
        return moved, self.dst.tree.nearest(moved.reshape(-1, self.problem.dim), _NEAR, within)

    def _expect(
        self, poses: Poses, moved: Floats, near: tuple[Ints, Floats]
    ) -> tuple[Poses, Floats]:
        dim, scale = self.problem.dim, scales_of(poses.matrix)
        reach = np.minimum(scale * self.src.typical_reach, self.dst.typical_reach)
        # On two pixel grids points coincide by chance, so closer than the step proves nothing.
        step = np.minimum(scale * self.src.grid_step, self.dst.grid_step)
        least = np.maximum(0.4 * step, _LEAST_SIGMA * reach)
        sigma = np.maximum(np.minimum(poses.sigma, _MOST_SIGMA * reach), least)
        share, gain = poses.share.copy(), np.empty(len(poses))
        moments, squares = np.zeros((len(poses), 4, 7)), np.empty(len(poses))
        _expectation(
            *near, self.src.tree.points, self.dst.tree.points, self.src.density, self.dst.density,
            dim, scale, sigma, share, gain, moments, squares,
        )  # fmt: skip
        freedoms = self._freedoms(poses.free_scale)
        net = gain - freedoms * np.log1p(np.minimum(scale, 1) / sigma)
        spare = np.maximum(dim * moments[:, 3, 3] - freedoms, 0.5 * moments[:, 3, 3] + 1e-9)
        sigma = np.maximum(np.sqrt(squares / spare), 0.1 * sigma)
        return Poses(poses.matrix, poses.free_scale, sigma, share, gain, net), moments

    def _fit(self, poses: Poses, moments: Floats) -> Floats:
        """The closed-form fits of ``transforms.linear``, for all poses at once."""
        problem, dim = self.problem, self.problem.dim
        moments = moments / (moments[:, 3:, 3:4] + 1e-300)
        src_mean, dst_mean = moments[:, :dim, 3:4], moments[:, 3, 4 : 4 + dim, None]
        spread = moments[:, :dim, :dim] - src_mean * src_mean.transpose(0, 2, 1)
        cross = moments[:, :dim, 4 : 4 + dim].transpose(0, 2, 1)
        cross = cross - dst_mean * src_mean.transpose(0, 2, 1)
        # A faint pull toward the present pose decides what the pairs leave open.
        pull = 1e-9 * np.eye(dim)
        spread, cross = spread + pull, cross + poses.matrix[:, :, :dim] @ pull
        if problem.model == "rigid":
            linear = nearest_rotation(cross, problem.up)
            fitted = (linear * cross).sum(axis=(1, 2)) / np.trace(spread, axis1=1, axis2=2)
            linear *= np.where(poses.free_scale, fitted, problem.unit_scale)[:, None, None]
        else:
            linear = cross @ np.linalg.inv(spread)
        unmatched = moments[:, 3:, 3:4] < 0.5
        shift = np.where(unmatched, poses.matrix[:, :, dim:], dst_mean - linear @ src_mean)
        return np.concatenate([linear, shift], axis=2)


@kernel
def _expectation(
    near: Ints,
    near_squares: Floats,
    src: Floats,
    dst: Floats,
    src_density: Floats,
    dst_density: Floats,
    dim: int,
    scale: Floats,
    sigma: Floats,
    share: Floats,
    gain: Floats,
    moments: Floats,
    squares: Floats,
) -> None:
    """Fill in each pose's gain, new shares, Σ w·(x, 1)(x, 1, y)ᵀ and Σ w·distance²."""
    m, n = len(src), len(dst)
    blurred, ratios, row = np.empty((m, _NEAR)), np.empty(m + n), np.empty(7)
    for p in range(len(sigma)):
        peak, volume = (2 * np.pi * sigma[p] ** 2) ** (-dim / 2), scale[p] ** float(dim)
        for i in range(m + n):
            ratios[i] = 0.0
        for i in range(m):
            for slot in range(_NEAR):
                a = near[p * m + i, slot]
                if a >= 0:
                    value = peak * np.exp(-near_squares[p * m + i, slot] / (2 * sigma[p] ** 2))
                    blurred[i, slot] = value
                    ratios[i] += value / dst_density[a]
                    ratios[m + a] += value * volume / src_density[i]
        gain[p] = np.inf
        for side in range(2):
            start, stop, w, total = side * m, m + side * n, share[p, side], 0.0
            for _ in range(3):
                partners = 0.0
                for i in range(start, stop):
                    partners += w * ratios[i] / (1 - w + w * ratios[i])
                w = (partners + 0.5) / (stop - start + 1)
            for i in range(start, stop):
                ratios[i] = 1 - w + w * ratios[i]
                total += np.log(ratios[i])
            share[p, side], gain[p] = w, min(gain[p], total)
        squares[p] = 0.0
        for i in range(m):
            for column in range(7):
                row[column] = 0.0
            for slot in range(_NEAR):
                a = near[p * m + i, slot]
                if a >= 0:
                    forth = share[p, 0] / (dst_density[a] * ratios[i])
                    back = share[p, 1] * volume / (src_density[i] * ratios[m + a])
                    weight = blurred[i, slot] * min(forth, back)
                    squares[p] += weight * near_squares[p * m + i, slot]
                    row[3] += weight
                    for axis in range(3):
                        row[axis] += weight * src[i, axis]
                        row[4 + axis] += weight * dst[a, axis]
            for column in range(7):
                moments[p, 3, column] += row[column]
                for axis in range(3):
                    moments[p, axis, column] += src[i, axis] * row[column]
