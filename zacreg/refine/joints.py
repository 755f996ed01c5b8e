"""Parts of a sparse set that swing on their own, as fingers do: one kernel cannot follow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.core.memo import lazy
from zacreg.matching.local_edges import EdgeMatching, LocalEdges
from zacreg.models.layers import Layer, Layers
from zacreg.spatial.sample import Sample
from zacreg.transforms import RigidTransform, Warp

_TRUNK = (Layer(width=1.5, spread=0.3),)
_JOINTS = Layer(width=1.1, spread=0.3), Layer(width=0.4, spread=0.1), Layer(width=0.15, spread=0.04)
_AFFINE = 0.5
_TRUNK_NOISE = 0.1  # In radii: the trunk's warp leaves out what parts do.
PAIR_NOISE = 0.12  # In spacings.


class Joints:
    """Alternates the matching of short edges with a fit through the pairs."""

    def __init__(self, src: Sample, dst: Sample) -> None:
        self.src, self.dst = src, dst
        self._trunk = Layers(src.points, _TRUNK, _AFFINE).features(src.points)

    def matched(self, moved: Floats) -> EdgeMatching:
        """The pairs near the smooth part of ``moved``, so that a part can undo a wrong swing."""
        shifts = self._trunk @ _ridge(self._trunk, moved - self.src.points, _TRUNK_NOISE)
        return LocalEdges(self.src.points + shifts, self.dst).matched()

    def reversing(self, matching: EdgeMatching) -> EdgeMatching:
        """The pairs that follow from a matching of the same sets the other way round."""
        matching = replace(matching, pairs=matching.pairs[:, ::-1])
        return self.matched(self.warp(matching)(self.src.points))

    def warp(self, matching: EdgeMatching) -> Warp:
        src, dst = self.src.points[matching.pairs[:, 0]], self.dst.points[matching.pairs[:, 1]]
        weights = _ridge(self._layers.features(src), dst - src, PAIR_NOISE * self.dst.spacing)
        dim = src.shape[1]
        return self._layers.added_to(RigidTransform(np.eye(dim), np.zeros(dim)), weights)

    @lazy
    def _layers(self) -> Layers:
        return Layers(self.src.points, _JOINTS, _AFFINE)


def _ridge(features: Floats, values: Floats, noise: float) -> Floats:
    """The likeliest weights under a standard normal prior."""
    system = features.T @ features + noise**2 * np.eye(features.shape[1])
    return np.linalg.solve(system, features.T @ values)
