"""Following limbs: ZAC on geodesic graphs, in alternation with an as-rigid-as-possible fit."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.matching.graph import squared_distances
from zacreg.models.deformation_graph import Constraints, Posture
from zacreg.problem.bodies import FEWEST_IN_PATCH, Bodies
from zacreg.problem.shapes import WarpPyramid
from zacreg.refine.arap import ArapResidual, ArapSetting
from zacreg.refine.refiner import refine
from zacreg.transforms import Transform
from zacreg.transforms.skinned import SkinnedWarp

# Lengths are in patch radii.
_PLACE_WIDTH = 5.0  # Of the cost of distance: a limb may still be a long way off.
_BEARING_WEIGHT = 2.0
_SETTLING = [
    ArapSetting(width, stiffness) for width, stiffness in np.geomspace((1.2, 0.25), (0.6, 0.08), 8)
]
_FINE_PATCHES = {2: 320, 3: 600}
_FINE = [ArapSetting(width=1.0, stiffness=0.05, bending=2.0, point_to_point=0.02)] * 10
# Round by round, ZAC's k grows to all of the smaller graph while the body loosens.
_ROUNDS = list(zip(np.linspace(0.5, 1, 6), np.geomspace(4, 1, 6), strict=True))


class Limbs:
    """A step's setting is ZAC's k, as a share of the smaller graph, and the stiffness."""

    def __init__(self, bodies: Bodies) -> None:
        self.bodies, self.graph = bodies, bodies.graph
        self.residual = ArapResidual(self.graph, bodies.dst)
        self._smoothers = [_smoother(bodies.intrinsic.src), _smoother(bodies.intrinsic.dst)]

    def followed(self, start: Transform, *, rematch: bool = True) -> SkinnedWarp:
        posture = refine(self, self.graph.following(start), _ROUNDS * rematch)
        return self.graph.warp(refine(self.residual, posture, _SETTLING), self.residual.rows)

    def step(self, posture: Posture, setting: tuple[float, float], /) -> tuple[Posture, bool]:
        graph, intrinsic, cost = self.graph, self.bodies.intrinsic, self._cost(posture)
        share, stiffness = setting
        pairs = intrinsic.pairs(cost, max(1, int(share * min(cost.shape))))
        rows, targets = graph.nodes[pairs[:, 0]], self.bodies.targets[pairs[:, 1]]
        agreement = intrinsic.agreement(pairs)
        for _ in range(3):
            gaps = np.linalg.norm(graph.moved(posture, rows)[0] - targets, axis=1) / graph.radius
            weights = agreement / np.hypot(1, gaps / 2)
            constraints = Constraints(rows, targets, 0 * targets, 0 * weights, weights)
            posture = graph.fitted(posture, constraints, stiffness, ArapSetting.bending)
        settings = [ArapSetting(width, stiffness / 4) for width in (2.2, 1.8)]
        return refine(self.residual, posture, settings), False

    def _cost(self, posture: Posture) -> Floats:
        """D: where the nodes lie and face, and where they are along the surface."""
        bodies, (places, normals) = self.bodies, self.graph.moved(posture, self.graph.nodes)
        apart = squared_distances(places, bodies.targets) / self.graph.radius**2
        tilts = squared_distances(normals, bodies.normals)
        unlike = apart + tilts
        src_loose = (
            1 - np.exp(-unlike.min(axis=1) / 2)
            if bodies.dst.eye is None
            else bodies.dst.exposed(places, self.graph.radius)
        )
        fits = np.exp(-unlike.min(axis=0) / 2)
        src_loose, dst_loose = self._smoothers[0] @ src_loose, self._smoothers[1] @ (1 - fits)
        # Between two parts that both lack a partner, the present distance says nothing.
        free = np.clip((np.minimum.outer(src_loose, dst_loose) - 0.4) / 0.4, 0, 1)
        placed = (1 - free) * np.log1p(apart / _PLACE_WIDTH**2 + tilts / 2) - free / 2
        firm = fits * np.clip(1 - dst_loose / 0.7, 0, 1) ** 2
        cols: Ints = np.argsort(-firm)[: 1 + len(firm) // 2]
        settled = np.column_stack([unlike.argmin(axis=0)[cols], cols])
        return (
            placed
            + bodies.context
            + _BEARING_WEIGHT * bodies.intrinsic.bearing_cost(settled, firm[cols])
        )


def finely_followed(shapes: WarpPyramid, warp: Transform) -> SkinnedWarp:
    """Fitted again with smaller patches, and anchored at all of the skin."""
    skin, dst = shapes.skins
    count = min(_FINE_PATCHES[skin.dim], len(skin) // FEWEST_IN_PATCH)
    graph = shapes.model.locally_rigid(skin, count, shapes.scale_of(warp))
    posture = refine(ArapResidual(graph, dst), graph.following(warp), _FINE)
    return graph.warp(posture, np.arange(len(skin)))


def _smoother(lengths: Floats) -> Floats:
    weights = np.exp(-np.minimum(np.square(lengths / 2), 50))
    return weights / weights.sum(axis=1, keepdims=True)
