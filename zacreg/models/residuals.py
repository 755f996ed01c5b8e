"""A pose's residuals at full resolution, with their robust scale, inliers and Jacobian."""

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
    """The residuals of the k points, out of m, that found a partner, in ``dst``'s frame.

    A point-to-plane residual has c = 1 component, and a point-to-point one has c = d.
    """

    count: int
    """m."""
    rows: Ints
    """(k,), among the m."""
    arms: Floats
    """(k, d): the moved points, less the pose's translation."""
    axes: Floats
    """(k, c, d): the components' directions."""
    gaps: Floats
    """(k, c): the residuals, along ``axes``."""
    planar: Mask
    """Whether its neighbours span a plane: one scan line on another is the scanner's doing."""
    covered: Mask
    """Whether the other set was seen there. Past a scan's edge, a residual says nothing."""
    thickness: Floats
    """(k,): the other set's own variance across its surface."""
    start: float
    """The σ that the pose was refined at."""

    @lazy
    def lengths(self) -> Floats:
        return np.sqrt(np.square(self.gaps).sum(axis=1))

    @lazy
    def sigma(self) -> float:
        """The inliers' robust σ, by iterating ``inlier_scale`` from ``start``."""
        sigma = self.start
        for _ in range(3):
            sigma = inlier_scale(self.lengths[: 4 * _ENOUGH], sigma, self.gaps.shape[1])
        return sigma

    @lazy
    def inliers(self) -> Ints:
        """The indices, among the k, of the residuals within ``INLIER`` standard deviations."""
        return np.flatnonzero(self.scores(self.sigma) < INLIER)

    @lazy
    def noise(self) -> float:
        """The part of the inliers' σ that is independent from point to point."""
        return self.nugget(self.inliers)

    @property
    def is_sharp(self) -> bool:
        """Whether σ is close to the noise, which it is not under a blend of two motions."""
        return self.sigma < 2 * self.noise

    @property
    def is_white(self) -> bool:
        """Whether hardly any error is shared by neighbours, so that more points would help."""
        return self.sigma < 1.3 * self.noise

    def nugget(self, chosen: Ints) -> float:
        """Estimate the σ that neighbours do not share, and no pose mends: a variogram's nugget."""
        chosen = chosen[: _ENOUGH + _ENOUGH // 2]
        if len(chosen) < 2:
            return 0.0
        offsets = np.einsum("kc,kcd->kd", self.gaps[chosen], self.axes[chosen])
        neighbour = KDTree(self.arms[chosen]).neighbours(1)[0][:, 0]
        differences = np.einsum("kcd,kd->kc", self.axes[chosen], offsets - offsets[neighbour])
        quartile = np.sqrt(ranked(np.square(differences).sum(axis=1), 0.25) / 2)
        return float(quartile) / _QUARTILES[self.gaps.shape[1]]

    def pooled(self, chosen: Ints, basis: Floats, noise: float) -> tuple[Floats, Floats]:
        """Return (r, d) positions and their whitened equations [J | residual], (r, c, f + 1).

        Point-to-plane equations are averaged over r regions, since a region's mean shows a motion
        that is under the noise. Point-to-point ones are not averaged.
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
        """Return the (k, c, f) Jacobian of the points along ``axes``, in an (f, d, d + 1) basis."""
        points = np.column_stack([self.arms, np.ones(len(self.arms))])
        by_entry = self.axes[..., None] * points[:, None, None]
        return by_entry.reshape(*self.gaps.shape, basis[0].size) @ basis.reshape(len(basis), -1).T

    def scores(self, sigma: float) -> Floats:
        """Return the (k,) residuals' lengths, in standard deviations."""
        return self.lengths / np.sqrt(variances_of(sigma, 2 * self.thickness))

    def classes(self, sigma: float) -> tuple[Mask, Mask]:
        """Return (m,) masks of the inliers and of the clear outliers, at this noise."""
        scores = self.scores(sigma)
        inliers, outliers = np.zeros((2, self.count), bool)
        inliers[self.rows] = (scores < INLIER) & self.planar
        outliers[self.rows] = (scores > OUTLIER) & self.covered
        return inliers, outliers


def variances_of(sigma: float, thickness: Floats) -> Floats:
    """Return each point's variance: σ², and more where the surface is rougher than is usual."""
    smooth = float(ranked(thickness[:_ENOUGH], 0.25)) if len(thickness) else 0.0
    return np.maximum(sigma**2, thickness * (sigma**2 / max(smooth, sigma**2, 1e-300)))


def regions(places: Floats, most: int) -> Ints:
    """Label each of (k, d) points, which are in random order, by the nearest of the first few."""
    return KDTree(places[: min(1 + len(places) // REGION, most)]).nearest(places, 1)[0][:, 0]


def inlier_scale(lengths: Floats, sigma: float, components: int = 1) -> float:
    """Estimate σ from the median of the residuals within (2 + ``components``)·σ.

    Unlike the median of all, it holds for a minority of inliers too.
    """
    near = lengths[lengths < (2 + components) * sigma]
    return max(float(ranked(near)) / _MEDIANS[components], 1e-9) if len(near) > 2 else 2 * sigma
