"""Soft assignment that sharpens as the warp loosens: robust point matching, with descriptors.

After Chui and Rangarajan (2003). A pair costs |y − z|²/2β², plus the distances between its ends'
shape contexts (Belongie et al. 2002) and orientations, taken afresh as the source bends. Sinkhorn's
scaling with a slack keeps P·1 ≤ 1 and Pᵀ·1 ≤ 1, so any node may stay unassigned.
"""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.models.regression import Observations
from zacreg.problem.shapes import WarpPyramid
from zacreg.refine.refiner import refine
from zacreg.spatial.nodes import Nodes
from zacreg.spatial.shape_context import shape_contexts
from zacreg.transforms import Transform, Warp

_BLURS = 0.4, 0.04  # β at first and at last, in radii.
_ROUNDS, _STEPS = 5, 3  # Descriptors are renewed each round.
_WIDTH = 0.2
_CONTEXT, _ORIENTATION = 15.0, 2.0  # Nats, for nodes that have nothing in common.
_CONTEXT_NODES = 120
_SLACK = 0.03  # The odds against a node having a partner.
_BALANCINGS = 4
_NOISE = 0.45  # In blurs.
_OVERSHOOT = 1.5  # Soft pairs hold points near where they are. Under 2, this still converges.
_FAR = 30.0  # In radii. Strays beyond it would swamp single precision.


class Annealing:
    """An estimate is the moved nodes, the columns' scaling and the warp."""

    def __init__(self, shapes: WarpPyramid) -> None:
        self.src, self.dst = shapes.coarse
        self._regressor = shapes.model.smooth(self.src.points, left_out=0.5)
        self._regressor.basis(shapes.model.smoothness or _WIDTH)
        self._descriptors = _descriptors(self.dst, self.dst.points)
        last = max(_BLURS[1], 0.4 * self.dst.spacing)
        self._blurs = np.geomspace(max(_BLURS[0], last), last, _ROUNDS * _STEPS)

    def annealed(self, start: Transform) -> Transform:
        return refine(self, start, self._blurs.reshape(_ROUNDS, _STEPS))

    def step(self, warp: Transform, blurs: Floats, /) -> tuple[Warp, bool]:
        moved, dst = warp(self.src.points), np.clip(self.dst.points, -_FAR, _FAR)
        unlike = _squares(_descriptors(self.src, moved), self._descriptors)
        columns, rows = np.ones(len(dst), np.float32), np.arange(len(moved))
        for blur in blurs.tolist():
            cost = _squares(np.clip(moved, -_FAR, _FAR), dst) / (2 * blur**2) + unlike
            affinity = np.exp(-np.clip(cost, 0, 40))
            for _ in range(_BALANCINGS):
                scaling = 1 / (affinity @ columns + _SLACK)
                columns = len(moved) / len(dst) / (scaling @ affinity + _SLACK)
            mass = (affinity @ columns).astype(float) + 1e-30
            pulls = affinity @ (columns[:, None] * dst).astype(np.float32) / mass[:, None] - moved
            weights = mass / (mass + _SLACK) + 1e-9
            noise = max(_NOISE * blur, 2 * self.dst.scatter)
            observed = Observations(rows, moved + _OVERSHOOT * pulls, weights, 0, noise)
            fit = self._regressor.fit(observed, _WIDTH)
            moved = fit.moved
        return fit.warp, False


def _descriptors(nodes: Nodes, places: Floats) -> Floats:
    """(n, c), in units whose squared distances are nats. The roots make Hellinger's distance."""
    tensors = nodes.tensors_at(places).reshape(len(places), -1)
    return np.c_[
        np.sqrt(_CONTEXT / 2 * shape_contexts(places, among=_CONTEXT_NODES)),
        np.sqrt(_ORIENTATION) * tensors,
    ]


def _squares(first: Floats, second: Floats) -> Floats:
    first, second = first.astype(np.float32), second.astype(np.float32)
    return (
        np.square(first).sum(axis=1)[:, None] + np.square(second).sum(axis=1) - 2 * first @ second.T
    )
