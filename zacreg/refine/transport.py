"""Warps of sets that fill a volume or an area, by soft transport that sharpens level by level.

Each step is unbalanced entropic transport, less the pull that a set has on itself (Feydy et al.,
2019): blur alone would shrink it. Points are merged in cells as wide as the blur.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints, padded
from zacreg.models.layers import Layer, Layers
from zacreg.refine.refiner import refine
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.sample import Sample
from zacreg.spatial.voxels import Voxels
from zacreg.transforms import Transform, Warp

LOW_SLACK = 0.3  # For a start that is some way off, and must be drawn in by the outlines.
_LAYERS = Layer(width=0.8, spread=0.1), Layer(width=0.35, spread=0.03)
_AFFINE = 0.1
_CENTRED_AMONG = 2000  # Points.
_COARSEST, _FINEST = 500, 4500  # Cells.
_SHARPEST = 0.2  # In spacings: the last blur, where cells hold single points.
_BLUR = 0.7  # In cells.
_NARROWING, _STEPS = 1.35, 6  # From one level to the next; and at each.
_NEAR = 16
_STIFFNESS = 4.0  # Above 1, because neighbouring soft pairs repeat each other's errors.
_OVERSHOOT = 1.8  # Soft pairs hold points near where they are. Under 2, this still converges.
_LANDMARK_WEIGHT = 1e4


def transported(start: Transform, src: Sample, dst: Sample, slack: float, pinned: int) -> Warp:
    """``slack`` is the odds against a point having a partner: low, and outlines are laid together;
    high, and only the pattern inside counts. The first ``pinned`` points are pairs."""
    layers, dim = Layers(src.points[:_CENTRED_AMONG], _LAYERS, _AFFINE), src.points.shape[1]
    pinned_features = layers.features(src.points[:pinned])
    coefficients: Floats = np.zeros((pinned_features.shape[1], dim))
    size = 1.0
    placed = layers.added_to(start, coefficients)(src.points)
    pins = pinned_features, dst.points[:pinned] - placed[:pinned]
    while len(Voxels(padded(dst.points), size)) < min(_COARSEST, len(dst) / 3) and size > 1e-3:
        size /= 1.1
    while True:
        own, other = Voxels(padded(placed), size), Voxels(padded(dst.points), size)
        masses = own.counts / own.counts.mean()
        level = _Level(
            own.centroids[:, :dim],
            layers.features(src.points[own.first]),
            masses,
            KDTree(other.centroids[:, :dim]),
            other.counts * masses.sum() / len(dst),
            slack,
            pins,
        )
        coefficients = refine(level, coefficients, [_BLUR * size] * _STEPS)
        size /= _NARROWING
        if len(other) * _NARROWING > _FINEST or _BLUR * size <= _SHARPEST * dst.spacing:
            return layers.added_to(start, coefficients)


@dataclass(frozen=True)
class _Level:
    start: Floats
    features: Floats
    masses: Floats
    dst: KDTree
    dst_masses: Floats
    slack: float
    pins: tuple[Floats, Floats]
    """The landmarks' features, and how far they have to go."""

    def step(self, coefficients: Floats, blur: float, /) -> tuple[Floats, bool]:
        features, masses, slack = self.features, self.masses, self.slack
        shifts = features @ coefficients
        moved, targets = self.start + shifts, self.dst.points[:, : shifts.shape[1]]
        own, own_affinity = _affinities(KDTree(moved), moved, masses, blur)
        near, affinity = _affinities(self.dst, moved, self.dst_masses, blur)
        unit = np.median(affinity.sum(axis=1)) + 1e-3
        affinity, own_affinity = affinity / unit, own_affinity / unit
        columns, scaling = np.ones(len(targets)), np.ones(len(moved))
        for _ in range(3):
            rows = masses / ((affinity * columns[near]).sum(axis=1) + slack)
            taken = np.bincount(near.ravel(), (affinity * rows[:, None]).ravel(), len(targets))
            columns = 1 / (taken / self.dst_masses + slack)
            scaling = np.sqrt(scaling / ((own_affinity * scaling[own]).sum(axis=1) + slack))
        plan = affinity * columns[near]
        plan *= (masses / (plan.sum(axis=1) + slack))[:, None]
        own_plan = own_affinity * scaling[own] * (scaling * masses)[:, None]
        pulls = np.einsum("ij,ijk->ik", plan, targets[near] - moved[:, None])
        pulls -= np.einsum("ij,ijk->ik", own_plan, moved[own] - moved[:, None])
        weights, (pinned, gaps) = plan.sum(axis=1)[:, None], self.pins
        rooted = np.sqrt(weights) * features
        system = rooted.T @ rooted + _LANDMARK_WEIGHT * pinned.T @ pinned
        system += _STIFFNESS * blur**2 * np.eye(len(system))
        forces = (
            features.T @ (_OVERSHOOT * pulls + weights * shifts)
            + _LANDMARK_WEIGHT * pinned.T @ gaps
        )
        return np.linalg.solve(system, forces), False


def _affinities(tree: KDTree, points: Floats, masses: Floats, blur: float) -> tuple[Ints, Floats]:
    near, squares = tree.nearest(points, _NEAR, within=4 * blur)
    return np.maximum(near, 0), np.exp(-squares / (2 * blur**2)) * masses[near] * (near >= 0)
