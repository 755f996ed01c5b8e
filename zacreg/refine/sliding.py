"""Non-rigid point-to-plane ICP, for sets that were sampled apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats, Ints, ranked
from zacreg.models.model import Model
from zacreg.models.regression import Observations, Regression
from zacreg.problem import Problem
from zacreg.refine.refiner import refine
from zacreg.refine.stages import MOST_FITTED, MOST_TARGETS, SampledStage
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.sample import Sample
from zacreg.transforms import Transform, Warp

_WIDTHS = (4.0, 2.0, 1.1, 0.7, 0.45, 0.3, 0.2, 0.13)
_FINEST = {2: 0.13, 3: 0.45}  # Narrower kernels need more centres than a fit can afford.
_NARROW, _NOISES = 0.2, (0.02, 0.005)  # In radii.
_SLIDES = 12  # At each width.
# Nats for each point that a narrower kernel must gain: residuals are not independent.
_WORTH = 0.04
# The widths of the robust weights, squared: in strides, and in the closest third's gaps.
_DETOUR, _OUTLIER = 0.3, 12.0
_NEIGHBOURS = {2: 4, 3: 12}


class Sliding:
    """Distances count across the target's curve or surface, and hardly along it."""

    def __init__(self, model: Model, src: Floats, dst: Sample) -> None:
        self.regressor, self.dst = model.smooth(src, 0.03), dst
        self._stride = max(np.sqrt(np.median(KDTree(src).neighbours(1)[1])), dst.spacing)
        self._metrics = np.full((len(dst), model.dim, model.dim), np.nan)

    def slid(self, start: Transform, narrowest: float, widest: float = _WIDTHS[0]) -> Regression:
        """Follow nearest neighbours, with a kernel that narrows for as long as that pays."""
        moved, fit = start(self.regressor.src), None
        for width in (x for x in _WIDTHS if narrowest <= x <= max(widest, narrowest)):
            pairs = self.observed(moved)
            finer = self.regressor.fit(pairs, width)
            if fit:
                wide = self.regressor.fit(pairs, fit.basis.width)
                if finer.log_likelihood < wide.log_likelihood + _WORTH * len(pairs.rows):
                    return wide
            fit = refine(self, finer, [step % 4 == 2 for step in range(_SLIDES)])
            moved = fit.moved
        assert fit
        return fit

    def drawn_in(self, start: Transform, width: float = _NARROW, steps: int = 3) -> Regression:
        """For a warp whose every part is nearly in place. Each point is drawn to its foot on the
        target, so it stays where it is along the curve, which nearest neighbours cannot tell."""
        moved, scatter = start(self.regressor.src), self.dst.scatter
        for noise in np.maximum(np.geomspace(*_NOISES, steps), 2 * scatter):
            pairs = self.observed(moved)
            trust = np.einsum("ijj->i", pairs.weights)
            feet = np.einsum("ijk,ik->ij", pairs.weights, pairs.targets - moved[pairs.rows])
            feet = moved[pairs.rows] + feet / (trust[:, None] + 1e-300)
            fit = self.regressor.fit(Observations(pairs.rows, feet, trust, 0, noise), width)
            moved = fit.moved
        return fit

    def step(self, fit: Regression, by_evidence: bool, /) -> tuple[Regression, bool]:
        """Choosing the noise and the amplitude afresh is dear, so most steps keep them."""
        pairs = replace(self.observed(fit.moved), noise=0 if by_evidence else fit.sigma)
        latest = self.regressor.fit(pairs, fit.basis.width, fit.amplitude)
        travel = np.linalg.norm(latest.moved - fit.moved, axis=1).mean()
        return latest, bool(travel < 0.1 * max(latest.sigma, self.dst.spacing))

    def metric(self, cols: Ints) -> Floats:
        fresh = np.unique(cols[np.isnan(self._metrics[cols, 0, 0])])
        stiffness = self.dst.stiffness(
            fresh, 0.3 * self.dst.spacing, _NEIGHBOURS[self._metrics.shape[1]]
        )
        # Nearest neighbours say almost nothing along the surface.
        stiffness = stiffness @ stiffness
        self._metrics[fresh] = stiffness / np.einsum("ijj->i", stiffness)[:, None, None]
        return self._metrics[cols]

    def observed(self, moved: Floats, pairs: Ints | None = None) -> Observations:
        """Nearest neighbours both ways, or given (k, 2) pairs. They are weighted by the metric,
        and less where they lie past an edge or far off."""
        dst, tree = self.dst.points, KDTree(moved)
        if pairs is None:
            forth, back = self.dst.tree.nearest(moved, 1)[0], tree.nearest(dst[: len(moved)], 1)[0]
            pairs = np.r_[np.c_[: len(moved), forth], np.c_[back, : len(back)]]
        rows, cols = pairs.T
        gaps, metric = dst[cols] - moved[rows], self.metric(cols)
        across = np.einsum("ij,ijk,ik->i", gaps, metric, gaps)
        # Past an edge, one end has a far nearer neighbour than the other.
        nearest = np.minimum(
            tree.nearest(dst[cols], 1)[1], self.dst.tree.nearest(moved[rows], 1)[1]
        )
        detours = np.square(np.linalg.norm(gaps, axis=1) - np.sqrt(nearest[:, 0])) / self._stride**2
        # The scale comes from the closest third, so that most points may be without a partner.
        off = ranked(across, 1 / 3) + (0.1 * self.dst.spacing) ** 2
        trust = ((1 + detours / _DETOUR) * (1 + across / (_OUTLIER * off))) ** -2
        return Observations(rows, dst[cols], metric * trust[:, None, None], trust.sum())


class SlidingStage(SampledStage):
    def __init__(self, problem: Problem, start: Transform) -> None:
        super().__init__(problem, MOST_TARGETS, sigma=1.0)
        self.src = self.src[: max(MOST_FITTED, 2 * (problem.k or 0))]
        self._sliding = Sliding(problem.model, self.src[:MOST_FITTED], self.samples[1])
        widest = float(start.widths.min()) if isinstance(start, Warp) else _WIDTHS[0]
        self._held = widest <= _NARROW and problem.dim == 2
        if self._held:
            self.latest = self._sliding.drawn_in(start, _FINEST[2], 6)
        else:
            self.latest = self._sliding.slid(start, _FINEST[problem.dim], widest)

    @property
    def tolerance(self) -> float:
        return 0.1 * max(self.latest.sigma, self.samples[1].spacing)

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        gaps = self.samples[1].points[pairs[:, 1]] - transform(self.src)[pairs[:, 0]]
        across = np.einsum("ij,ijk,ik->i", gaps, self._sliding.metric(pairs[:, 1]), gaps)
        return (
            across / (2 * self.latest.sigma**2) + squares / self.samples[1].typical_reach ** 2 - 5
        )

    def fit(self, transform: Transform, pairs: Ints) -> Transform:
        sliding, pairs = self._sliding, pairs[pairs[:, 0] < MOST_FITTED]
        # Few pairs would not improve on the slide.
        if len(pairs) > len(self.latest.moved) // 10 and not self._held:
            observed = sliding.observed(self.latest.moved, pairs)
            self.latest = sliding.regressor.fit(observed, self.latest.basis.width)
        self.sigma = self.latest.sigma
        return self.latest.warp
