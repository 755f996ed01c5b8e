"""Least squares on some of the proposed pairs, and how well that predicts each of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zacreg.core.arrays import Floats, Ints, dots, spread, symmetric_inverses
from zacreg.core.memo import lazy
from zacreg.models.model import Model
from zacreg.models.regression import USUAL_WIDTH, Observations, Regressor
from zacreg.models.uncertainty import point_system
from zacreg.problem.pairs import Pairs
from zacreg.spatial.coincidence import Coincidence
from zacreg.spatial.kdtree import KDTree
from zacreg.transforms import AffineTransform, RigidTransform, Transform

LEVEL = 1e-3  # How often a test may cry wolf.
_NEAR_ONE, _EXPLAINED = 0.03, 0.4  # A scale so near 1 must explain this share of the squares.
_MOST_BENT = 3000  # Pairs that a warp is fitted to.


@dataclass(frozen=True, eq=False)
class PairFit:
    """A transform fitted to ``inliers``. ``moved`` (n, d) and ``gaps`` (n, d) cover all pairs."""

    pairs: Pairs
    transform: Transform
    inliers: Ints
    moved: Floats
    gaps: Floats
    squares: float
    """The sum of the inliers' squared residuals."""
    freedoms: float
    leverage: Floats
    """(n,): the variance of each moved point along an axis, over σ²."""
    spread: Floats | None = None
    """For a linear fit, the (d + 1, d + 1, d, d) blocks of which the hat matrix H is made."""
    width: float = USUAL_WIDTH

    @lazy
    def lengths(self) -> Floats:
        return np.sqrt(dots(self.gaps, self.gaps))

    @lazy
    def chance(self) -> Coincidence:
        return self.pairs.coincidence(self.moved)

    @property
    def bends(self) -> bool:
        return self.spread is None

    @property
    def redundancy(self) -> float:
        return len(self.inliers) * self.gaps.shape[1] - self.freedoms

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.squares / max(self.redundancy, 1)))

    def normalised(self, rows: Ints, signs: Floats) -> tuple[Floats, Floats]:
        """rᵀ(I ± H)⁻¹r and det(I ± H) of some rows: + for one outside the fit, − for one in it."""
        gaps, dim = self.gaps[rows], self.gaps.shape[1]
        if self.spread is None:
            factors = np.maximum(1 + signs * self.leverage[rows], 1e-6)
            return dots(gaps, gaps) / factors, factors**dim
        levers = _levers(self.moved[rows], self.transform)
        products = (levers[:, :, None] * levers[:, None]).reshape(-1, (dim + 1) ** 2)
        hats = (products @ self.spread.reshape(-1, dim * dim)).reshape(-1, dim, dim)
        inverses, volumes = symmetric_inverses(
            (1 + 1e-4) * np.eye(dim) + signs[:, None, None] * hats
        )
        return np.abs(np.einsum("ki,kij,kj->k", gaps, inverses, gaps)), np.abs(volumes)


class PairFitter:
    def __init__(self, model: Model, pairs: Pairs) -> None:
        self.model, self.pairs = model, pairs
        self._regressor: Regressor | None = None

    def linear(self, inliers: Ints) -> PairFit:
        """The model's closed form; a warp's is the affine one."""
        src, dst, model = self.pairs.src, self.pairs.dst, self.model
        transform = least_squares(model, src[inliers], dst[inliers])
        moved = transform(src)
        gaps, levers = dst - moved, _levers(moved, transform)
        basis = model.basis[: len(model.basis) - model.keeps_scale(transform)]
        normal = point_system(basis, levers[inliers, :-1], gaps[inliers], None)[:, :-1]
        inverse = np.linalg.inv(normal + 1e-12 * np.trace(normal) * np.eye(len(basis)))
        blocks = np.einsum("faj,fbk->jkab", basis, np.tensordot(inverse, basis, 1))
        leverage = dots(levers @ np.einsum("jkaa->jk", blocks), levers) / model.dim
        squares = float(np.square(gaps[inliers]).sum())
        freedoms = float(leverage[inliers].sum() * model.dim)  # Fewer, where the pairs lie flat.
        return PairFit(
            self.pairs, transform, inliers, moved, gaps, squares, freedoms, leverage, blocks
        )

    def bent(self, inliers: Ints, width: float = USUAL_WIDTH) -> PairFit:
        """The Gaussian process whose width, from this one on, and noise have the most evidence."""
        src, dst, model = self.pairs.src, self.pairs.dst, self.model
        used = inliers[spread(len(inliers), _MOST_BENT // 2)]
        known = np.arange(len(src))
        if len(src) > _MOST_BENT:
            known = np.union1d(used, spread(len(src), _MOST_BENT // 2))
        if self._regressor is None or len(known) < len(src):
            self._regressor = Regressor(src[known], model.smoothness)
        seen = Observations(
            np.searchsorted(known, used), dst[used], np.ones(len(used)), dst[used].size
        )
        found = self._regressor.best(seen, self._regressor.fit(seen, width))
        warp, moved, leverage = found.warp, found.moved, found.leverage
        # The regression starts from a similarity, whose own freedom it does not count.
        arms = np.square(src[known] - src[used].mean(axis=0)).sum(axis=1)
        leverage = np.maximum(leverage, 1 / len(used) + arms / (arms[seen.rows].sum() + 1e-30))
        freedoms = float(leverage[seen.rows].sum() * model.dim)
        if len(known) < len(src):
            moved, leverage = warp(src), leverage[KDTree(src[known]).nearest(src, 1)[0][:, 0]]
        gaps = dst - moved
        squares = float(np.square(gaps[inliers]).sum())
        width = found.basis.width
        return PairFit(
            self.pairs, warp, inliers, moved, gaps, squares, freedoms, leverage, width=width
        )


def least_squares(model: Model, src: Floats, dst: Floats) -> AffineTransform:
    """The fit to (k, d) pairs. Where a scale of 1 is preferred, an F-test has to reject it.

    An affine map may reflect: unlike a shape, pairs leave no doubt of it.
    """
    from scipy.special import fdtrc

    if not model.rigid:
        return replace(model, reflects=True).fit(src, dst, free_scale=True)
    fitted = model.fit(src, dst, free_scale=model.may_scale)
    if not (model.may_scale and model.may_keep_scale):
        return fitted
    assert isinstance(fitted, RigidTransform)
    rotation, middle, unit = fitted.rotation, np.ones(len(src)) @ src / len(src), model.unit_scale
    arms, gaps = src - middle, dst - fitted(src)
    gained, left = (fitted.scale - unit) ** 2 * np.vdot(arms, arms), np.vdot(gaps, gaps) + 1e-24
    redundancy = max(src.size - len(model.basis), 1)
    shown = abs(fitted.scale / unit - 1) > _NEAR_ONE or gained > _EXPLAINED * (gained + left)
    if shown and fdtrc(1, redundancy, gained / left * redundancy) < LEVEL:
        return fitted
    return RigidTransform(rotation, fitted(middle) - unit * rotation @ middle, unit)


def _levers(moved: Floats, transform: Transform) -> Floats:
    """(k, d + 1): from the image of the origin, about which the model's motions turn; and 1."""
    assert isinstance(transform, AffineTransform)
    levers = np.ones((len(moved), moved.shape[1] + 1))
    levers[:, :-1] = moved - transform.translation
    return levers
