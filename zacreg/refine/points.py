"""Soft point-to-point pairs, by expectation-maximisation as in CPD (Myronenko and Song 2010).

Each point is a partner, with probability ``share``, or clutter. Its likelihood ratio is
1 − share + share·r, where r is the other set blurred by σ, over that set's *local* density. The
gain is the smaller of the two sets' log-likelihood ratios: a set that shrinks onto a dense patch
gains on one side only. A far larger set counts only the points that the smaller could cover.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats, Ints, ranked
from zacreg.core.kernels import kernel
from zacreg.models.model import Model
from zacreg.models.poses import Poses, apply_poses, inverses, scales_of
from zacreg.refine.refiner import PoseResidual
from zacreg.spatial.sample import Sample

NEAR = 5  # Candidates for each point.
FOOTPRINT = 1.6  # In radii of the smaller set: the larger has no say beyond.
REACH = 4.0  # In σ: further pairs weigh nothing.
_STILL = 1e-3  # A relative change of gain that ends the steps.
_MOST_ROOM = 3.0  # Times the typical reach, so that strays do not count for much.
_FAR = 2.5  # In the spans that nine points of ten stay within.
_OVERSHOOT = 1.7  # Nearest neighbours hold a pose back along the surface, so steps are lengthened.
_LEAST_SIGMA = 1e-6
_MOST_SIGMA = 0.3  # Of the radius that density is measured in; past that, all ratios are 1.


class PointResidual(PoseResidual):
    def __init__(self, model: Model, src: Sample, dst: Sample) -> None:
        self.model, self.src, self.dst = model, src, dst

    def linearised(self, poses: Poses, width: float) -> tuple[Poses, Floats]:
        src, dst, model, count = self.src, self.dst, self.model, len(poses)
        scale = scales_of(poses.matrix)
        moved = apply_poses(poses.matrix, src.points).reshape(-1, model.dim)
        near, squares = dst.tree.nearest(moved, NEAR, width * max(poses.sigma.tolist()))
        sigma, share, gain = poses.sigma.astype(float), poses.share.copy(), np.empty(count)
        reaches, steps = (src.typical_reach, dst.typical_reach), (src.grid_step, dst.grid_step)
        _bound_noise(scale, reaches, steps, sigma)
        weights, systems = (
            np.empty(near.shape),
            np.empty((count, len(model.basis), len(model.basis) + 1)),
        )
        _expectation(
            near, squares, src.density, dst.density, model.dim, scale, sigma,
            share, gain, weights,
        )  # fmt: skip
        centres, freedoms = poses.matrix[:, :, -1].copy(), model.freedoms(poses.free_scale)
        _normal_equations(
            moved, dst.tree.points, near, weights, centres, model.basis, freedoms, sigma, systems
        )
        return Poses(poses.matrix, poses.free_scale, sigma, share, gain), systems

    def at_rest(self, before: Poses, after: Poses) -> bool:
        old, new = before.gain.tolist(), after.gain.tolist()
        still = _STILL * (1 + max(new))
        return all(abs(x - y) < still for x, y in zip(old, new, strict=True))


class CoverageResidual(PoseResidual):
    """Nearest neighbours both ways, for sparse sets that were sampled apart.

    Each point counts by the room around it, so that a thin leg is not outvoted by a crowded seat. A
    pose's gain is the share of the two sets that lies on the other.
    """

    def __init__(self, model: Model, src: Sample, dst: Sample) -> None:
        self.model, self.src, self.dst = model, src, dst
        rooms = [np.minimum(x.reach, _MOST_ROOM * x.typical_reach) ** 3 for x in (src, dst)]
        self._rooms = np.concatenate([room / (2 * room.sum()) for room in rooms])
        self._wide_spans = [ranked(x.squares[:, 1], 0.9) for x in (dst, src)]

    def linearised(self, poses: Poses, width: float) -> tuple[Poses, Floats]:
        src, dst, model, count = self.src, self.dst, self.model, len(poses)
        moved = apply_poses(poses.matrix, src.points)
        ends = (dst, moved), (src, apply_poses(inverses(poses.matrix), dst.points))
        nears, misses, spans = [], [], []
        for (target, points), wide_span in zip(ends, self._wide_spans, strict=True):
            # Far points are the dearest to look up, and weigh nothing.
            within = _FAR * np.sqrt(width * wide_span)
            near, squares = target.tree.nearest(points.reshape(-1, model.dim), 1, within)
            nears.append(np.maximum(near, 0).reshape(count, -1))
            spans.append(width * target.squares[nears[-1], 1])
            misses.append(np.where(near < 0, np.inf, squares).reshape(count, -1) / spans[-1])
        lies = np.exp(-np.hstack(misses)) * self._rooms
        spans[1] *= scales_of(poses.matrix)[:, None] ** 2
        weights = (lies / np.hstack(spans)).reshape(-1, 1)
        arms = np.concatenate(
            [moved, np.take_along_axis(moved, nears[1][..., None], axis=1)], axis=1
        )
        partners = np.hstack([nears[0], np.tile(np.arange(len(dst)), (count, 1))]).reshape(-1, 1)
        systems, sigma = (
            np.empty((count, len(model.basis), len(model.basis) + 1)),
            poses.sigma.copy(),
        )
        centres, freedoms = poses.matrix[:, :, -1].copy(), model.freedoms(poses.free_scale)
        _normal_equations(
            arms.reshape(-1, model.dim), dst.tree.points, partners, weights, centres, model.basis,
            freedoms, sigma, systems,
        )  # fmt: skip
        systems[:, :, -1] *= _OVERSHOOT
        return replace(poses, gain=lies.sum(axis=1)), systems


@kernel
def _bound_noise(scale: Floats, reaches: tuple, grid_steps: tuple, sigma: Floats) -> None:
    for p in range(len(sigma)):
        reach = min(scale[p] * reaches[0], reaches[1])
        # On two pixel grids points coincide by chance, so closer than the step proves nothing.
        least = max(0.4 * min(scale[p] * grid_steps[0], grid_steps[1]), _LEAST_SIGMA * reach)
        sigma[p] = max(min(sigma[p], _MOST_SIGMA * reach), least)


@kernel
def _expectation(
    near: Ints,
    squares: Floats,
    src_density: Floats,
    dst_density: Floats,
    dim: int,
    scale: Floats,
    sigma: Floats,
    share: Floats,
    gain: Floats,
    weights: Floats,
) -> None:
    """Fill in each pose's new ``share`` (p, 2) and ``gain`` (p,), and its pairs' ``weights``.

    ``near``, ``squares`` and ``weights`` are (p·m, NEAR); the densities are (m,) and (n,).
    """
    m, n = len(src_density), len(dst_density)
    ratios = np.empty(m + n)
    for p in range(len(sigma)):
        peak, volume = (2 * np.pi * sigma[p] ** 2) ** (-dim / 2), scale[p] ** float(dim)
        for i in range(m + n):
            ratios[i] = 0.0
        for i in range(m):
            for slot in range(NEAR):
                a = near[p * m + i, slot]
                if a >= 0:
                    value = peak * np.exp(-squares[p * m + i, slot] / (2 * sigma[p] ** 2))
                    weights[p * m + i, slot] = value
                    ratios[i] += value / dst_density[a]
                    ratios[m + a] += value * volume / src_density[i]
        gain[p] = np.inf
        for side in range(2):
            start, stop, w, total = side * m, m + side * n, share[p, side], 0.0
            met = 0
            for i in range(start, stop):
                met += ratios[i] > 0
            within = FOOTPRINT ** float(dim) * (volume if side else 1 / volume)
            counted = max(min(within, 1.0) * (stop - start), met)
            for _ in range(3):
                partners = 0.0
                for i in range(start, stop):
                    partners += w * ratios[i] / (1 - w + w * ratios[i])
                w = (partners + 0.5) / (counted + 1)
            alone = np.log(1 - w)
            total -= (stop - start - counted) * alone
            for i in range(start, stop):
                total += np.log(1 - w + w * ratios[i]) if ratios[i] else alone
                ratios[i] = 1 - w + w * ratios[i]
            share[p, side], gain[p] = w, min(gain[p], total)
        for i in range(m):
            for slot in range(NEAR):
                a = near[p * m + i, slot]
                if a >= 0:
                    forth = share[p, 0] / (dst_density[a] * ratios[i])
                    back = share[p, 1] * volume / (src_density[i] * ratios[m + a])
                    weights[p * m + i, slot] *= min(forth, back)


@kernel
def _normal_equations(
    moved: Floats,
    dst: Floats,
    near: Ints,
    weights: Floats,
    centres: Floats,
    basis: Floats,
    freedoms: Ints,
    sigma: Floats,
    systems: Floats,
) -> None:
    """Fill in ``systems`` (p, f, f + 1), and replace ``sigma`` (p,) by the pairs' own.

    ``moved`` is (p·m, d), ``dst`` (n, 3), ``near`` and ``weights`` (p·m, k), ``centres`` (p, d).
    """
    dim, m = moved.shape[1], len(moved) // len(sigma)
    # Σ w·(x, 1)(x, 1)ᵀ, with Σ w·gap·(x, 1)ᵀ below it.
    moments, row = np.empty((2 * dim + 1, dim + 1)), np.empty(2 * dim + 1)
    for p in range(len(sigma)):
        squares = 0.0
        for j in range(2 * dim + 1):
            for k in range(dim + 1):
                moments[j, k] = 1e-9 * (j == k)  # This holds still what the pairs leave open.
        for i in range(p * m, (p + 1) * m):
            for slot in range(near.shape[1]):
                a, weight = near[i, slot], weights[i, slot]
                if a < 0:
                    break
                row[dim] = 1.0
                for j in range(dim):
                    row[j], row[dim + 1 + j] = moved[i, j] - centres[p, j], dst[a, j] - moved[i, j]
                    squares += weight * row[dim + 1 + j] ** 2
                for j in range(2 * dim + 1):
                    for k in range(dim + 1):
                        moments[j, k] += weight * row[j] * row[k]
        for f in range(len(basis)):
            for g in range(f, len(basis) + 1):
                total = 0.0
                for axis in range(dim):
                    for j in range(dim + 1):
                        if g == len(basis):
                            total += basis[f, axis, j] * moments[dim + 1 + axis, j]
                        elif basis[f, axis, j]:
                            for k in range(dim + 1):
                                total += basis[f, axis, j] * moments[j, k] * basis[g, axis, k]
                systems[p, f, g] = total
        spare = max(dim * moments[dim, dim] - freedoms[p], 0.5 * moments[dim, dim])
        sigma[p] = max(np.sqrt(squares / spare), 0.1 * sigma[p])
