"""The alternation's views of two sets whose points are one another's partners."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.problem import Problem
from zacreg.refine.annealing import loosened
from zacreg.refine.curves import LineResidual
from zacreg.refine.matchings import Matching, Matchings
from zacreg.spatial.kdtree import KDTree
from zacreg.transforms import Transform

_SCALE_SIGMAS, _SCALE_SHARE = 5.0, 0.05  # A scale must be this significant, and explain this much.
_PARTNER_BONUS = 1.0  # Nats. Losing a true pair harms the fit more than a chance one that close.


class SampledStage:
    """A stage on up to ``count`` points of each set, or on as many as a set ``k`` needs."""

    def __init__(self, problem: Problem, count: int, sigma: float) -> None:
        self.problem, self.sigma = problem, sigma
        self.samples = problem.samples(max(count, 2 * (problem.k or 0)))
        self.src, self.dst = self.samples[0].points, self.samples[1].tree
        self.rows = self.samples[0].rows, self.samples[1].rows

    @property
    def tolerance(self) -> float:
        return 0.1 * self.sigma

    def polish(self, transform: Transform) -> Transform:
        return transform

    def inliers(self, transform: Transform) -> tuple[Mask, Mask] | None:
        src, dst = self.problem.src.points, self.problem.dst.points
        if (len(src), len(dst)) == (len(self.src), len(self.dst.points)):
            return None
        moved, within = transform(src), 3 * max(self.sigma, self.samples[1].spacing)
        return (
            self.dst.nearest(moved, 1, within)[0][:, 0] >= 0,
            KDTree(moved[self.samples[0].rows]).nearest(dst, 1, within)[0][:, 0] >= 0,
        )


class LinearStage(SampledStage):
    """Prices a pair by its distance against the noise, which it learns from the pairs kept."""

    def __init__(self, problem: Problem, count: int, sigma: float, share: float) -> None:
        super().__init__(problem, count, sigma)
        self.share = share

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        dim, share = self.problem.dim, min(self.share, 0.98)
        clutter = (1 - share) ** 2 * self.samples[1].density[pairs[:, 1]]
        odds = share / ((2 * np.pi * self.sigma**2) ** (dim / 2) * clutter)
        return squares / (2 * self.sigma**2) - np.maximum(np.log(odds), 1) - _PARTNER_BONUS

    def fit(self, transform: Transform, pairs: Ints) -> Transform:
        model = self.problem.model
        src, dst = self.src[pairs[:, 0]], self.samples[1].points[pairs[:, 1]]
        spare, kept = max(dst.size - 2 * model.dim, 1), model.keeps_scale(transform)
        fitted = model.fit(src, dst, free_scale=not kept)
        moved = fitted(src)
        residual = np.square(moved - dst).sum() + 1e-18 * spare
        if kept and model.may_scale:
            # A scale too small for the search's sample to see may show among all the pairs.
            arms = moved - moved.mean(axis=0)
            explained = (arms * (dst - moved)).sum() ** 2 / (np.square(arms).sum() + 1e-300)
            if explained > max(_SCALE_SHARE, _SCALE_SIGMAS**2 / spare) * (residual - explained):
                fitted, residual = (
                    model.fit(src, dst, free_scale=True),
                    residual - explained,
                )
        self.sigma = max(float(np.sqrt(max(residual, 0) / spare)), 1e-9)
        self.share = len(pairs) / (min(map(len, self.samples)) + 1)
        return fitted


class CurveStage(LinearStage):
    """For sparse outlines sampled apart, where a match is only ever a near neighbour."""

    def polish(self, transform: Transform) -> Transform:
        return LineResidual(self.problem.model, *self.samples).best_near(transform, explore=False)


class PartnerStage(SampledStage):
    """Each pair is priced by how well all the other pairs predict it."""

    def __init__(self, problem: Problem, matchings: Matchings, start: Matching) -> None:
        super().__init__(problem, max(len(matchings.src), len(matchings.dst)), start.fit.sigma)
        self.matchings, self.start, self.latest = matchings, start, start

    @property
    def tolerance(self) -> float:
        return 0.5 * self.sigma

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        return self.matchings.cost(self.latest, pairs)

    def fit(self, transform: Transform, pairs: Ints) -> Transform:
        pairing = self.matchings.weighted(self.matchings.certain(pairs), self.latest.fit)
        self.latest = self.matchings.scored(pairing, self.latest.fit.basis.width)
        return self.latest.fit.warp

    def polish(self, transform: Transform) -> Transform:
        """Where the noise leaves partners in doubt, soft pairs fit better than any hard choice."""
        best = self.matchings.step(self.latest, False)[0]
        best = loosened(self.matchings, max(self.start, best, key=lambda matching: matching.score))
        if not self.matchings.pinned:
            return best.fit.warp
        observed, width = self.matchings.observed(best.pairing), best.fit.basis.width
        return self.matchings.regressor.fit(observed, width, self.matchings.pinned).warp
