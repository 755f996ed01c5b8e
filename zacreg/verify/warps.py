"""One account of every warp: what it explains, against what it costs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.memo import lazy
from zacreg.models.regression import WIDTHS
from zacreg.problem.pyramid import TEXTURE_CELLS
from zacreg.problem.shapes import WarpPyramid
from zacreg.spatial.density import Grid
from zacreg.transforms import Transform, Warp
from zacreg.transforms.linear import procrustes
from zacreg.transforms.skinned import SkinnedWarp
from zacreg.verify import weights
from zacreg.verify.evidence import FEATURES_BY_CHANCE, chance, compressed
from zacreg.verify.features import correlation_gains
from zacreg.verify.misfit import Misfit, misfit, own_gaps

USUAL_WRONG = 14.0  # A score that nine in ten searches of unrelated sets stay under.
WIDEST_LEAD = 6.0  # A runner-up that is further behind the first was hardly refined.
_NOISE = 0.4  # Of a set's gap on its own other nodes, which lie twice as far apart.
_ENTROPY = 1.88  # Of an error along one axis, in nats beyond the mean log of its size.
_DOUBT = 1.1  # Chance is itself an estimate: over many points its error would pass for evidence.
_LUCK, _LUCK_IN_STEP = 0.25, 0.18  # Nats for each pair that soft matching finds in anything.
_MANY, _MORE_LUCK = 80, 0.6  # Past so many pairs, a faint pattern in the sampling adds up as well.
_UPRIGHT, _SAME_SIZE = 0.5, 0.2  # In radians, and in log length.
_LEAST_COST = 0.04  # Without it, the logarithm would make much of strains that are all slight.
_CLOSE, _LEFT_OVER = float(np.log(3 * _LEAST_COST)), 0.03  # A misfit; and a share of the nodes.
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

    def term(self, name: str) -> float:
        return float(self.terms[list(weights.WARP_TERMS).index(name)])

    @property
    def leaves_nothing(self) -> bool:
        """Whether the sets are as close as their noise allows, or share a strong pattern."""
        left = max(np.mean(side.gaps > 0.7) for side in (self.misfit.src, self.misfit.dst))
        return bool(
            left < _LEFT_OVER and (self.term("misfit") < _CLOSE or self.term("pattern") > 0.5)
        )

    @property
    def score(self) -> float:
        own = self.terms @ list(weights.WARP_TERMS.values())
        return float(own + weights.TERMS["evidence"] * self.features)


def warp_chance(scores: list[float]) -> float:
    """The score of "none of these". The runners-up are the same shapes, bent wrongly onto each
    other; where there are none, the usual ones stand in."""
    wrong = [max(score, scores[0] - WIDEST_LEAD) for score in scores[:2]] or [USUAL_WRONG]
    return chance(wrong, weights.WARP_CHANCE, weights.WARP_RUNNERS_UP)


class WarpVerifier:
    def __init__(self, shapes: WarpPyramid) -> None:
        self._shapes = shapes

    def account(self, warp: Transform, partners: float) -> Account:
        (src, dst), problem = self._shapes.nodes, self._shapes.problem
        moved = warp(src.points)
        left = misfit(src, moved, dst)
        cosine = (np.trace(procrustes(src.points, moved)[0]) + 2 - problem.dim) / 2
        angle = np.arccos(np.clip(cosine, -1, 1)) / _UPRIGHT
        rescaling = np.log(left.scale / problem.model.unit_scale) ** 2 / (2 * _SAME_SIZE**2)
        if problem.model.may_scale:
            rescaling = (1 - np.exp(-rescaling)) * problem.model.may_keep_scale
        terms = [
            np.log(self._cost(left)),
            compressed(np.maximum(partners, 0)),
            max(self._pattern(warp) - left.bend, 0),  # Enough strain makes any two correlate.
            problem.in_place * np.exp(-(angle**2) / 2),
            rescaling,
            np.log(left.misses + 0.005 / np.sqrt(left.part)),  # A part avoids misses more easily.
            np.log(WIDTHS[0] / np.clip(_narrowest(warp), WIDTHS[-1], WIDTHS[0])),
        ]
        return Account(moved, left, partners, np.array(terms), self._features(warp))

    def partners(self, columns: Ints, chances: Floats, sigma: float, log_odds: float) -> float:
        """Nats for soft pairs with these ``columns``, from their log-odds against clutter.

        Chance for a curve is another curve. So a point's density by chance is the best that the
        target's own neighbours give it: by their spacing, by a kernel estimate with the pairs'
        noise, or by following in step, as on an evenly spaced outline or a grid.
        """
        dst, count = self._shapes.points[1], float(chances.sum())
        dim, (along, across) = dst.points.shape[1], np.maximum(dst.surprises[:, columns], sigma / 2)
        kernel = np.exp(-dst.squares[columns] / (2 * sigma**2)).sum(axis=1)
        kernel /= (2 * np.pi * sigma**2) ** (dim / 2) * dst.density[columns]
        broad = chances @ np.log(self._shapes.broad_density[columns])
        in_step = -chances @ (np.log(along) + (dim - 1) * np.log(across) + dim * _ENTROPY) - broad
        smooth = 2 * chances @ np.log(0.3 + 0.7 * kernel)
        luck = (_LUCK + _LUCK_IN_STEP * dst.regularity) * count + _MORE_LUCK * max(count - _MANY, 0)
        return (
            float(log_odds - _DOUBT * max(smooth, in_step, 0) - luck) if count > dim + 1.5 else 0.0
        )

    def _cost(self, left: Misfit) -> float:
        """The gaps, between those of noise and of chance, plus the strain.

        Where one set is a part of the other, the rest of the larger is not held against it.
        """
        (noise, chance), part = self._own_gaps, left.part
        small, large = left.by_extent
        over = (small.inside + 0.01) / (1.01 - small.past) - 0.01  # With no overlap, nothing fits.
        gaps = np.array([over, max(min(large.inside, large.mean - (1 - part)), 0)])
        unexplained = np.maximum(gaps - noise, 0.3 * gaps).mean() * part**0.4
        few = 1 / min(map(len, self._shapes.nodes))  # A warp can fit a few nodes to anything.
        strain = left.strain - weights.PART * np.log(part)
        return float(0.55 * unexplained / max(chance - noise, 0.05) + strain + few + _LEAST_COST)

    @lazy
    def _own_gaps(self) -> tuple[float, float]:
        (src, _), (dst, chance) = (
            own_gaps(x, self._shapes.problem.rng()) for x in self._shapes.nodes
        )
        return _NOISE * (src + dst) / 2, chance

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


def _narrowest(warp: Transform) -> float:
    """The size of the smallest part that it can move alone, in radii."""
    if isinstance(warp, SkinnedWarp):
        return 0.0
    return float(warp.widths.min()) if isinstance(warp, Warp) else np.inf
