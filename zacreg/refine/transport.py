"""Warps of sets that fill a volume or an area, by soft transport that sharpens level by level.

Each step is unbalanced entropic transport, less the pull that a set has on itself (Feydy et al.,
2019): blur alone would shrink it. Points are merged in cells as wide as the blur.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints, padded
from zacreg.models.regression import Observations, Regression, Regressor
from zacreg.problem.shapes import WarpPyramid
from zacreg.refine.refiner import refine
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.voxels import Voxels
from zacreg.transforms import Transform, Warp

_SLACKS = 3.0, 0.3  # The odds against a point having a partner.
_WIDTH = 0.35
_COARSEST, _FINEST = 500, 4500  # Cells.
_SHARPEST = 0.2  # In spacings: the last blur, where cells hold single points.
_BLUR = 0.7  # In cells.
_NARROWING, _STEPS = 1.35, 6  # From one level to the next; and at each.
_NEAR = 16
_NOISE = 5.0  # In blurs. It is large, because neighbouring soft pairs repeat each other's errors.
_OVERSHOOT = 1.8  # Soft pairs hold points near where they are. Under 2, this still converges.


def transported(shapes: WarpPyramid, warp: Transform, *, outlined: bool) -> Warp:
    """If ``outlined``, the sets' outlines are laid together; if not, only the pattern inside."""
    slack = _SLACKS[outlined]
    (src, dst), dim, size = shapes.dense, shapes.model.dim, 1.0
    placed = padded(warp(src.points))
    while len(Voxels(dst.tree.points, size)) < min(_COARSEST, len(dst) / 3) and size > 1e-3:
        size /= 1.1
    while True:
        own, other = Voxels(placed, size), Voxels(dst.tree.points, size)
        masses = own.counts / own.counts.mean()
        cells = np.column_stack([np.bincount(own.cell_of, x) / own.counts for x in src.points.T])
        level = _Level(
            shapes.model.smooth(cells, left_out=0.05),
            masses,
            KDTree(other.centroids[:, :dim]),
            other.counts * masses.sum() / len(dst),
            slack,
        )
        first = level.fitted(warp(cells), _BLUR * size)
        warp = refine(level, first, [_BLUR * size] * (_STEPS - 1)).warp
        size /= _NARROWING
        if len(other) * _NARROWING > _FINEST or _BLUR * size <= _SHARPEST * dst.spacing:
            return warp


@dataclass(frozen=True)
class _Level:
    regressor: Regressor
    masses: Floats
    dst: KDTree
    dst_masses: Floats
    slack: float

    def step(self, fit: Regression, blur: float, /) -> tuple[Regression, bool]:
        return self.fitted(fit.moved, blur), False

    def fitted(self, moved: Floats, blur: float) -> Regression:
        masses, slack, targets = self.masses, self.slack, self.dst.points[:, : moved.shape[1]]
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
        weights = plan.sum(axis=1) + 1e-9
        places = moved + _OVERSHOOT * pulls / weights[:, None]
        observed = Observations(np.arange(len(moved)), places, weights, 0, _NOISE * blur)
        return self.regressor.fit(observed, _WIDTH)


def _affinities(tree: KDTree, points: Floats, masses: Floats, blur: float) -> tuple[Ints, Floats]:
    near, squares = tree.nearest(points, _NEAR, within=4 * blur)
    return np.maximum(near, 0), np.exp(-squares / (2 * blur**2)) * masses[near] * (near >= 0)
