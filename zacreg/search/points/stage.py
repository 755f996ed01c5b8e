"""The alternation's view of two point sets."""

from __future__ import annotations

import numpy as np

from zacreg.arrays import Floats, Ints, Mask
from zacreg.geometry.kdtree import KDTree
from zacreg.problem import Problem
from zacreg.search.points.sample import Sample, samples
from zacreg.transforms import Transform

MOST_MATCHED = 20_000
_PARTNER_BONUS = 1.0  # Nats. Losing a true pair harms the fit more than a chance one that close.


class PairedStage:
    """Prices a pair by its distance against the noise, which it learns from the pairs kept."""

    def __init__(self, problem: Problem, sigma: float, share: float, count: int) -> None:
        self.problem, self.sigma, self.share = problem, sigma, share
        self.samples: tuple[Sample, Sample] = samples(problem, max(count, 2 * (problem.k or 0)))
        self.src, self.dst = self.samples[0].points, self.samples[1].tree
        self.rows = self.samples[0].rows, self.samples[1].rows

    @property
    def tolerance(self) -> float:
        return 0.05 * self.sigma

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        dim, share = self.problem.dim, min(self.share, 0.98)
        clutter = (1 - share) ** 2 * self.samples[1].density[pairs[:, 1]]
        odds = share / ((2 * np.pi * self.sigma**2) ** (dim / 2) * clutter)
        return squares / (2 * self.sigma**2) - np.maximum(np.log(odds), 1) - _PARTNER_BONUS

    def learn_noise(self, gaps: Floats, freedoms: float) -> None:
        spare = max(gaps.size - freedoms, 1)
        self.sigma = max(float(np.sqrt(np.square(gaps).sum() / spare)), 1e-9)
        self.share = len(gaps) / (min(map(len, self.samples)) + 1)

    def polish(self, transform: Transform) -> Transform:
        return transform

    def inliers(self, transform: Transform) -> tuple[Mask, Mask] | None:
        src, dst = self.problem.src.points, self.problem.dst.points
        if (len(src), len(dst)) == tuple(map(len, self.samples)):
            return None
        moved, within = transform(src), 3 * self.sigma
        return (
            self.dst.nearest(moved, 1, within)[0][:, 0] >= 0,
            KDTree(moved[self.rows[0]]).nearest(dst, 1, within)[0][:, 0] >= 0,
        )


class LinearStage(PairedStage):
    def fit(self, transform: Transform, pairs: Ints) -> Transform:
        problem = self.problem
        src, dst = self.src[pairs[:, 0]], self.samples[1].points[pairs[:, 1]]
        fitted = problem.fit_linear(src, dst, free_scale=not problem.keeps_scale(transform))
        self.learn_noise(fitted(src) - dst, 2 * problem.dim)
        return fitted
