"""Both sets as a warp sees them, from a few even nodes down to the points themselves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats
from zacreg.core.memo import lazy
from zacreg.models.regression import Regressor
from zacreg.pointset import PointSet
from zacreg.problem.bodies import Bodies, likely_scales
from zacreg.problem.pyramid import Pyramid
from zacreg.spatial.nodes import Nodes, nodes_of
from zacreg.spatial.sample import Sample
from zacreg.spatial.skin import Skin
from zacreg.transforms import Transform

_NODES = {2: 400, 3: 1000}
_COARSE = 160  # Nodes. Annealing compares all pairs of them.
_SAMPLED, _DENSE = 6000, 50_000  # Points.
_FEW = 400  # Points: too few for paths to run along, or for a density to show a pattern.
_FILLED = (0.35, 0.55)  # Roughness: surfaces lie under the first, volumes over the second.
_BROAD_NEIGHBOURS = 40


class WarpPyramid(Pyramid):
    @lazy
    def nodes(self) -> tuple[Nodes, Nodes]:
        count = _NODES[self.model.dim]
        sides = list(zip(self.problem.samples(_SAMPLED), self.problem.sets, strict=True))
        src, dst = self.both(lambda x: nodes_of(x[0], count, cluttered=x[1].faces is None), sides)
        return src, dst

    @lazy
    def coarse(self) -> tuple[Nodes, Nodes]:
        """A small set is not thinned: each of its points may be a feature."""
        count = _COARSE if self.problem.sizes[1] > _FEW else _FEW
        return self.nodes[0].first(count), self.nodes[1].first(count)

    @lazy
    def dense(self) -> tuple[Sample, Sample]:
        return self.problem.samples(_DENSE)

    @lazy
    def structured(self) -> float:
        """From 0 to 1: how likely the sets are to be curves or surfaces that paths run along."""
        enough = self.problem.sizes[0] >= _FEW
        return float(np.interp(max(self._roughness), _FILLED, (1, 0))) if enough else 0.0

    @property
    def jointed(self) -> float:
        """The same, if the caller lets them bend at joints."""
        return self.structured * (self.model.smoothness is None)

    @lazy
    def filled(self) -> float:
        """The same for sets that fill a volume or an area with a pattern."""
        allowed = self.problem.sizes[0] >= _FEW
        return float(np.interp(min(self._roughness), _FILLED, (0, 1))) if allowed else 0.0

    @lazy
    def regressor(self) -> Regressor:
        """Of ``points``, with no weight on landmarks: they may be wrong."""
        return replace(self.model.smooth(self.points[0].points, 1e-6), landmarks=None)

    @lazy
    def broad_density(self) -> Floats:
        """At the target's ``points``, over so many neighbours that lying on its shape counts."""
        dst = self.points[1]
        squares = dst.tree.neighbours(min(_BROAD_NEIGHBOURS, 2 + len(dst) // 3))[1]
        ratio = (dst.reach**2 / squares[:, -1]) ** (self.model.dim / 2)
        return dst.density * ratio * squares.shape[1] / dst.squares.shape[1]

    @lazy
    def skins(self) -> list[Skin]:
        return each(lambda whole: whole.derived(_skin), self.problem.sets)

    def scale_of(self, warp: Transform) -> float:
        slopes = warp.jacobian(self.nodes[0].points[:100])
        return float(np.median(np.abs(np.linalg.det(slopes)))) ** (1 / self.model.dim) + 1e-30

    def body_scales(self, known: float) -> list[float]:
        if not self.model.may_scale:
            return [self.model.unit_scale]
        return likely_scales(self.skins[0], self.skins[1], known)

    def bodies(self, scale: float) -> Bodies:
        src, dst = self.skins
        return self._kept.get(
            ("bodies", round(np.log(scale), 6)), lambda: Bodies(self.model, src, dst, scale)
        )

    @property
    def _roughness(self) -> list[float]:
        """Among the points or, as noise may be wider than their spacing, among the nodes."""
        sides = zip(self.problem.samples(2500), self.nodes, strict=True)
        return [min(points.roughness, nodes.roughness) for points, nodes in sides]


def _skin(whole: PointSet) -> Skin:
    return Skin(whole.points, whole.faces)
