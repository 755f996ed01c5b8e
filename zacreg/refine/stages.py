"""The alternation's views of two sets whose points are one another's partners."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.models.poses import pose_of, scales_of
from zacreg.models.uncertainty import point_system
from zacreg.problem import Problem
from zacreg.problem.pyramid import Pyramid
from zacreg.refine.curves import LineResidual
from zacreg.refine.features import FeatureResidual
from zacreg.refine.matchings import Matching, Matchings
from zacreg.refine.refiner import refine
from zacreg.spatial.kdtree import KDTree
from zacreg.transforms import Transform

MOST_TARGETS = 20_000  # Among more, neighbours are so close that noise hides the surface.
MOST_FITTED = 2500
_MATCH_NATS = 5.0  # For a pair with no gap.
_SCALE_SIGMAS, _SCALE_SHARE = 5.0, 0.05  # A scale must be this significant, and explain this much.
_PARTNER_BONUS = 1.0  # Nats. Losing a true pair harms the fit more than a chance one that close.
_FINE_CELLS = 15_000
_FEATURE_REACH, _FEATURE_STEPS = 2.0, 20  # In spacings; and the most steps of the polish.


class SampledStage:
    """A stage on up to ``count`` points of each set, or on as many as a set ``k`` needs."""

    information: Floats | None = None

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


class SettledStage(SampledStage):
    """Matches the points under a warp that is fitted already, and on more than its pairs.

    A pair is likely within the width of the target's neighbourhoods.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, MOST_TARGETS, sigma=1.0)
        self.src = self.src[: max(MOST_FITTED, 2 * (problem.k or 0))]
        self.sigma = 0.5 * self.samples[1].spacing

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        return _MATCH_NATS * (squares / self.samples[1].reach[pairs[:, 1]] ** 2 - 1)

    def fit(self, transform: Transform, pairs: Ints) -> Transform:
        return transform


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
        weights = self.problem.weights_of(self.rows[0][pairs[:, 0]], self.rows[1][pairs[:, 1]])
        fitted = model.fit(src, dst, weights, free_scale=not kept)
        moved, shares = fitted(src), 1.0 if weights is None else weights[:, None]
        residual = (shares * np.square(moved - dst)).sum() + 1e-18 * spare
        if kept and model.may_scale:
            # A scale too small for the search's sample to see may show among all the pairs.
            arms = moved - (shares * moved).mean(axis=0)
            pull, spread = (shares * arms * (dst - moved)).sum(), (shares * arms**2).sum()
            explained = pull**2 / (spread + 1e-300)
            if explained > max(_SCALE_SHARE, _SCALE_SIGMAS**2 / spare) * (residual - explained):
                fitted, residual = (
                    model.fit(src, dst, weights, free_scale=True),
                    residual - explained,
                )
        self.sigma = max(float(np.sqrt(max(residual, 0) / spare)), 1e-9)
        self.share = len(pairs) / (min(map(len, self.samples)) + 1)
        system = point_system(model.basis, moved - fitted.translation, dst - moved, weights)
        self.information = system[:, :-1] / self.sigma**2
        return fitted


class CurveStage(LinearStage):
    """For sparse outlines sampled apart, where a match is only ever a near neighbour."""

    def polish(self, transform: Transform) -> Transform:
        model = self.problem.model
        lines = LineResidual(model, *self.samples, self._pair_weights)
        transform = lines.best_near(transform, explore=False)
        self.information = lines.information(transform)
        return transform

    def _pair_weights(self, near: Ints) -> Floats | None:
        return self.problem.weights_of(
            *np.broadcast_arrays(self.rows[0][:, None], self.rows[1][near])
        )


class FeatureStage(SampledStage):
    """For shapes that slide unless their features hold them. Matches are only near neighbours."""

    def __init__(self, pyramid: Pyramid, start: Transform) -> None:
        super().__init__(problem := pyramid.problem, _FINE_CELLS, sigma=0.0)
        self.sigma = self.samples[1].spacing
        fine = pyramid.textures(float(scales_of(pose_of(start))[0]), _FINE_CELLS)
        self._residual = FeatureResidual(problem.model, *fine, _FINE_CELLS)

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        return squares / (2 * self.sigma**2) - 2

    def fit(self, transform: Transform, pairs: Ints) -> Transform:
        model = self.problem.model
        pose = refine(self._residual, model.poses(transform), [_FEATURE_REACH] * _FEATURE_STEPS)
        self.information = self._residual.system(pose.matrix[0], _FEATURE_REACH)[1][:, :-1]
        return model.transform(pose.matrix[0], pose.free_scale[0])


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
        return max(self.start, best, key=lambda matching: matching.score).fit.warp
