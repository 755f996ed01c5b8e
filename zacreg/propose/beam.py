"""Beam search for a matching under a warp, grown outward from one point.

Each hypothesis is a Kalman filter over the warp's weights. It predicts where the next point
lands, and branches: onto each free point of the target near there, or onto none. The likeliest
branches go on. Hypotheses that skipped the same points share one covariance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints, padded
from zacreg.core.kernels import inlined, kernel

FEATURES = 32
_STEPS = 110
_PRUNE = 14.0  # Nats behind the leader at which a hypothesis is dropped.
_GATE = 12.0  # Squared standard deviations.
_BINS, _STRIPS = 256, 128
_NARROWING = 0.86  # The beam's width from one step to the next, once the first few are past.


@dataclass(frozen=True)
class Prior:
    """A Gaussian-process prior on the warp, in the sets' normalised frames."""

    width: float
    bend: float
    """The kernel's width and amplitude."""
    stretch: float
    """The standard deviation of the linear part's entries."""
    noise: float
    """In spacings of the target."""


def grow(
    src: Floats,
    kernel_features: Floats,
    dst: Floats,
    density: Floats,
    prior: Prior,
    sigma: float,
    anchor: int,
    partners: Ints,
    linears: Floats,
    beam: int,
) -> Ints:
    """Return the (k, 2) pairs of the likeliest matching that grows from row ``anchor`` of ``src``.

    The first hypotheses pair it with each row of ``dst`` in ``partners``, under each of the (t, d,
    d) maps ``linears``. ``density`` (n,) is that of clutter, and ``beam`` the beam's width.
    """
    dim = src.shape[1]
    order = np.argsort(np.square(src - src[anchor]).sum(axis=1))[:_STEPS]
    offsets = src[order] - src[anchor]
    features = np.zeros((len(order), FEATURES), np.float32)
    features[:, 0], features[:, 1 : dim + 1] = sigma, prior.stretch * offsets
    bends = kernel_features[order] - kernel_features[anchor]
    features[:, dim + 1 : dim + 1 + bends.shape[1]] = prior.bend * bends
    # What the few features cannot express counts as noise.
    prior_variance = 2 - 2 * np.exp(-np.square(offsets).sum(axis=1) / (2 * prior.width**2))
    noise = sigma**2 + prior.bend**2 * np.maximum(prior_variance - np.square(bends).sum(axis=1), 0)
    guesses = np.zeros((len(linears), len(order), 3))
    guesses[:, :, :dim] = offsets @ linears.transpose(0, 2, 1)
    widest = max(beam, len(partners) * len(linears))
    widths = np.maximum(widest * _NARROWING ** np.maximum(np.arange(len(order)) - 5, 0), beam // 25)
    # Sorted into strips along x, so that a hypothesis looks only at those within its gate.
    rows, low = np.argsort(dst[:, 0]), dst[:, 0].min()
    zoom = _STRIPS / (float(np.ptp(dst[:, 0])) + 1e-9)
    strips = np.searchsorted((dst[rows, 0] - low) * zoom, np.arange(_STRIPS + 2))
    columns = np.ascontiguousarray(padded(dst)[rows].T, np.float32)
    columns[0] -= low
    path = np.empty(len(order), int)
    _grow(
        features, noise, guesses, columns, strips, zoom, np.log(density[rows]),
        np.argsort(rows)[partners], widths.astype(int), dim, path,
    )  # fmt: skip
    return np.column_stack([order, rows[path]])[path >= 0]


@inlined
def _dot(first: Floats, second: Floats) -> np.float32:
    total = np.float32(0)
    for f in range(len(first)):
        total += first[f] * second[f]
    return total


@inlined
def _axpy(start: Floats, times: np.float32, step: Floats, out: Floats) -> None:
    for f in range(len(out)):
        out[f] = start[f] + times * step[f]


@inlined
def _cutoff(scores: Floats, count: int, best: float, width: int, bins: Ints) -> float:
    """About the score that ``width`` of the first ``count`` exceed."""
    for b in range(_BINS):
        bins[b] = 0
    for c in range(count):
        bins[min(int((best - scores[c]) * (_BINS / _PRUNE)), _BINS - 1)] += 1
    b, above = 0, bins[0]
    while b < _BINS - 2 and above + bins[b + 1] <= width:
        b += 1
        above += bins[b]
    return best - (b + 1) * (_PRUNE / _BINS)


@kernel
def _grow(
    features: Floats,
    noise: Floats,
    guesses: Floats,
    dst: Floats,
    strips: Ints,
    zoom: float,
    log_density: Floats,
    partners: Ints,
    widths: Ints,
    dim: int,
    path: Ints,
) -> None:
    """Fill ``path`` with the leader's partner, or -1, at each of s steps.

    ``features`` is (s, FEATURES), ``noise`` and ``widths`` (s,), ``guesses`` (rotations, s, 3),
    ``dst`` (3, n) and ``log_density`` (n,). ``partners`` lists the first point's candidates.
    ``strips`` holds the first point from each whole value of ``zoom`` · x on.
    """
    steps, size, room = len(features), widths[0], 8 * widths[0] + dst.shape[1]
    f32, i32 = np.float32, np.int32
    # Two generations. A hypothesis's tags are its guess, its covariance and its count of matches.
    means = np.empty((2, size, 3, FEATURES), f32)
    covariances = np.empty((size, 2, FEATURES, FEATURES), f32)
    paths, tags = np.empty((2, size, steps), i32), np.empty((2, size, 3), i32)
    scores = np.empty((2, size))
    gains, variances = np.empty((size, FEATURES), f32), np.empty(size)
    predicted = np.empty((size, 3))
    branches, branch_scores = np.empty((room, 2), i32), np.empty(room)
    children, bins = np.empty((size, 2), i32), np.empty(_BINS, np.int64)
    skip_odds, match_odds, radii = np.empty(size), np.empty(size), np.empty(size)
    alive, shared, leader = len(guesses) * len(partners), 1, 0
    for h in range(alive):
        paths[0, h, 0], scores[0, h] = partners[h % len(partners)], 0.0
        tags[0, h, 0], tags[0, h, 1], tags[0, h, 2] = h // len(partners), 0, 1
        for f in range(FEATURES):
            means[0, h, 0, f] = means[0, h, 1, f] = means[0, h, 2, f] = 0
    for f in range(FEATURES):
        for g in range(FEATURES):
            covariances[0, 0, f, g] = f == g
    for step in range(1, steps):
        old, new, feature = (step - 1) % 2, step % 2, features[step]
        for s in range(shared):
            for f in range(FEATURES):
                gains[s, f] = _dot(covariances[s, old, f], feature)
            variances[s] = max(_dot(gains[s], feature), 0) + noise[step]
            children[s, 0], children[s, 1], radii[s] = -1, -1, 0
        count, best, floor = 0, -np.inf, -np.inf
        for h in range(alive):
            if count + dst.shape[1] >= room:  # Make room by dropping what cannot survive.
                floor, kept = _cutoff(branch_scores, count, best, widths[step], bins), 0
                for c in range(count):
                    if branch_scores[c] > floor and kept < size:
                        branches[kept, 0], branches[kept, 1] = branches[c, 0], branches[c, 1]
                        branch_scores[kept], kept = branch_scores[c], kept + 1
                count = kept
            for axis in range(dim):
                guess = dst[axis, paths[old, h, 0]] + guesses[tags[old, h, 0], step, axis]
                predicted[h, axis] = guess + _dot(means[old, h, axis], feature)
            x, y = f32(predicted[h, 0]), f32(predicted[h, 1])
            z = f32(predicted[h, 2] if dim == 3 else 0)
            s = tags[old, h, 1]
            variance = variances[s]
            if radii[s] == 0:  # The first hypothesis with this covariance.
                share = (tags[old, h, 2] + 2) / (step + 3.5)
                skip_odds[s], radii[s] = np.log(1 - share), np.sqrt(_GATE * variance)
                match_odds[s] = np.log(share) - dim / 2 * np.log(2 * np.pi * variance)
            branches[count, 0], branches[count, 1] = h, -1
            branch_scores[count] = scores[old, h] + skip_odds[s]
            best, count = max(best, branch_scores[count]), count + 1
            base = scores[old, h] + match_odds[s]
            gate, floor = f32(_GATE * variance), max(floor, best - _PRUNE)
            first = strips[int(min(max((x - radii[s]) * zoom, 0), _STRIPS))]
            last = strips[int(min(max((x + radii[s]) * zoom, 0), _STRIPS)) + 1]
            for a in range(np.uint64(first), np.uint64(last)):
                square = (dst[0, a] - x) ** 2 + (dst[1, a] - y) ** 2 + (dst[2, a] - z) ** 2
                if square < gate:
                    score, taken = base - square / (2 * variance) - log_density[a], False
                    if score > floor:
                        for earlier in range(step):
                            taken |= paths[old, h, earlier] == i32(a)
                        branches[count, 0], branches[count, 1], branch_scores[count] = h, a, score
                        if not taken:
                            best, count = max(best, score), count + 1
        floor, alive, shared = _cutoff(branch_scores, count, best, widths[step], bins), 0, 0
        leader = 0
        for c in range(count):
            if branch_scores[c] <= floor or alive == size:
                continue
            h, a = branches[c, 0], branches[c, 1]
            s, hit = tags[old, h, 1], int(a >= 0)
            if children[s, hit] < 0:
                children[s, hit], shared = shared, shared + 1
                for f in range(FEATURES):
                    drop = f32(-hit * gains[s, f] / variances[s])
                    _axpy(covariances[s, old, f], drop, gains[s], covariances[shared - 1, new, f])
            for axis in range(dim):
                innovation = f32(hit * (dst[axis, a] - predicted[h, axis]) / variances[s])
                _axpy(means[old, h, axis], innovation, gains[s], means[new, alive, axis])
            for earlier in range(step):
                paths[new, alive, earlier] = paths[old, h, earlier]
            paths[new, alive, step], scores[new, alive] = a, branch_scores[c]
            tags[new, alive, 0], tags[new, alive, 1] = tags[old, h, 0], children[s, hit]
            tags[new, alive, 2] = tags[old, h, 2] + hit
            if scores[new, alive] > scores[new, leader]:
                leader = alive
            alive += 1
    for step in range(steps):
        path[step] = paths[(steps - 1) % 2, leader, step]
