"""Two surfaces as graphs of evenly spread nodes, with the distances along them."""

from __future__ import annotations

import numpy as np

from zacreg.matching.graph import squared_distances
from zacreg.matching.intrinsic import IntrinsicGraphs
from zacreg.models.model import Model
from zacreg.spatial.skin import Skin

WHOLE = 0.8  # A surface with less than this share of the other's area is only a part of it.
FEWEST_IN_PATCH = 4
_NODES = {2: 80, 3: 150}  # Enough for each bone of a limb to have a few.
_MOST_TARGETS, _FEWEST_NODES = 450, 20  # ZAC costs their cube, so a small part gets fewer nodes.
_DETOUR = 1.3  # In one view, paths go round shadows. They count as at most this times the chord.
_SAME_SIZE = 0.12  # In log length: the areas of two poses or samplings differ by no more.
_LEAST_PART = 4.5  # A ratio of lengths, up to which one set may be a part of the other.
_VIEW = 0.75  # The length of one view's area, over that of the whole.


class Bodies:
    """The source is enlarged by ``scale``. The target's nodes are as far apart as its patches."""

    def __init__(self, model: Model, src: Skin, dst: Skin, scale: float) -> None:
        count = _node_count(src)
        areas = (dst.radius(_node_count(dst)) / src.radius(count) / scale) ** (src.dim - 1)
        count = min(count, max(int(_MOST_TARGETS / areas), _FEWEST_NODES))
        self.graph, self.dst = model.locally_rigid(src, count, scale), dst
        nodes, radius = self.graph.nodes, self.graph.radius
        cols = dst.sample(radius)
        self.targets, self.normals = dst.points[cols], dst.normals[cols]
        self.share = len(cols) / len(nodes)
        """The target's area over the source's."""
        paths = dst.graph.distances(cols)[:, cols]
        if dst.eye is not None:
            paths = np.minimum(paths, _DETOUR * np.sqrt(squared_distances(*[self.targets] * 2)))
        self.intrinsic = IntrinsicGraphs(
            scale * src.graph.distances(nodes)[:, nodes] / radius, paths / radius
        )
        self.context = self.intrinsic.context_cost() * (WHOLE < self.share < WHOLE**-2)


def likely_scales(src: Skin, dst: Skin, known: float) -> list[float]:
    """``known``, unless the areas rule it out; then the areas' own."""
    count = _node_count(src)
    by_area = dst.radius(count) / src.radius(count)
    whole = by_area * _VIEW ** ((src.eye is not None) - (dst.eye is not None))
    if abs(np.log(whole / known)) < _SAME_SIZE:
        return [known]
    return [known, whole] if 1 / _LEAST_PART < by_area / known < _LEAST_PART else [whole]


def _node_count(skin: Skin) -> int:
    return min(_NODES[skin.dim], len(skin) // FEWEST_IN_PATCH)
