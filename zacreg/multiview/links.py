"""A pose between two scans, reduced to what the pose graph needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.multiview.scan import Coarse, moved
from zacreg.result import Registration
from zacreg.transforms import AffineTransform, RigidTransform
from zacreg.transforms.linear import homogeneous, nearest_rotation

Pair = tuple[int, int]
"""The places of a source and a target among the scans."""

SURE = 6.0  # A weight that joins groups, unless places look alike.
_HOPELESS, _TRUSTED = 0.15, 0.75  # Confidences.
_AMPLE, _FAIR = 0.35, 4.0  # An overlap, and nats.
_NEVER_SURE = 1e-4


@dataclass(frozen=True, eq=False)
class Link:
    src: int
    dst: int
    pose: Floats
    anchors: Floats
    """Points in ``src`` with the overlap's mean and covariance. Two poses differ on them by the
    same mean square as on the whole overlap."""
    overlap: float
    """The mean share of the two scans that has a partner."""
    spacing: float
    """Of the scans' coarse samples, in ``dst``'s units: the yardstick for gaps."""
    scaled: bool = False
    confidence: float = 0.99
    noise: float = 0.0
    """The mean distance between its matches."""
    scatter: Floats | None = None
    """The covariance of the anchors' places in ``dst``, flattened."""

    @property
    def weight(self) -> float:
        """In nats, about: what it would cost to call this link wrong.

        Among so many pairs some corner will fit another exactly, so little overlap counts less.
        Such fits also come in clusters, so one sure link must outweigh several fair ones.
        """
        nats = -np.log(1 - self.confidence + _NEVER_SURE) * min(1, self.overlap / _AMPLE)
        return float(nats * (1 + (nats / _FAIR) ** 2))

    @property
    def trusted(self) -> bool:
        return self.confidence >= _TRUSTED

    @classmethod
    def of(cls, result: Registration, pair: Pair, scans: Sequence[Coarse]) -> Link:
        """The answer for a ``pair``, whose two ``scans`` these are."""
        transform, (source, target) = result.transform, scans
        assert isinstance(transform, AffineTransform)
        matched = transform.inverse()(result.aligned[result.matches[:, 0]]) - source.centre
        variances, axes = np.linalg.eigh(np.cov(matched.T, bias=True))
        arms = (axes * np.sqrt(source.dim * np.maximum(variances, 0))).T
        anchors = matched.mean(axis=0) + np.vstack([arms, -arms])
        places, uncertainty = transform(anchors + source.centre), result._uncertainty
        return cls(
            *pair,
            anchors=anchors,
            overlap=sum(result.overlap) / 2,
            confidence=max(result.confidence, _HOPELESS),
            noise=result.error,
            scatter=uncertainty.covariance_of(places) if uncertainty else None,
            **_posed(transform, source, target),
        )

    @classmethod
    def all_of(cls, result: Registration, pair: Pair, scans: Sequence[Coarse]) -> list[Link]:
        """The answer and its rivals, unless hopeless. A loop may yet choose among them."""
        if result.confidence < _HOPELESS or result.status == "slides":
            return []
        best = cls.of(result, pair, scans)
        return [best] + [
            replace(best, confidence=confidence, scatter=None, **_posed(rival, *scans))
            for rival, confidence in result.alternatives
            if confidence >= _HOPELESS
        ]


def _posed(transform: AffineTransform, source: Coarse, target: Coarse) -> dict[str, Any]:
    """The fields of a link that rest on its transform."""
    linear = transform.matrix[:-1, :-1]
    scale = getattr(transform, "scale", abs(np.linalg.det(linear)) ** (1 / transform.dim))
    return {
        "pose": homogeneous(linear, transform(source.centre) - target.centre),
        "spacing": (scale * source.spacing + target.spacing) / 2,
        "scaled": scale != 1,
    }


def transform_of(pose: Floats, source: Coarse, target: Coarse, model: str) -> AffineTransform:
    """A pose between two scans, in the caller's coordinates."""
    linear, place = pose[:-1, :-1], pose[:-1, -1]
    if model == "affine":
        return AffineTransform(homogeneous(linear, place + target.centre - linear @ source.centre))
    rotation, scale = nearest_rotation(linear), float(np.linalg.norm(linear[0]))
    scale = 1.0 if abs(scale - 1) < 1e-9 else scale
    shift = place + (target.centre - scale * rotation @ source.centre)
    return RigidTransform(rotation, shift, scale)


class Links:
    """Links as arrays, one row each."""

    def __init__(self, links: list[Link]) -> None:
        self.src = np.array([link.src for link in links])
        self.dst = np.array([link.dst for link in links])
        self.poses = np.array([link.pose for link in links])
        self.anchors = np.array([link.anchors for link in links])
        self.spacings = np.array([link.spacing for link in links])
        self.targets = moved(self.poses, self.anchors)
        self._links = links

    def whitening(self) -> Floats:
        """For each link, the matrix that weighs its anchors' offsets.

        Covariances leave out a scanner's distortion, so all links share a floor: the usual one.
        A doubtful link may have slid, however well it fits, so it yields to sure ones.
        """
        size = self.anchors[0].size
        known = [
            np.trace(x.scatter) / size / x.spacing**2 for x in self._links if x.scatter is not None
        ]
        usual = float(np.median(known)) + 1e-18 if known else 1.0
        none = np.zeros((size, size))
        scatters = np.array([none if x.scatter is None else x.scatter for x in self._links])
        variances, axes = np.linalg.eigh(scatters / usual)
        variances = np.maximum(variances, 0) + self.spacings[:, None] ** 2
        sureness = np.minimum([[link.weight / SURE] for link in self._links], 1)
        return axes.swapaxes(1, 2) * (sureness / np.sqrt(variances))[:, :, None]

    def implied(self, poses: Floats) -> Floats:
        """What each link's pose would be, given every scan's pose in a common frame."""
        return np.linalg.solve(poses[self.dst], poses[self.src])

    def gaps(self, implied: Floats) -> Floats:
        """How far ``implied`` poses put each link's overlap from its own: the root mean square."""
        offsets = moved(implied, self.anchors) - self.targets
        return np.sqrt(np.square(offsets).sum(axis=-1).mean(axis=-1))
