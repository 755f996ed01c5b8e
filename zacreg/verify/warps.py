"""One account of every warp: what it explains, against what it costs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.memo import lazy
from zacreg.problem.pyramid import TEXTURE_CELLS
from zacreg.problem.shapes import Shapes
from zacreg.spatial.density import Grid
from zacreg.transforms import Transform
from zacreg.transforms.linear import procrustes
from zacreg.verify import weights
from zacreg.verify.evidence import FEATURES_BY_CHANCE, compressed
from zacreg.verify.features import correlation_gains
from zacreg.verify.misfit import Misfit, gaps, misfit

_ASIDE = 0.25  # In radii: how far the target is pushed, to see what gaps chance leaves.
_FEW = 1.0  # Nodes. So many can always be fitted, and prove nothing.
_KNEE = 3.3  # Times that of a pose, since a warp has far more ways to meet partners.
_UPRIGHT, _SAME_SIZE = 0.5, 0.2  # In radians, and in log length.
_CELLS = {2: 110**2, 3: 50**3}
_LEAST_CELL, _BROAD = 0.3, 2.5  # In spacings; and in cells. Any two blobs share coarser features.


@dataclass(frozen=True)
class Account:
    moved: Floats
    """The source's nodes."""
    misfit: Misfit
    partners: float
    """Nats."""
    terms: Floats
    """What ``weights.WARP_TERMS`` multiply."""
    features: float

    @property
    def score(self) -> float:
        """The log-odds against chance."""
        own = self.terms @ list(weights.WARP_TERMS.values()) - weights.WARP_CHANCE
        return float(own + weights.TERMS["evidence"] * self.features)


class WarpVerifier:
    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes

    def account(self, warp: Transform, partners: float) -> Account:
        (src, dst), problem = self._shapes.nodes, self._shapes.problem
        moved = warp(src.points)
        left = misfit(src, moved, dst)
        cost = left.unexplained / self._chance + weights.STRAIN * left.strain
        cost += weights.PART * (1 - left.part) + _FEW / min(len(src), len(dst))
        cosine = (np.trace(procrustes(src.points, moved)[0]) + 2 - problem.dim) / 2
        turn, rescaling = (
            np.arccos(np.clip(cosine, -1, 1)),
            np.log(left.scale / problem.model.unit_scale),
        )
        terms = [
            np.log(cost),
            np.arcsinh(max(partners, 0) / 10 / _KNEE),
            max(self._pattern(warp) - left.strain, 0),  # Enough strain makes any two correlate.
            problem.in_place * np.exp(-((turn / _UPRIGHT) ** 2) / 2),
            1 - np.exp(-((rescaling / _SAME_SIZE) ** 2) / 2)
            if problem.model.may_scale
            else (rescaling / _SAME_SIZE) ** 2 / 2,
        ]
        terms[-1] *= problem.model.may_keep_scale
        return Account(moved, left, partners, np.array(terms), self._features(warp))

    def partners(self, columns: Ints, chances: Floats, sigma: float, log_odds: float) -> float:
        """Nats for soft pairs with these ``columns``, from their log-odds against clutter.

        Chance for a curve is another curve: where the target's points follow from their own
        neighbours, as on an evenly spaced outline or a grid, meeting them proves that much less.
        """
        dst = self._shapes.points[1]
        dim, (along, across) = dst.points.shape[1], np.maximum(dst.surprises[:, columns], sigma / 2)
        foreseen = -np.log(along) - (dim - 1) * np.log(across) - dim * weights.ENTROPY
        chance = max(chances @ np.log(dst.density[columns]), chances @ foreseen)
        nats = log_odds - chance + chances @ np.log(self._shapes.broad_density[columns])
        return float(nats) if chances.sum() > dim + 1.5 else 0.0

    @lazy
    def _chance(self) -> float:
        """Near 1 for curves and surfaces; less for a filled set, on which anything lies."""
        dst = self._shapes.nodes[1]
        ways = self._shapes.problem.rng().normal(size=dst.points.shape)
        aside = dst.points + _ASIDE * ways / np.linalg.norm(ways, axis=1, keepdims=True)
        return float(gaps(aside, dst.tensors, dst.tree, dst.tensors, dst.spacing).mean()) / 0.55

    def _pattern(self, warp: Transform) -> float:
        """The correlation of the densities of sets that fill an area or a volume."""
        if not self._shapes.filled:
            return 0.0
        grid, pattern = self._grid
        return float(np.vdot(grid.pattern(warp(self._shapes.dense[0].points)), pattern))

    @lazy
    def _grid(self) -> tuple[Grid, Floats]:
        dst = self._shapes.dense[1]
        low, high = np.quantile(dst.points, (0.001, 0.999), axis=0)
        grid = Grid(low, high, _CELLS[len(low)], _LEAST_CELL * dst.spacing, _BROAD)
        return grid, grid.pattern(dst.points)

    def _features(self, warp: Transform) -> float:
        problem = self._shapes.problem
        if not problem.features:
            return 0.0
        scale = problem.model.likely_scale if problem.in_like_units else 1.0
        src, dst = self._shapes.textures(scale, TEXTURE_CELLS)
        gains = correlation_gains(warp(src.points)[None], src, dst, scale) - FEATURES_BY_CHANCE
        return max(float(compressed(gains)[0]), 0)
