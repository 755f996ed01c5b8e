"""Growing a matching from one pair: each match sharpens the map that predicts the next."""

from __future__ import annotations

import numpy as np

from zacreg.core import in_chunks
from zacreg.core.arrays import Floats, Ints, padded
from zacreg.core.kernels import inlined, kernel
from zacreg.matching.geometry import Geometry, rotation_prior, scale_prior

# A factor on the noise, the gain for each matched neighbour, and the gain at which growth ends.
_STIFF = 0.6, 0.0, 0.0
_SUPPLE = 1.0, 0.4, -6.0
_FEWEST_STARTS = 8  # That are worth a thread.
_LEAST_RIVAL = -2.0  # Staying unmatched is a rival too.


def grow(
    geometry: Geometry, pairs: Ints, linear: Floats, size: int, supple: bool
) -> tuple[Floats, Ints]:
    """Grow up to ``size`` matches from each of s seeds: (s, 2) pairs with (s, d, d) linear maps.

    Returns each one's evidence, (s,), and the partner of each point of src or -1, (s, m).
    """
    src, dst, dim = geometry.src, geometry.dst, geometry.dim
    offsets = src.points.T - src.points[pairs[:, 0], :, None]
    means = np.zeros((len(pairs), 3, len(src)), np.float32)
    means[:, :dim] = linear @ offsets + dst.points[pairs[:, 1], :, None]
    scales = np.linalg.norm(linear, axis=(1, 2)) / dim**0.5 + 1e-6
    rotation_odds = rotation_prior(np.trace(linear, axis1=1, axis2=2) / scales, dim)
    evidence = scale_prior(scales) + supple * rotation_odds
    noise, neighbour_gain, least_gain = _SUPPLE if supple else _STIFF
    partners = np.full((len(pairs), len(src)), -1)
    covariance = geometry.covariances[int(supple)]
    model = covariance, noise**2 * geometry.noise, dim, neighbour_gain, least_gain
    bonus = np.ascontiguousarray(geometry.bonus.T, np.float32)
    targets = padded(dst.points).astype(np.float32), bonus
    starts = np.ascontiguousarray(pairs), scales, means, evidence, partners

    def grow_chunk(first: int, stop: int) -> None:
        scratch = (
            np.empty((size + 1, len(src))),
            np.empty((4, len(src)), np.float32),
            np.empty(len(dst), np.float32),
        )
        _grow(model, targets, (src.close, dst.close), tuple(x[first:stop] for x in starts), scratch)

    in_chunks(grow_chunk, len(pairs), max(_FEWEST_STARTS, (len(pairs) + 1) // 2))
    return evidence, partners


@kernel
def _grow(model: tuple, targets: tuple, close: tuple, starts: tuple, scratch: tuple) -> None:
    """Match greedily. ``means`` and ``variances`` are the posterior of each src point's partner."""
    covariance, noise, dim, neighbour_gain, least_gain = model
    dst, bonus = targets
    pairs, scales, all_means, evidence, partners = starts
    factors, by_row, dst_support = scratch
    variances, half_precision, src_support = factors[-1], by_row[0], by_row[1]
    best, second = by_row[2], by_row[3]
    for start in range(len(pairs)):
        means, partner, scale = all_means[start], partners[start], scales[start]
        row, column = pairs[start, 0], pairs[start, 1]
        for i in range(len(variances)):
            variances[i], src_support[i] = covariance[i, i] + noise, 0
        for a in range(len(dst)):
            dst_support[a] = 0
        gain = bonus[column, row] - dim / 2 * np.log(variances[row] * scale**2)
        for step in range(len(factors) - 1):
            partner[row] = column
            evidence[start] += gain - least_gain
            src_support[row] = dst_support[column] = -np.inf
            for i in close[0][row]:
                src_support[i] += neighbour_gain
            for a in close[1][column]:
                dst_support[a] += neighbour_gain
            _observe(covariance, noise, factors, step, row, dst[column], means)
            for i in range(len(variances)):
                half_precision[i] = 0.5 / (variances[i] * scale**2)
            _two_best(means, half_precision, dst, bonus, dst_support, best, second)

            # Next is the match that most outdoes its rival, not the one that gains most.
            surest, row = -np.inf, -1
            for i in range(len(variances)):
                if partner[i] < 0 and best[i] - second[i] > surest:  # No lead is larger.
                    rest = src_support[i] + dim / 2 * np.log(np.float32(2) * half_precision[i])
                    lead = best[i] + rest - max(second[i] + rest, _LEAST_RIVAL)
                    if best[i] + rest > least_gain and lead > surest:
                        surest, gain, row = lead, best[i] + rest, i
            if row < 0:
                break
            top = -np.inf
            for a in range(len(dst)):
                square = 0.0
                for axis in range(3):
                    square += (means[axis, row] - dst[a, axis]) ** 2
                fit = bonus[a, row] + dst_support[a] - half_precision[row] * square
                if fit > top:
                    top, column = fit, a


@inlined
def _observe(
    covariance: Floats,
    noise: float,
    factors: Floats,
    step: int,
    row: int,
    target: Floats,
    means: Floats,
) -> None:
    """Condition the process on one match: one more column of its Cholesky factor."""
    factor, variances = factors[step], factors[-1]
    norm = 1 / np.sqrt(variances[row])
    for i in range(len(factor)):
        factor[i] = covariance[row, i] * norm
    for earlier in range(step):
        amount = factors[earlier, row] * norm
        for i in range(len(factor)):
            factor[i] -= amount * factors[earlier, i]
    for axis in range(3):
        amount = (target[axis] - means[axis, row]) * norm
        for i in range(len(factor)):
            means[axis, i] += amount * factor[i]
    for i in range(len(factor)):
        variances[i] = max(variances[i] - factor[i] ** 2, noise)


@inlined
def _two_best(
    means: Floats,
    half_precision: Floats,
    dst: Floats,
    bonus: Floats,
    support: Floats,
    best: Floats,
    second: Floats,
) -> None:
    """Each src point's two highest fits among the free points of dst."""
    for i in range(len(best)):
        best[i] = second[i] = -np.inf
    for a in range(len(dst)):
        if support[a] > -np.inf:
            x, y, z, extra = dst[a, 0], dst[a, 1], dst[a, 2], support[a]
            for i in range(len(best)):
                dx, dy, dz = means[0, i] - x, means[1, i] - y, means[2, i] - z
                fit = bonus[a, i] + extra - half_precision[i] * (dx * dx + dy * dy + dz * dz)
                lower = best[i] if fit > best[i] else fit
                second[i] = lower if lower > second[i] else second[i]
                best[i] = fit if fit > best[i] else best[i]
