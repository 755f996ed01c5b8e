"""A pose or a warp in the pool, with all that is known of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.core.memo import lazy
from zacreg.models.poses import Poses, apply_poses, distinct, inverses, pose_of, scales_of
from zacreg.problem.pyramid import Pyramid
from zacreg.propose.proposer import Starts
from zacreg.refine.matchings import Matching
from zacreg.search.pool import Hypothesis
from zacreg.verify.evidence import Evidence
from zacreg.verify.warps import Account

APART = 0.2  # In radii of the smaller set: a pose that moves the overlap so far is a rival.
LOOSE = 0.6  # In spacings: the noise between sets that were sampled apart.
_PARTNERS = 5.0  # Nats.
_AGREEMENT, _OVERLAP = 0.6, 0.3


@dataclass(frozen=True, eq=False)
class Pose(Hypothesis):
    pyramid: Pyramid
    pose: Poses
    evidence: Evidence
    starts: Starts
    noise: float = 0.0
    """Its σ at the finest level, if it was ranked there."""

    @lazy
    def common(self) -> Floats:
        """(d, d + 1), between the first reading's frames."""
        return pose_of(self.reading.in_common_frames(self.transform))[0]

    @property
    def sigma(self) -> float:
        """The noise between partners, or 0 if it is not known."""
        return float(self.pose.sigma[0]) * (self.starts.metric == "points")

    @property
    def is_partnered(self) -> bool:
        """Whether the points themselves meet, and not only the shapes that they sample."""
        close = self.pyramid.sparse and 0 < self.sigma < LOOSE / 2 * self.pyramid.points[1].spacing
        return bool(close or self.evidence.partners[0] > _PARTNERS)

    @property
    def agrees(self) -> bool:
        """Whether the sets lie on each other, even if that proves nothing."""
        return bool(self.evidence.agreement[0] > _AGREEMENT and self.evidence.overlap[0] > _OVERLAP)


@dataclass(frozen=True, eq=False)
class WarpHypothesis(Hypothesis):
    account: Account
    matching: Matching | None
    """The pairs that it rests on, if they are likelier than chance."""


class Places:
    """Poses are compared by where they put some points of the overlap, in the common frames."""

    def __init__(self, pyramid: Pyramid) -> None:
        self._pyramid = pyramid
        self._probed: tuple[Pose, Floats] | None = None

    def of(self, poses: list[Pose]) -> Floats:
        """(p, k, d), in radii of the smaller set. The overlap is that of the first pose."""
        first = poses[0].common[None]
        if self._probed is None or self._probed[0] is not poses[0]:
            side, sample, rows = self._pyramid.overlap(first)
            probes = sample.points[rows[:24]]
            self._probed = poses[0], apply_poses(inverses(first), probes)[0] if side else probes
        radius = min(1, scales_of(first)[0])
        return apply_poses(np.array([x.common for x in poses]), self._probed[1]) / radius

    def gaps(self, pose: Pose, others: list[Pose]) -> Floats:
        places = self.of([pose, *others])
        return np.sqrt(np.square(places[1:] - places[0]).sum(axis=2).mean(axis=1))

    def distinct(self, ranked: list[Pose], apart: float) -> list[Pose]:
        """Those that differ so far from all before them."""
        if len(ranked) < 2:
            return ranked
        return [ranked[index] for index in distinct(self.of(ranked), apart, len(ranked))]
