"""Matchings between two samples: their evidence, and their improvement."""

from __future__ import annotations

from dataclasses import dataclass
from math import lgamma

import numpy as np

from zacreg.arrays import Floats, Ints
from zacreg.matching.sparse_assignment import SparseAssignment
from zacreg.problem import Problem
from zacreg.search.points.sample import Sample
from zacreg.search.warps.regression import Regression, Regressor

_NEAR = 4
_TAILS = 20
_BROAD_NEIGHBOURS = 40


@dataclass(frozen=True)
class Matching:
    pairs: Ints
    fit: Regression
    score: float
    """The log-odds of this matching and its warp, against all points being clutter."""


class Matchings:
    def __init__(self, problem: Problem, src: Sample, dst: Sample) -> None:
        self.src, self.dst, self.pinned = src, dst, len(problem.landmarks)
        self.regressor = Regressor(src.points, problem.options.smoothness)
        # Measured broadly, so that lying on the target's shape counts for something.
        squares = dst.tree.neighbours(min(_BROAD_NEIGHBOURS, 2 + len(dst) // 3))[1]
        ratio = (dst.reach**2 / squares[:, -1]) ** (problem.dim / 2)
        self.density: Floats = dst.density * ratio * squares.shape[1] / dst.squares.shape[1]

    def scored(self, pairs: Ints, width: float, *, choose_width: bool = True) -> Matching:
        fitter = self.regressor.best if choose_width else self.regressor.fit
        fit = fitter(pairs[:, 0], self.dst.points[pairs[:, 1]], width)
        m, n, k = len(self.src), len(self.dst), len(pairs)
        # Any share of either set may be matched; within that, all choices are equally likely.
        choices = (
            lgamma(k + 1) + lgamma(m - k + 1) - lgamma(m + 1) + lgamma(n - k + 1) - lgamma(n + 1)
        )
        clutter = np.log(self.density[pairs[:, 1]] / n).sum()
        return Matching(pairs, fit, fit.log_likelihood + choices - clutter)

    def cost(self, matching: Matching, listed: Ints) -> Floats:
        """The log-odds against each listed pair, as predicted from the other pairs alone."""
        fit, (rows, cols), dst = matching.fit, matching.pairs.T, self.dst.points
        places, variances = fit.moved.copy(), 1 + fit.leverage
        variances[rows] = 1 / np.maximum(1 - fit.leverage[rows], 1e-3)
        places[rows] = dst[cols] + (fit.moved[rows] - dst[cols]) * variances[rows, None]
        m, n, k = len(self.src), len(self.dst), len(rows)
        odds = (k + 1) / (m - k + 1) * n / (n - k + 1) / self.density[listed[:, 1]]
        variances = variances[listed[:, 0]] * fit.sigma**2
        squares = np.square(places[listed[:, 0]] - dst[listed[:, 1]]).sum(axis=1) / variances
        # Student's tails: where the warp is too stiff, true pairs miss by more than the noise.
        dim = dst.shape[1]
        return (
            (_TAILS + dim) / 2 * np.log1p(squares / _TAILS)
            + dim / 2 * np.log(2 * np.pi * variances)
            - np.log(odds)
        )

    def settled(self, pairs: Ints, width: float, steps: int) -> Matching:
        """Fit and match again in turn, while the score rises."""
        best = self.scored(pairs, width)
        for step in range(steps):
            listed, _ = self._listed(best.fit.moved)
            pairs = self._assigned(listed, self.cost(best, listed))
            if np.array_equal(pairs, best.pairs):
                break
            other = self.scored(pairs, best.fit.basis.width, choose_width=step % 3 == 2)
            if other.score <= best.score:
                break
            best = other
        return best

    def nearest(self, moved: Floats, within: float) -> Ints:
        """The one-to-one pairs closer than ``within``."""
        listed, squares = self._listed(moved)
        return self._assigned(listed, squares - max(within**2, 2 * np.sort(squares)[:3].max()))

    def with_landmarks(self, pairs: Ints) -> Ints:
        landmarks = np.repeat(np.arange(self.pinned), 2).reshape(-1, 2)
        return np.concatenate([landmarks, pairs[(pairs >= self.pinned).all(axis=1)]])

    def _listed(self, moved: Floats) -> tuple[Ints, Floats]:
        near, squares = self.dst.tree.nearest(moved, _NEAR)
        rows, slots = np.nonzero(near >= 0)
        return np.column_stack([rows, near[rows, slots]]), squares[rows, slots]

    def _assigned(self, listed: Ints, cost: Floats) -> Ints:
        free = (listed >= self.pinned).all(axis=1)
        assignment = SparseAssignment(*np.ascontiguousarray(listed.T))
        chosen = assignment.cheapest(np.where(free, cost, 1.0), None)
        if chosen.sum() + self.pinned < 3:
            chosen = assignment.cheapest(
                np.where(free, cost, np.abs(cost).sum() + 1), 3 - self.pinned
            )
        return self.with_landmarks(listed[chosen > 0])
