"""How far a pose leaves each point from the other set, at full resolution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, dots, ranked
from zacreg.core.memo import lazy
from zacreg.spatial.kdtree import KDTree

INLIER, OUTLIER = 2.5, 5.0  # In σ. Between the two, a point is neither.
_MEDIANS = (0.0, 0.6745, 1.177, 1.538)  # Of the length of a standard normal vector, by dimension.
_QUARTILES = (0.0, 0.3186, 0.7585, 1.101)
REGION = 16  # Points, at least.
_MOST_POOLED = 150  # Regions.
_ENOUGH = 1000  # Points, for a quantile.


@dataclass(frozen=True, eq=False)
class Residuals:
    """For k of the m points that were asked about. Everything is in ``dst``'s frame.

    A residual has c = 1 component across a surface, and c = d toward a partner.
    """

    count: int
    """m."""
    rows: Ints
    arms: Floats
    """(k, d): where the points are, from the pose's image of the origin."""
    axes: Floats
    """(k, c, d): the components' directions."""
    gaps: Floats
    """(k, c)."""
    planar: Mask
    """Whether its neighbours span a plane: one scan line on another is the scanner's doing."""
    covered: Mask
    """Whether the other set was seen there. Past a scan's edge, a gap says nothing."""
    thickness: Floats
    """(k,): the other set's own variance across its surface."""
    start: float
    """The σ that the pose was refined at."""

    @lazy
    def lengths(self) -> Floats:
        return np.sqrt(np.square(self.gaps).sum(axis=1))

    @lazy
    def sigma(self) -> float:
        sigma = self.start
        for _ in range(3):
            sigma = inlier_scale(self.lengths[: 4 * _ENOUGH], sigma, self.gaps.shape[1])
        return sigma

    @lazy
    def inliers(self) -> Ints:
        """Among the k."""
        return np.flatnonzero(self.scores(self.sigma) < INLIER)

    @lazy
    def noise(self) -> float:
        return self.nugget(self.inliers)

    @property
    def is_sharp(self) -> bool:
        """Whether the inliers agree to within their noise, as under no blend of two motions."""
        return self.sigma < 2 * self.noise

    @property
    def is_white(self) -> bool:
        """Whether hardly any error is shared by neighbours, so that more points would help."""
        return self.sigma < 1.3 * self.noise

    def nugget(self, chosen: Ints) -> float:
        """The σ that neighbours do not share, which no pose can mend: a variogram's nugget."""
        chosen = chosen[: _ENOUGH + _ENOUGH // 2]
        if len(chosen) < 2:
            return 0.0
        offsets = np.einsum("kc,kcd->kd", self.gaps[chosen], self.axes[chosen])
        beside = KDTree(self.arms[chosen]).neighbours(1)[0][:, 0]
        steps = np.einsum("kcd,kd->kc", self.axes[chosen], offsets - offsets[beside])
        quartile = np.sqrt(ranked(np.square(steps).sum(axis=1), 0.25) / 2)
        return float(quartile) / _QUARTILES[self.gaps.shape[1]]

    def pooled(self, chosen: Ints, basis: Floats, noise: float) -> tuple[Floats, Floats]:
        """Places (r, d) and equations (J, r) as (r, c, f + 1), in units of their standard error.

        A surface moves region by region, and a region's mean shows a move that is under the noise.
        """
        rows = np.concatenate([self.jacobian(basis)[chosen], self.gaps[chosen, :, None]], axis=2)
        if self.gaps.shape[1] > 1:
            return self.arms[chosen], rows / noise
        region, normals = regions(self.arms[chosen], _MOST_POOLED), self.axes[chosen, 0]
        variances = variances_of(noise, self.thickness[chosen])
        weights = 1 / (variances * (1 + (self.lengths[chosen] / (INLIER * self.sigma)) ** 2))
        signed = np.copysign(weights, dots(normals, normals[region]))
        sums = np.column_stack([np.bincount(region, signed * column) for column in rows[:, 0].T])
        errors = np.sqrt(np.bincount(region, weights**2 * variances)) + 1e-300
        return self.arms[chosen[: len(sums)]], (sums / errors[:, None])[:, None]

    def jacobian(self, basis: Floats) -> Floats:
        """(k, c, f): how far each of the (f, d, d + 1) small motions closes the gaps."""
        arms = np.column_stack([self.arms, np.ones(len(self.arms))])
        levers = self.axes[..., None] * arms[:, None, None]
        return levers.reshape(*self.gaps.shape, basis[0].size) @ basis.reshape(len(basis), -1).T

    def scores(self, sigma: float) -> Floats:
        """(k,): the residuals, in standard deviations."""
        return self.lengths / np.sqrt(variances_of(sigma, 2 * self.thickness))

    def classes(self, sigma: float) -> tuple[Mask, Mask]:
        """(m,) each: the points that agree to within this noise, and those that clearly do not."""
        scores = self.scores(sigma)
        inliers, outliers = np.zeros((2, self.count), bool)
        inliers[self.rows] = (scores < INLIER) & self.planar
        outliers[self.rows] = (scores > OUTLIER) & self.covered
        return inliers, outliers


def variances_of(sigma: float, thickness: Floats) -> Floats:
    """σ² where the surface is as smooth as its smoothest quarter, and more as it is rougher."""
    smooth = float(ranked(thickness[:_ENOUGH], 0.25)) if len(thickness) else 0.0
    return np.maximum(sigma**2, thickness * (sigma**2 / max(smooth, sigma**2, 1e-300)))


def regions(places: Floats, most: int) -> Ints:
    """For each of (k, d) places in random order, the nearest of the first few."""
    return KDTree(places[: min(1 + len(places) // REGION, most)]).nearest(places, 1)[0][:, 0]


def inlier_scale(lengths: Floats, sigma: float, components: int = 1) -> float:
    """σ from the median of the residuals within 3σ, which holds for a minority of inliers too."""
    near = lengths[lengths < (2 + components) * sigma]
    return max(float(ranked(near)) / _MEDIANS[components], 1e-9) if len(near) > 2 else 2 * sigma
