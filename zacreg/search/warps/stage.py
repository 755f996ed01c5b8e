"""The alternation's views of two sets under a warp: with exact partners, or sampled apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.arrays import Floats, Ints
from zacreg.problem import Problem
from zacreg.search.points.stage import SampledStage
from zacreg.search.warps.matchings import Matching, Matchings
from zacreg.search.warps.regression import Regressor
from zacreg.transforms import Transform

_MOST_TARGETS = 100_000
_FITTED = 3000
_SLIDES = 25


class PartnerStage(SampledStage):
    """Each pair is priced by how well all the other pairs predict it."""

    def __init__(self, problem: Problem, matchings: Matchings, start: Matching) -> None:
        super().__init__(problem, max(len(matchings.src), len(matchings.dst)), start.fit.sigma)
        self.matchings, self.latest = matchings, start

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        return self.matchings.cost(self.latest, pairs)

    def fit(self, transform: Transform, pairs: Ints) -> Transform:
        regressor, targets = self.matchings.regressor, self.samples[1].points[pairs[:, 1]]
        fit = regressor.best(pairs[:, 0], targets, self.latest.fit.basis.width)
        self.latest, self.sigma = replace(self.latest, pairs=pairs, fit=fit), fit.sigma
        if pinned := len(self.problem.landmarks):
            fit = regressor.fit(pairs[:, 0], targets, fit.basis.width, pinned=pinned)
        return fit.warp


class SlidingStage(SampledStage):
    """Distances count across the target's curve or surface, and hardly along it."""

    def __init__(self, problem: Problem, width: float, sigma: float) -> None:
        super().__init__(problem, _MOST_TARGETS, sigma)
        self.src = self.src[: max(_FITTED, 2 * (problem.k or 0))]
        self.regressor = Regressor(self.src[:_FITTED], problem.options.smoothness)
        self.width, self.pinned = width, len(problem.landmarks)
        self._metrics = np.full((len(self.samples[1]), problem.dim, problem.dim), np.nan)

    @property
    def tolerance(self) -> float:
        return 0.1 * max(self.sigma, self.samples[1].spacing)

    def slid(self, transform: Transform) -> Transform:
        """Follow nearest neighbours from a coarse fit down to the samples' own resolution."""
        moved = transform(self.regressor.src)
        for step in range(_SLIDES):
            self.problem.report("fitting", 0.8 + 0.1 * step / _SLIDES)
            near = self.dst.nearest(moved, 1)[0][:, 0]
            near[: self.pinned] = np.arange(self.pinned)
            transform = self._fitted(moved, np.arange(len(near)), near, choose_width=step % 3 == 2)
            before, moved = moved, transform(self.regressor.src)
            if step % 3 == 2 and np.linalg.norm(moved - before, axis=1).mean() < self.tolerance:
                break
        return transform

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        gaps = self.samples[1].points[pairs[:, 1]] - transform(self.src)[pairs[:, 0]]
        across = np.einsum("ij,ijk,ik->i", gaps, self._metric(pairs[:, 1]), gaps)
        return across / (2 * self.sigma**2) + squares / self.samples[1].typical_reach ** 2 - 5

    def fit(self, transform: Transform, pairs: Ints) -> Transform:
        rows, cols = pairs[pairs[:, 0] < _FITTED].T
        if len(rows) <= self.problem.dim:
            return transform
        return self._fitted(transform(self.regressor.src), rows, cols, choose_width=False)

    def _metric(self, cols: Ints) -> Floats:
        fresh = np.unique(cols[np.isnan(self._metrics[cols, 0, 0])])
        stiffness = self.samples[1].stiffness(fresh, 0.15 * self.samples[1].spacing)
        self._metrics[fresh] = stiffness / np.linalg.norm(stiffness, axis=(1, 2), keepdims=True)
        return self._metrics[cols]

    def _fitted(self, moved: Floats, rows: Ints, cols: Ints, *, choose_width: bool) -> Transform:
        targets, metric = self.samples[1].points[cols], self._metric(cols)
        gaps = targets - moved[rows]
        squares, across = np.square(gaps).sum(axis=1), np.einsum("ij,ijk,ik->i", gaps, metric, gaps)
        # Scales come from the closest third, so that most points may be without a partner.
        far, off = (np.quantile(values, 1 / 3) + 1e-12 for values in (squares, across))
        far = max(far, self.samples[1].spacing ** 2)
        metric = (
            metric / ((1 + squares / (30 * far)) ** 2 * (1 + across / (40 * off)))[:, None, None]
        )
        if choose_width:
            self.width = self.regressor.best(rows, targets, self.width, metric).basis.width
        fit = self.regressor.fit(rows, targets, self.width, metric, self.pinned)
        self.sigma = fit.sigma
        return fit.warp
