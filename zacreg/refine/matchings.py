"""Soft matchings between two samples: their evidence, and their improvement."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import lgamma

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.memo import lazy
from zacreg.matching.sparse_marginals import marginals
from zacreg.models.regression import WIDTHS, Observations, Regression
from zacreg.problem.shapes import WarpPyramid
from zacreg.refine.refiner import refine
from zacreg.transforms import Warp

_NEAR = 6
_TAILS = 2.5  # Student's: where a limb moves on its own, true pairs miss by more than the noise.
_OPTIMISM = 0.4  # Nats for each pair, so that a near tie goes to the matching that explains more.
_UNLIKELY = 0.01
_EXACT = 0.12  # In spacings.
_STILL = 1.0  # Nats.


@dataclass(frozen=True)
class Pairing:
    """Pairs with their probabilities, landmarks first."""

    pairs: Ints
    chances: Floats
    entropy: float
    precisions: Floats
    """Under Student's tails, a pair that misses by much weighs little."""


@dataclass(frozen=True)
class Matching:
    pairing: Pairing
    fit: Regression
    score: float
    """The log-odds of this matching and its warp, against all points being clutter."""
    is_exact: bool
    """Whether its noise is far under the spacing."""

    @lazy
    def warp(self) -> Warp:
        return self.fit.warp


class Matchings:
    def __init__(self, shapes: WarpPyramid) -> None:
        (self.src, self.dst), self.pinned = shapes.points, len(shapes.problem.landmarks)
        self.regressor, self.density = shapes.regressor, shapes.broad_density

    def certain(self, pairs: Ints) -> Pairing:
        return self._with_landmarks(pairs, np.ones(len(pairs)), 0.0)

    def around(self, moved: Floats, sigma: float) -> Pairing:
        """The pairs near moved points, with even odds at two and a half ``sigma``."""
        listed, squares = self._listed(moved)
        variance = max(sigma**2, np.sort(squares)[:3].max())
        return self._soft(listed, squares / (2 * variance) - 3)

    def observed(self, pairing: Pairing) -> Observations:
        (rows, cols), dim = pairing.pairs.T, self.dst.points.shape[1]
        weights = pairing.chances * pairing.precisions
        return Observations(rows, self.dst.points[cols], weights, dim * pairing.chances.sum())

    def at_best_width(self, matching: Matching) -> Matching:
        fit = self.regressor.best(self.observed(matching.pairing), matching.fit)
        gain = fit.log_likelihood - matching.fit.log_likelihood
        return self._matching(matching.pairing, fit, matching.score + gain)

    def scored(self, pairing: Pairing, width: float) -> Matching:
        fit = self.regressor.fit(self.observed(pairing), width)
        (m, dim), n, precisions = fit.moved.shape, len(self.dst), pairing.precisions
        k = min(float(pairing.chances.sum()), m, n)
        # Any share of either set may be matched; within that, all choices are equally likely.
        choices = (
            lgamma(k + 1) + lgamma(m - k + 1) + lgamma(n - k + 1) - lgamma(m + 1) - lgamma(n + 1)
        )
        tails = (_TAILS + dim) / 2 * np.log(precisions) - _TAILS / 2 * (precisions - 1)
        pairs = pairing.chances @ (
            tails + _OPTIMISM - np.log(self.density[pairing.pairs[:, 1]] / n)
        )
        return self._matching(pairing, fit, fit.log_likelihood + choices + pairing.entropy + pairs)

    def through(self, pairs: Ints) -> Warp:
        """A warp that passes close to (k, 2) pairs, however their parts have swung."""
        observed = self.observed(self.certain(pairs))
        noise = _EXACT * self.dst.spacing
        return self.regressor.fit(replace(observed, noise=noise), WIDTHS[-1]).warp

    def _matching(self, pairing: Pairing, fit: Regression, score: float) -> Matching:
        return Matching(pairing, fit, score, fit.sigma < _EXACT * self.dst.spacing)

    def weighted(self, pairing: Pairing, fit: Regression) -> Pairing:
        """``pairing`` with the precisions that its misses under ``fit`` call for."""
        (rows, cols), dim = pairing.pairs.T, fit.moved.shape[1]
        squares = np.square(fit.moved[rows] - self.dst.points[cols]).sum(axis=1) / fit.sigma**2
        squares += dim * np.minimum(fit.leverage[rows], 1)
        return replace(pairing, precisions=(_TAILS + dim) / (_TAILS + squares))

    def step(self, matching: Matching, choose_width: bool, /) -> tuple[Matching, bool]:
        """Match and fit again. A kernel of another width is tried before coming to rest."""
        listed, _ = self._listed(matching.fit.moved)
        pairing = self._soft(listed, self.cost(matching, listed))
        if pairing.chances.sum() < 2:
            return matching, True
        pairing, width = self.weighted(pairing, matching.fit), matching.fit.basis.width
        latest = self.scored(pairing, width)
        if choose_width or latest.score < matching.score + _STILL:
            latest = self.at_best_width(latest)
        gain = latest.score - matching.score
        return latest if gain > 0 else matching, gain < _STILL

    def settled(self, start: Matching, steps: int) -> Matching:
        return refine(self, start, (step % 4 == 0 for step in range(steps)))

    def cost(self, matching: Matching, listed: Ints) -> Floats:
        """The log-odds against each listed pair, as predicted from the other points alone."""
        fit, pairing, dst = matching.fit, matching.pairing, self.dst.points
        (rows, cols), (m, dim), n = pairing.pairs.T, fit.moved.shape, len(dst)
        weights = pairing.chances * pairing.precisions
        mass, pulls = np.bincount(rows, weights, m), (dst[cols] - fit.moved[rows]).T * weights
        doubt = fit.leverage / np.maximum(1 - mass * fit.leverage, 1e-3)
        places = fit.moved - np.column_stack([doubt * np.bincount(rows, pull, m) for pull in pulls])
        k = min(pairing.chances.sum(), m, n)
        odds = (k + 1) / (m - k + 1) * n / (n - k + 1) / self.density[listed[:, 1]]
        variances = (1 + doubt[listed[:, 0]]) * fit.sigma**2
        squares = np.square(places[listed[:, 0]] - dst[listed[:, 1]]).sum(axis=1) / variances
        surprise = (_TAILS + dim) / 2 * np.log1p(squares / _TAILS)
        return surprise + dim / 2 * np.log(2 * np.pi * variances) - np.log(odds) - _OPTIMISM

    def _listed(self, moved: Floats) -> tuple[Ints, Floats]:
        near, squares = self.dst.tree.nearest(moved, _NEAR)
        rows, slots = np.nonzero(near >= 0)
        return np.column_stack([rows, near[rows, slots]]), squares[rows, slots]

    def _soft(self, listed: Ints, cost: Floats) -> Pairing:
        chances, entropy = marginals(
            listed, np.where(listed.min(axis=1) < self.pinned, np.inf, cost)
        )
        likely = chances > _UNLIKELY
        entropy *= chances[likely].sum() / (chances.sum() + 1e-300)
        return self._with_landmarks(listed[likely], chances[likely], entropy)

    def _with_landmarks(self, pairs: Ints, chances: Floats, entropy: float) -> Pairing:
        if self.pinned:
            free = pairs.min(axis=1) >= self.pinned
            landmarks = np.repeat(np.arange(self.pinned), 2).reshape(-1, 2)
            pairs = np.concatenate([landmarks, pairs[free]])
            chances = np.concatenate([np.ones(self.pinned), chances[free]])
        return Pairing(pairs, chances, entropy, np.ones(len(pairs)))
