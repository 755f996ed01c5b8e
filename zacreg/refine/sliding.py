"""Non-rigid point-to-plane ICP, for sets that were sampled apart."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.models.regression import Observations, Regression, Regressor
from zacreg.problem import Problem
from zacreg.refine.refiner import refine
from zacreg.refine.stages import MOST_FITTED, MOST_TARGETS, SampledStage
from zacreg.spatial.kdtree import KDTree
from zacreg.transforms import Transform

_SLIDING_WIDTHS = (4.0, 2.0, 1.1, 0.7, 0.45, 0.3)
_BRIEF_WIDTH = 1.0
_WIDTH_BY_NOISE = 6.0  # For each spacing: a fit that is still far off ends at a wider kernel.
_FEW, _FEW_WIDTH = 1000, 2.0  # So many pairs are enough for a kernel that wide.
_SLIDES = 12  # At each width.
# Nats for each point that a narrower kernel must gain: residuals are not independent.
_WORTH = 0.04


class SlidingStage(SampledStage):
    """Distances count across the target's curve or surface, and hardly along it."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, MOST_TARGETS, sigma=1.0)
        self.src = self.src[: max(MOST_FITTED, 2 * (problem.k or 0))]
        self.regressor = Regressor(self.src[:MOST_FITTED], problem.model.smoothness, left_out=1e-4)
        self.width, self.pinned = _SLIDING_WIDTHS[0], len(problem.landmarks)
        self._fit: Regression | None = None
        self._widths = list(_SLIDING_WIDTHS)
        spacing = np.sqrt(np.median(KDTree(self.regressor.src).neighbours(1)[1]))
        self._stride = max(spacing, self.samples[1].spacing)
        self._metrics = np.full((len(self.samples[1]), problem.dim, problem.dim), np.nan)

    @property
    def tolerance(self) -> float:
        return 0.1 * max(self.sigma, self.samples[1].spacing)

    def slid(self, transform: Transform, *, briefly: bool = False) -> Transform:
        """Follow nearest neighbours, with a kernel that narrows for as long as that pays.

        Starting wide irons out what a coarse fit got wrong along the surface. A brief slide ends
        before the narrow kernels, which are dear, and the next call goes on from there.
        """
        if not self._widths:
            return transform
        moved = transform(self.regressor.src)
        while self._widths:
            if self._fit:
                noise = self._fit.sigma / self._stride
                if briefly and self._widths[0] < max(_BRIEF_WIDTH, _WIDTH_BY_NOISE * noise):
                    break
                finer = self._fitted(self._pairs, self._widths[0])
                if finer.log_likelihood < self._fit.log_likelihood + _WORTH * len(self._pairs.rows):
                    self._widths.clear()
                    break
                moved = finer.moved
            self.width = self._widths.pop(0)
            moved = refine(self, self.step(moved, self.width)[0], [self.width] * (_SLIDES - 1))
        assert self._fit
        self.sigma = self._fit.sigma
        return self._fit.warp

    def step(self, moved: Floats, width: float, /) -> tuple[Floats, bool]:
        rows = np.arange(len(moved))[: self.pinned + _FEW if width >= _FEW_WIDTH else None]
        near = self.dst.nearest(moved[rows], 1)[0][:, 0]
        near[: self.pinned] = np.arange(self.pinned)
        self._pairs = self._observed(moved, rows, near)
        self._fit = self._fitted(self._pairs, width)
        travel = np.linalg.norm(self._fit.moved - moved, axis=1).mean()
        return self._fit.moved, bool(travel < self.tolerance)

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        gaps = self.samples[1].points[pairs[:, 1]] - transform(self.src)[pairs[:, 0]]
        across = np.einsum("ij,ijk,ik->i", gaps, self._metric(pairs[:, 1]), gaps)
        return across / (2 * self.sigma**2) + squares / self.samples[1].typical_reach ** 2 - 5

    def fit(self, transform: Transform, pairs: Ints) -> Transform:
        rows, cols = pairs[pairs[:, 0] < MOST_FITTED].T
        if len(rows) < min(MOST_FITTED, len(self.src)) // 10:  # Too few to improve on the slide.
            return transform
        return self._fitted(
            self._observed(transform(self.regressor.src), rows, cols), self.width
        ).warp

    def _fitted(self, observed: Observations, width: float) -> Regression:
        fit = self.regressor.fit(observed, width, self.pinned)
        self.sigma = fit.sigma
        return fit

    def _metric(self, cols: Ints) -> Floats:
        fresh = np.unique(cols[np.isnan(self._metrics[cols, 0, 0])])
        stiffness = self.samples[1].stiffness(fresh, 0.3 * self.samples[1].spacing)
        # Nearest neighbours say almost nothing along the surface.
        stiffness = stiffness @ stiffness
        self._metrics[fresh] = stiffness / np.einsum("ijj->i", stiffness)[:, None, None]
        return self._metrics[cols]

    def _observed(self, all_moved: Floats, rows: Ints, cols: Ints) -> Observations:
        """Pairs weighted by the metric, and less where they lie past the edge or far off."""
        moved = all_moved[rows]
        gaps, metric = self.samples[1].points[cols] - moved, self._metric(cols)
        across = np.einsum("ij,ijk,ik->i", gaps, metric, gaps)
        # Past an edge, the way there and back by nearest neighbours ends at some other point.
        back = KDTree(all_moved).nearest(moved + gaps, 1)[0][:, 0]
        detours = np.square(moved - all_moved[back]).sum(axis=1) / self._stride**2
        # The scale comes from the closest third, so that most points may be without a partner.
        off = np.quantile(across, 1 / 3) + (0.1 * self.samples[1].spacing) ** 2
        usual = 8 + 10 * np.quantile(detours, 0.6)
        trust = ((1 + detours / usual) * (1 + across / (50 * off))) ** -2
        return Observations(rows, moved + gaps, metric * trust[:, None, None], trust.sum())
