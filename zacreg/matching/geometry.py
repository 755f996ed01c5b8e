"""Where each keypoint's partner should lie, given the other matches.

The map between the sets is a similarity plus a Gaussian process. A pair's *gain* is the log of how
much likelier it is under that map than by chance; a matching's *evidence* is the same for the
whole. Lengths are in typical radii of each set.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import inlined, kernel
from zacreg.matching.graph import nearest_neighbours, squared_distances
from zacreg.transforms.linear import nearest_rotation

# Standard deviations of the map's parts. Their common size is estimated from the matches.
_SHEAR, _PERSPECTIVE = 0.18, 0.02
_BEND, _BEND_WIDTH = 0.07, 0.45
_PARALLAX = 0.1  # A rough part, for points at different depths.
_NOISE = 0.15  # In spacings of src.
_NOISE_FACTORS = np.geomspace(0.05, 6, 10)
_PRIOR_MATCHES = 4.0  # These sizes weigh as much as this many matches.
_TAIL = 6.0  # Degrees of freedom of the Student's t that a residual follows.
_MOST_ANCHORS = 150
_JITTER = 1e-10  # Of each variance: keeps a covariance invertible, however small the noise.

_NEIGHBOURS = 8
_CLOSE = 5
_COHERENCES = np.array([0.0, 0.5, 0.9])  # How far a point follows its close neighbours.


def rotation_prior(trace: Floats, dim: int) -> Floats:
    """The log odds of a rotation with this trace: any may occur, but most pictures are upright."""
    return np.log1p(50 * np.exp(2 * (trace - dim)))


def scale_prior(scale: Floats | float) -> Floats:
    """The log density of a Student's t on the log scale, up to a constant."""
    return -2 * np.log1p(np.log(scale) ** 2 / 0.75)


class Keypoints:
    """One set of (n, d) points, with each one's nearest neighbours."""

    def __init__(self, points: Floats) -> None:
        self.points = np.ascontiguousarray(points)
        self.distances, self.neighbours = nearest_neighbours(points, _NEIGHBOURS)
        self.close = np.ascontiguousarray(self.neighbours[:, :_CLOSE])

    def __len__(self) -> int:
        return len(self.points)

    def coherence(self, inliers: Ints) -> tuple[float, Floats]:
        """Return the log-likelihood ratio that the inliers cluster, and each point's (n,) log odds.

        Inliers on one object keep together, so a point's neighbours speak for it. Scattered inliers
        give zero for both.
        """
        odds = np.empty((len(_COHERENCES), len(self)))
        best, likelihood = _coherence(np.bincount(inliers, minlength=len(self)), self.close, odds)
        return likelihood, odds[best] - odds[0]


@dataclass(frozen=True)
class Prediction:
    places: Floats
    """Where the matches of the *other* points put each point of src."""
    gains: Floats
    """(m, n)."""
    evidence: float


