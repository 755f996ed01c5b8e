"""Following limbs: ZAC on geodesic graphs, in alternation with an as-rigid-as-possible fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.matching.graph import squared_distances
from zacreg.matching.intrinsic import IntrinsicGraphs
from zacreg.models.deformation_graph import DeformationGraph, Posture, Pulls
from zacreg.refine.postures import WHOLE, Give, PostureResidual
from zacreg.refine.refiner import refine
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.skin import Skin
from zacreg.transforms.skinned import SkinnedWarp

# Lengths are in patch radii.
_NODES = {2: 80, 3: 150}  # Enough for each bone of a limb to have a few.
_FEWEST_IN_PATCH = 4
_PLACE_WIDTH = 5.0  # Of the cost of distance: a limb may still be a long way off.
_BEARING_WEIGHT = 2.0
_DETOUR = 1.3  # In one view, paths go round shadows. They count as at most this times the chord.
_SETTLING = [
    Give(width, stiffness) for width, stiffness in np.geomspace((1.2, 0.25), (0.6, 0.08), 8)
]
_FINER = 4  # Times as many patches in the last fit.
_FINE = [Give(width=1.0, stiffness=0.05, bending=2.0, direct=0.02)] * 10


@dataclass(frozen=True)
class Round:
    """One turn of the alternation."""

    share: float
    """ZAC's k, as a share of the smaller graph."""
    stiffness: float


def rounds(first_share: float, first_stiffness: float, count: int) -> list[Round]:
    """k grows to all of the smaller graph, while the body loosens."""
    shares, stiffnesses = (
        np.linspace(first_share, 1, count),
        np.geomspace(first_stiffness, 1, count),
    )
    return [Round(*setting) for setting in zip(shares, stiffnesses, strict=True)]


def node_count(skin: Skin) -> int:
    return min(_NODES[skin.dim], len(skin) // _FEWEST_IN_PATCH)


class Limbs:
    """Two skins with evenly spread nodes, the source's enlarged by ``scale``."""

    def __init__(self, src: Skin, dst: Skin, scale: float, pins: Floats) -> None:
        self.graph, self.dst, self.pins = DeformationGraph(src, node_count(src), scale), dst, pins
        self.residual, radius = PostureResidual(self.graph, dst, pins), self.graph.radius
        nodes, cols = self.graph.nodes, dst.sample(radius)
        self.targets, self.normals = dst.points[cols], dst.normals[cols]
        paths = dst.graph.distances(cols)[:, cols]
        if dst.eye is not None:
            paths = np.minimum(paths, _DETOUR * np.sqrt(squared_distances(*[self.targets] * 2)))
            self._image = KDTree(dst.points - np.outer(dst.points @ dst.eye, dst.eye))
        self.intrinsic = IntrinsicGraphs(
            scale * src.graph.distances(nodes)[:, nodes] / radius, paths / radius
        )
        self.context = self.intrinsic.context_cost() * (WHOLE < self.residual.share < WHOLE**-2)
        self._smoothers = [_smoother(self.intrinsic.src), _smoother(self.intrinsic.dst)]

    def followed(self, posture: Posture, schedule: list[Round]) -> Posture:
        return self.settled(refine(self, posture, schedule))

    def settled(self, posture: Posture) -> Posture:
        return refine(self.residual, posture, _SETTLING)

    def step(self, posture: Posture, setting: Round, /) -> tuple[Posture, bool]:
        graph, cost = self.graph, self._cost(posture)
        pairs = self.intrinsic.pairs(cost, max(1, int(setting.share * min(cost.shape))))
        rows, targets = graph.nodes[pairs[:, 0]], self.targets[pairs[:, 1]]
        agreement = self.intrinsic.agreement(pairs)
        for _ in range(3):
            gaps = np.linalg.norm(graph.moved(posture, rows)[0] - targets, axis=1) / graph.radius
            weights = agreement / np.hypot(1, gaps / 2)
            pulls = (
                Pulls(rows, targets, 0 * targets, 0 * weights, weights) + self.residual.landmarks
            )
            posture = graph.fitted(posture, pulls, setting.stiffness, Give.bending)
        gives = [Give(width, setting.stiffness / 4) for width in (2.2, 1.8)]
        return refine(self.residual, posture, gives), False

    def exposed(self, points: Floats) -> Floats:
        """From 0 to 1: how surely the target's one view saw through each point."""
        eye = self.dst.eye
        assert eye is not None
        near, squares = self._image.nearest(points - np.outer(points @ eye, eye), 1)
        ahead = np.maximum((points - self.dst.points[near[:, 0]]) @ eye, 0)
        return 1 - np.exp(-(squares[:, 0] + ahead**2) / self.graph.radius**2)

    def warp(self, posture: Posture) -> SkinnedWarp:
        return self.graph.warp(posture, self.residual.rows, self.pins)

    def fine_warp(self, posture: Posture) -> SkinnedWarp:
        """Fitted again with smaller patches, and anchored at all of the skin."""
        skin, coarse = self.graph.skin, self.graph
        count = min(_FINER * len(coarse), len(skin) // _FEWEST_IN_PATCH)
        graph = DeformationGraph(skin, count, coarse.scale)
        posture = Posture.near(*coarse.blended(posture, graph.nodes), skin.dim)
        posture = refine(PostureResidual(graph, self.dst, self.pins), posture, _FINE)
        return graph.warp(posture, np.arange(len(skin)), self.pins)

    def _cost(self, posture: Posture) -> Floats:
        """D: where the nodes lie and face, and where they are along the surface."""
        places, normals = self.graph.moved(posture, self.graph.nodes)
        apart = squared_distances(places, self.targets) / self.graph.radius**2
        turned = squared_distances(normals, self.normals)
        unlike = apart + turned
        src_loose = (
            1 - np.exp(-unlike.min(axis=1) / 2) if self.dst.eye is None else self.exposed(places)
        )
        fits = np.exp(-unlike.min(axis=0) / 2)
        src_loose, dst_loose = self._smoothers[0] @ src_loose, self._smoothers[1] @ (1 - fits)
        # Between two parts that both lack a partner, the present distance says nothing.
        free = np.clip((np.minimum.outer(src_loose, dst_loose) - 0.4) / 0.4, 0, 1)
        placed = (1 - free) * np.log1p(apart / _PLACE_WIDTH**2 + turned / 2) - free / 2
        firm = fits * np.clip(1 - dst_loose / 0.7, 0, 1) ** 2
        cols: Ints = np.argsort(-firm)[: 1 + len(firm) // 2]
        settled = np.column_stack([unlike.argmin(axis=0)[cols], cols])
        return (
            placed
            + self.context
            + _BEARING_WEIGHT * self.intrinsic.bearing_cost(settled, firm[cols])
        )


def _smoother(lengths: Floats) -> Floats:
    weights = np.exp(-np.minimum(np.square(lengths / 2), 50))
    return weights / weights.sum(axis=1, keepdims=True)
