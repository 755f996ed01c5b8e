"""As-rigid-as-possible (ARAP) ICP of a deformation graph: pairs both ways, with normals telling
front from back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.models.deformation_graph import Constraints, DeformationGraph, Posture
from zacreg.problem.bodies import WHOLE
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.skin import Skin

_PER_PATCH = 6  # Points that are paired.


@dataclass(frozen=True)
class ArapSetting:
    """The setting of one step."""

    width: float
    """Of the robust weight, in patch radii. Normals count as places this far along them."""
    stiffness: float
    bending: float = 0.3
    point_to_point: float = 0.1
    """The weight of a pair's whole gap, beside 1 for its part across the surface."""
    tether: float = 0.0
    """The weight that holds each node where it rests. If it is set, the sets are in place already,
    so nothing is drawn in from beyond a rim."""


class ArapResidual:
    """Pairs a graph's skin with ``dst``."""

    def __init__(self, graph: DeformationGraph, dst: Skin) -> None:
        self.graph, self.dst, src = graph, dst, graph.skin
        self.share = len(dst.sample(graph.radius)) / len(graph)
        """The target's area over the source's."""
        self.rows: Ints = np.arange(len(src))
        cols: Ints = np.arange(len(dst))
        self._stride = max(graph.scale * src.reach, dst.reach) / 2
        if _PER_PATCH * len(graph) < 1.5 * len(src.order):
            self.rows = src.order[: _PER_PATCH * len(graph)]
            self._stride = graph.scale * src.radius(len(self.rows))
            cols = dst.sample(self._stride)
        self._cols, self.targets, self.normals = cols, dst.points[cols], dst.normals[cols]
        self._tree = KDTree(self.targets)

    def paired(self, posture: Posture, width: float) -> tuple[Floats, Ints, Floats, Ints, Floats]:
        """The moved points; their partners and squared gaps; and the same for the targets."""
        moved, normals = self.graph.moved(posture, self.rows)
        own, other = width * normals, width * self.normals
        forth = self._tree.most_alike(moved, own, other)
        return moved, *forth, *KDTree(moved).most_alike(self.targets, other, own)

    def step(self, posture: Posture, setting: ArapSetting, /) -> tuple[Posture, bool]:
        width = setting.width * self.graph.radius
        moved, forth, src_squares, back, dst_squares = self.paired(posture, width)
        # Past an edge, the way there and back ends elsewhere. Such points must not be drawn in.
        src_detours = 1 + np.square((moved - moved[back[forth]]) / (2 * self._stride)).sum(axis=1)
        src_weights = (1 + src_squares / width**2) ** -2 / src_detours ** (
            2 if self.share < WHOLE or setting.tether else 0.5
        )
        dst_weights = 1 / (1 + dst_squares / width**2)
        if self.share > 1 / WHOLE**2 or setting.tether:
            detours = (self.targets - self.targets[forth[back]]) / (2 * self._stride)
            dst_weights /= (1 + np.square(detours).sum(axis=1)) ** 2
        if setting.tether:
            src_weights *= ~self.dst.at_rim[self._cols[forth]]
            dst_weights *= ~self.graph.skin.at_rim[self.rows[back]]
        weights = np.r_[src_weights, dst_weights] * len(self.graph) / len(self.rows)
        rows, cols = np.r_[self.rows, self.rows[back]], np.r_[forth, : len(back)]
        constraints = Constraints(
            rows, self.targets[cols], self.normals[cols], weights, setting.point_to_point * weights
        )
        if setting.tether:
            nodes, held = self.graph.nodes, np.full(len(self.graph), setting.tether)
            constraints += Constraints(
                nodes, self.graph.rest[nodes], self.graph.rest[nodes], 0 * held, held
            )
        return self.graph.fitted(posture, constraints, setting.stiffness, setting.bending), False
