"""A trusted registration of two scans, reduced to what the pose graph needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.multiview.scan import Scan, moved
from zacreg.result import Registration
from zacreg.transforms import RigidTransform
from zacreg.transforms.linear import homogeneous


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

    @classmethod
    def of(cls, result: Registration, src: int, dst: int, scans: list[Scan]) -> Link:
        source, target, transform = scans[src], scans[dst], result.transform
        assert isinstance(transform, RigidTransform)
        pose = homogeneous(transform.matrix[:-1, :-1], transform(source.centre) - target.centre)
        matched = source.prepared.given[result.matches[:, 0]] - source.centre
        variances, axes = np.linalg.eigh(np.cov(matched.T, bias=True))
        arms = (axes * np.sqrt(source.dim * np.maximum(variances, 0))).T
        anchors = matched.mean(axis=0) + np.vstack([arms, -arms])
        overlap = float(result.src_inliers.mean() + result.dst_inliers.mean()) / 2
        spacing = (transform.scale * source.spacing + target.spacing) / 2
        return cls(src, dst, pose, anchors, overlap, spacing, transform.scale != 1)


class Links:
    """Links as arrays, one row each."""

    def __init__(self, links: list[Link]) -> None:
        self.src = np.array([link.src for link in links])
        self.dst = np.array([link.dst for link in links])
        self.poses = np.array([link.pose for link in links])
        self.anchors = np.array([link.anchors for link in links])
        self.spacings = np.array([link.spacing for link in links])
        self.targets = moved(self.poses, self.anchors)

    def implied(self, poses: Floats) -> Floats:
        """What each link's pose would be, given every scan's pose in a common frame."""
        return np.linalg.solve(poses[self.dst], poses[self.src])

    def gaps(self, implied: Floats) -> Floats:
        """How far ``implied`` poses put each link's overlap from its own: the root mean square."""
        offsets = moved(implied, self.anchors) - self.targets
        return np.sqrt(np.square(offsets).sum(axis=-1).mean(axis=-1))
