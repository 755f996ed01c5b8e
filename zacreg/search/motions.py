"""The coherent motions next to a pose, at the data's own noise."""

from __future__ import annotations

from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from zacreg.core.arrays import Floats, Ints, ranked
from zacreg.core.memo import lazy
from zacreg.models.poses import Poses
from zacreg.models.residuals import OUTLIER, Residuals
from zacreg.refine.consensus import consensus
from zacreg.refine.finest import MANY, Finest
from zacreg.transforms import AffineTransform
from zacreg.verify.discordance import lead
from zacreg.verify.verdict import NEEDED

_LEAST_SHARE = 0.15  # Of the first motion's points, for a second.
_CLEAR, _PINNED = 6.0, 4.0  # Nats.
_STRAYS = 2  # Points.
_PUSH = 0.2  # In radii of the overlap.


@dataclass(frozen=True, eq=False)
class Motion:
    """A pose that was refined at the finest level."""

    finest: Finest
    pose: Poses
    _leads: WeakKeyDictionary[Motion, float] = field(default_factory=WeakKeyDictionary)

    @lazy
    def sample(self) -> Residuals:
        return self.finest.residuals(self.pose, self.finest.count)

    @lazy
    def residuals(self) -> Residuals:
        return self.finest.residuals(self.pose, MANY)

    def lead(self, other: Motion) -> float:
        """The log-odds against the other. A few points settle all but small differences."""
        if other not in self._leads:
            self._leads[other] = self._lead(other)
        return self._leads[other]

    def _lead(self, other: Motion) -> float:
        odds = rough = lead(self.sample, other.sample)
        if abs(rough) < _CLEAR:
            odds = lead(self.residuals, other.residuals)
        # Sides only break a tie, since a file's normals may all point inward.
        if abs(odds) < NEEDED and len(self.reversed) + len(other.reversed):
            odds += lead(self.sample, other.sample, (self.reversed, other.reversed)) - rough
        return odds

    @lazy
    def reversed(self) -> Ints:
        return self.finest.back_to_back(self.pose, self.sample)

    @property
    def transform(self) -> AffineTransform:
        return self.finest.problem.model.transform(self.pose.matrix[0], self.pose.free_scale[0])

    def moves_to(self, other: Poses) -> Floats:
        """(k, d): of the sample's inliers."""
        pose, arms = self.pose.matrix[0], self.sample.arms[self.sample.inliers]
        change = other.matrix[0] - pose
        return arms @ (change[:, :-1] @ np.linalg.inv(pose[:, :-1])).T + change[:, -1]

    def resolves(self, other: Poses) -> bool:
        """Whether the other pose would lift its inliers off the other set, beyond the noise."""
        own = self.sample
        across = np.einsum("kcd,kd->kc", own.axes[own.inliers], self.moves_to(other))
        sigma = min(own.sigma, other.sigma[0])
        return bool(np.square(across).sum() > len(across) * (OUTLIER * sigma) ** 2)

    @lazy
    def explains_most(self) -> bool:
        """Whether nearly all the points agree to within their noise."""
        inliers, outliers = self.sample.classes(self.sample.sigma)
        return bool(inliers.mean() > 0.8 and outliers.mean() < 0.02 and self.sample.is_sharp)

    @lazy
    def explains_all(self) -> bool:
        """Whether so few points contradict it that no other pose could be told to be better."""
        if not self.explains_most or self.sample.classes(self.sample.sigma)[1].sum() > _STRAYS:
            return False
        return bool(self.residuals.classes(self.residuals.sigma)[1].sum() <= _STRAYS)

    def slides(self) -> bool:
        """Whether, pushed the way that its inliers resist least, it comes to rest as good."""
        own, model = self.residuals, self.finest.problem.model
        on = own.inliers
        if len(on) < len(model.basis) or not own.is_sharp:
            return True
        places, axes = own.arms[on] + self.pose.matrix[0, :, -1], own.axes[on]
        push = _PUSH * np.sqrt(places.var(axis=0).sum())
        pushed = model.slid(self.pose, places, axes.transpose(0, 2, 1) @ axes, np.array([push]))
        if pushed is None:
            return True
        for matrix in pushed.matrix:
            rested = self.finest.refined(Poses.starting(matrix[None], self.pose.free_scale[0]))
            stays = np.square(self.moves_to(rested)).sum(axis=1).mean() > (OUTLIER * own.sigma) ** 2
            if stays and self.lead(Motion(self.finest, rested)) < _PINNED:
                return True
        return False


def motions(first: Motion) -> list[Motion]:
    """The coherent motions next to a refined pose, the one that most points follow first."""
    finest, sample = first.finest, first.sample
    if len(better := consensus(finest.problem, first.pose, sample, sample.inliers, sample.noise)):
        first = Motion(finest, finest.refined(better))
    sample, found = first.sample, [first]
    starts = finest.other_skin(first.pose, sample) if sample.is_sharp else first.pose[:0]
    off = sample.classes(sample.sigma)[1][sample.rows]
    left = np.flatnonzero(off & (sample.lengths < finest.reach))
    if len(left) > _LEAST_SHARE * len(sample.inliers):
        noise = sample.nugget(left)
        if OUTLIER * noise < ranked(sample.lengths[left]):  # Unlike clutter, they move together.
            starts += consensus(finest.problem, first.pose, sample, left, noise)
    for index in range(len(starts)):
        fresh = Motion(finest, finest.refined(starts[index : index + 1]))
        sharp = fresh.sample.sigma < 2 * sample.sigma or fresh.sample.is_sharp
        if sharp and all(x.resolves(fresh.pose) for x in found):
            found.append(fresh)
    return sorted(found, key=lambda x: 0 if x is first else first.lead(x))