class Geometry:
    """Two sets of keypoints. ``affinity`` is the gain that descriptors give each pair."""

    def __init__(self, src: Floats, dst: Floats, affinity: Floats) -> None:
        self.src, self.dst, self.dim = Keypoints(src), Keypoints(dst), src.shape[1]
        self.affinity = affinity
        squares = squared_distances(src, src)
        self.noise = float(_NOISE * np.median(self.src.distances[:, 0])) ** 2
        stiff = 1 + _SHEAR**2 * src @ src.T + _PERSPECTIVE**2 * (src @ src.T) ** 2
        bend = _BEND**2 * np.exp(-np.minimum(squares / (2 * _BEND_WIDTH**2), 100))
        self.covariances = np.stack(
            [stiff, stiff + bend + _PARALLAX**2 * np.exp(-np.sqrt(squares))]
        )
        """Of a stiff map, as between views of a plane, and of a supple one."""

        # Chance is halfway between dst's local and typical density, since few points fix the first.
        ball = np.pi if self.dim == 2 else 4 / 3 * np.pi
        rarity = np.log(ball * self.dst.distances[:, -1] ** self.dim / self.dst.distances.shape[1])
        rarity = (rarity + rarity.mean()) / 2
        self.bonus = affinity + rarity - self.dim / 2 * np.log(2 * np.pi)
        """The part of each gain that no map changes."""

        counts = np.arange(min(affinity.shape) + 1)
        free = (len(src) - counts + 1) * (len(dst) - counts + 1)
        self.odds = np.log(len(dst) * (counts + 1) / free)
        """The log prior odds of one more match, by count, if every count is as likely."""

    def predict(self, pairs: Ints) -> Prediction:
        """Predict every partner from (k, 2) matches, by Gaussian-process regression."""
        rows, columns = pairs[:: 1 + (len(pairs) - 1) // _MOST_ANCHORS].T
        count, dim, targets = len(rows), self.dim, self.dst.points[columns]
        means, rotation, scale = _fit_similarity(self.src.points, rows, targets)
        residuals = targets - means[rows]

        # Choose the kernel, the noise and the residuals' scatter matrix by marginal likelihood.
        gram = self.covariances.take(rows, 1).take(rows, 2)
        noises = self.noise * _NOISE_FACTORS**2
        scatters = np.zeros((len(gram), len(noises), 3, 3))
        kind, level, likelihood, volume = _likeliest(gram, residuals / scale, noises, scatters)
        scatter, diagonal = scatters[kind, level], noises[level] + _JITTER * gram[kind].diagonal()
        fit = likelihood - count * dim * (np.log(scale) + 0.5)

        # Each anchor is predicted with itself left out, so that a wrong match cannot hold itself.
        covariance = self.covariances[kind]
        cross, precision = covariance[rows], np.linalg.inv(gram[kind] + np.diag(diagonal))
        weights = precision @ residuals
        means += cross.T @ weights
        variances = covariance.diagonal() - (cross * (precision @ cross)).sum(0)
        variances = np.maximum(variances, 0) + noises[level]
        variances[rows] = 1 / precision.diagonal()
        means[rows] = targets - weights * variances[rows, None]

        src_nats, src_odds = self.src.coherence(pairs[:, 0])
        dst_nats, dst_odds = self.dst.coherence(pairs[:, 1])
        gains = np.empty(self.bonus.shape)
        _whitened_misses(means, self.dst.points, scatter, _TAIL * scale**2 * variances, gains)
        gains = self.bonus - (_TAIL + dim) / 2 * np.log1p(gains)
        gains += (src_odds - dim / 2 * np.log(variances * scale**2) - volume)[:, None] + dst_odds

        evidence = (fit + self.bonus[rows, columns].sum()) * len(pairs) / count
        evidence += (
            src_nats + dst_nats + rotation_prior(np.trace(rotation), dim) + scale_prior(scale)
        )
        return Prediction(means, gains, float(evidence))


def _fit_similarity(points: Floats, rows: Ints, targets: Floats) -> tuple[Floats, Floats, float]:
    """Return the moved ``points``, the rotation and the scale that lay ``rows`` on ``targets``.

    It is Procrustes with the symmetric scale, which gives both the same variance.
    """
    share = np.full(len(rows), 1 / len(rows))
    centred, centre = points - share @ points[rows], share @ targets
    src, dst = centred[rows], targets - centre
    rotation = nearest_rotation(dst.T @ src)
    scale = float((np.vdot(dst, dst) + 1e-6) / (np.vdot(src, src) + 1e-6)) ** 0.5
    return scale * centred @ rotation.T + centre, rotation, scale


@kernel
def _whitened_misses(
    means: Floats, targets: Floats, scatter: Floats, variances: Floats, squares: Floats
) -> None:
    """Squared Mahalanobis distances (m, n), under the (3, 3) ``scatter`` times each variance."""
    # Its Cholesky factor, row by row.
    xx = np.sqrt(scatter[0, 0])
    yx, zx = scatter[1, 0] / xx, scatter[2, 0] / xx
    yy = np.sqrt(scatter[1, 1] - yx * yx)
    zy = (scatter[2, 1] - zx * yx) / yy
    zz = np.sqrt(scatter[2, 2] - zx * zx - zy * zy)
    for i in range(len(means)):
        for a in range(len(targets)):
            x = (means[i, 0] - targets[a, 0]) / xx
            y = (means[i, 1] - targets[a, 1] - yx * x) / yy
            depth = means[i, 2] - targets[a, 2] if means.shape[1] == 3 else 0.0
            z = (depth - zx * x - zy * y) / zz
            squares[i, a] = (x * x + y * y + z * z) / variances[i]


@kernel
def _coherence(inside: Ints, close: Ints, odds: Floats) -> tuple[int, float]:
    """Fill in ``odds`` (coherences, n). Returns the likeliest, and its gain over the first."""
    count, best, highest, first = 0, 0, -np.inf, 0.0
    for i in range(len(inside)):
        count += inside[i]
    share = (count + 0.5) / (len(inside) + 1)
    for level in range(len(_COHERENCES)):
        likelihood = 0.0
        for i in range(len(inside)):
            around = 0
            for j in close[i]:
                around += inside[j]
            probability = share + _COHERENCES[level] * (around / close.shape[1] - share)
            odds[level, i] = np.log(probability / (1 - probability))
            likelihood += np.log(probability if inside[i] else 1 - probability)
        first = first if level else likelihood
        if likelihood > highest:
            best, highest = level, likelihood
    return best, highest - first


@kernel
def _likeliest(
    covariances: Floats, residuals: Floats, noises: Floats, scatters: Floats
) -> tuple[int, int, float, float]:
    """Return the likeliest kernel and noise level, their log-likelihood, and ½·log det scatter.

    ``covariances`` (kinds, c, c) are the priors at the anchors, and ``residuals`` is (c, d).
    ``scatters`` (kinds, noises, 3, 3) is filled in.
    """
    count, dim = residuals.shape
    factors = np.empty((count + dim, count, len(covariances) * len(noises)))
    _cholesky(covariances, residuals, noises, factors)
    best = 0, 0, -np.inf, 0.0
    for kind in range(len(covariances)):
        for level in range(len(noises)):
            s, logs, lane = scatters[kind, level], 0.0, kind * len(noises) + level
            for axis in range(3):
                s[axis, axis] = _PRIOR_MATCHES / (count + _PRIOR_MATCHES) if axis < dim else 1.0
            for j in range(count):
                logs += 2 * np.log(factors[j, j, lane])
                for a in range(dim):
                    for b in range(dim):
                        product = factors[count + a, j, lane] * factors[count + b, j, lane]
                        s[a, b] += product / (count + _PRIOR_MATCHES)
            determinant = (
                s[0, 0] * (s[1, 1] * s[2, 2] - s[1, 2] * s[2, 1])
                - s[0, 1] * (s[1, 0] * s[2, 2] - s[1, 2] * s[2, 0])
                + s[0, 2] * (s[1, 0] * s[2, 1] - s[1, 1] * s[2, 0])
            )
            volume = np.log(abs(determinant)) / 2
            likelihood = -dim / 2 * logs - (count + _PRIOR_MATCHES) * volume
            if likelihood > best[2]:
                best = kind, level, likelihood, volume
    return best


@inlined
def _cholesky(covariances: Floats, residuals: Floats, noises: Floats, factors: Floats) -> None:
    """The Cholesky factor under each kind and noise, and below it the whitened residuals.

    The cases lie side by side on the last axis of ``factors``, so that one vector serves several.
    """
    count, lanes = len(residuals), factors.shape[2]
    for i in range(len(factors)):
        for j in range(min(i + 1, count)):
            entry = factors[i, j]
            for kind in range(len(covariances)):
                given = covariances[kind, i, j] if i < count else residuals[j, i - count]
                for level in range(len(noises)):
                    noise = noises[level] + _JITTER * given if i == j else 0.0
                    entry[kind * len(noises) + level] = given + noise
            for k in range(j):
                for lane in range(lanes):
                    entry[lane] -= factors[i, k, lane] * factors[j, k, lane]
            for lane in range(lanes):
                entry[lane] = np.sqrt(entry[lane]) if i == j else entry[lane] / factors[j, j, lane]
