"""Which proposed pairs hold: the surveyor's blunder test, repeated until its answer stands.

Each pair is judged by a fit to the *other* inliers, with σ from those alone. Its statistic is
T = rᵀ(I ± H)⁻¹r / σ², and T / d follows Fisher's F (data snooping: Baarda 1968; Pope 1976). It
holds if T passes at a level shared among the inliers, and if it is twice as likely to be right as
to have landed there by chance. So a seed grows by the pairs that it predicts, and sheds blunders.
"""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.models.model import Model
from zacreg.problem.pair_fits import LEVEL, USUAL_WIDTH, PairFit, PairFitter
from zacreg.problem.pairs import Pairs

_WIDENINGS, _GROWTH = 3, 1.3
_MANY, _DOUBT, _LONGEST_TAIL = 30, 2.0, 8.0  # Inliers that show a tail; standard errors; freedoms.
_ODDS = 0.7  # Nats that a pair needs: near misses are commoner than chance, and would swell σ.
_EXCESS = 3.0  # Nats.
_STILL = 1e-4  # Of the inliers: a change of fewer ends the steps.


class PairResidual:
    def __init__(self, model: Model, pairs: Pairs) -> None:
        self._fitter, self._pairs, self._dim = PairFitter(model, pairs), pairs, model.dim
        self.work = 0.0
        """Spent so far, in the units of ``Effort.work``."""

    def fitted(self, inliers: Ints, bends: bool, width: float = USUAL_WIDTH) -> PairFit:
        self.work += (0.5 + len(self._pairs) / 10_000) * (6 if bends else 1)
        return self._fitter.bent(inliers, width) if bends else self._fitter.linear(inliers)

    def peeled(self, count: int) -> Ints:
        """The rows left by dropping the worst, one by one. Blunders that mask each other go too."""
        rows = np.arange(len(self._pairs))
        while len(rows) > count:
            squares = self._fitter.linear(rows).normalised(rows, -np.ones(len(rows)))[0]
            rows = np.delete(rows, squares.argmax())
        return rows

    def widened(self, fit: PairFit) -> PairFit:
        """The fit to all within the radius at which their count most exceeds chance, if it grows.

        A seed was chosen for agreeing well, so its own σ may be far too small to grow by.
        """
        for _ in range(_WIDENINGS):
            others = np.delete(fit.lengths, fit.inliers)
            radii = np.sort(others)[: len(others) // 8 + 1] + self._pairs.least_sigma
            expected = len(others) * np.exp(fit.chance.log_share(radii))
            counts = np.maximum(np.arange(len(radii)) + 1, expected)
            excess = counts * np.log(counts / expected) - counts + expected  # Poisson's log-ratio.
            if excess.max(initial=0) < _EXCESS:
                break
            rows = np.flatnonzero(fit.lengths <= radii[excess.argmax()])
            if len(rows) < _GROWTH * len(fit.inliers):
                break
            fit = self.fitted(rows, fit.bends, fit.width)
        return fit

    def step(self, fit: PairFit, _: None, /) -> tuple[PairFit, bool]:
        held = self.holding(fit)
        changes = len(np.setxor1d(held, fit.inliers, assume_unique=True))
        if len(held) < self._dim or not changes:
            return fit, True
        return self.fitted(held, fit.bends, fit.width), changes < _STILL * len(held)

    def holding(self, fit: PairFit) -> Ints:
        """The rows that pass, in order."""
        from scipy.special import fdtri

        dim, count, least = self._dim, len(fit.inliers), self._pairs.least_sigma**2
        if fit.redundancy < 0.5:
            return fit.inliers
        inside = np.zeros(len(fit.gaps), bool)
        inside[fit.inliers] = True
        spares = np.maximum([fit.redundancy, fit.redundancy - dim], 0.5)  # Outside, and inside.
        freedoms = np.minimum(spares, _tail(fit))
        limits = dim * fdtri(dim, freedoms, 1 - LEVEL / count)
        # This bound spares most outliers the exact statistic.
        reach = limits[0] * (fit.sigma**2 + least) * (1 + dim * fit.leverage)
        rows = np.flatnonzero(inside | (fit.lengths**2 < reach))
        kinds = inside[rows].astype(int)
        signs = 1 - 2.0 * kinds
        squares, volumes = fit.normalised(rows, signs)
        variances = np.maximum(fit.squares - squares * kinds, 0) / spares[kinds] + least
        statistic, widths = squares / variances, np.sqrt(variances * volumes ** (signs / dim))
        odds = _log_odds(fit, statistic, widths, freedoms[kinds])
        untestable = inside[rows] & (fit.redundancy < dim + 0.5)
        return rows[((statistic < limits[kinds]) & (odds > _ODDS)) | untestable]


def _log_odds(fit: PairFit, statistic: Floats, widths: Floats, freedoms: Floats) -> Floats:
    """Of being right: Student's density, with these (k,) widths, over that of chance.

    Chance is counted from the miss out to twice as far. Closer in, a partner drawn at random may
    be the right one.
    """
    from scipy.special import gammaln

    dim, count, scores = fit.gaps.shape[1], len(fit.inliers), np.sqrt(np.maximum(statistic, 1))
    right = gammaln((freedoms + dim) / 2) - gammaln(freedoms / 2) - dim / 2 * np.log(freedoms)
    right -= (freedoms + dim) / 2 * np.log1p(statistic / freedoms)
    shell = dim * np.log(scores) + np.log(2**dim - 1) - gammaln(dim / 2 + 1)  # π cancels.
    near, far = (np.exp(fit.chance.log_share(times * scores * widths)) for times in (1, 2))
    chance = np.log(np.maximum(far - near, near / 4) + 1e-300)
    return np.log(count / (len(fit.gaps) - count + 0.5)) + right + shell - chance


def _tail(fit: PairFit) -> float:
    """The degrees of freedom of a Student's t with the inliers' kurtosis (Mardia 1970).

    Points picked by eye, and what a model leaves unexplained, have longer tails than Gauss's.
    Where most pairs are wrong, a long tail is rather made of near misses.
    """
    if len(fit.inliers) < max(_MANY, len(fit.gaps) / 2):
        return np.inf
    squares, dim = fit.lengths[fit.inliers] ** 2 + 1e-100, fit.gaps.shape[1]
    kurtosis = np.mean(squares**2) / np.mean(squares) ** 2 * dim / (dim + 2)
    excess = kurtosis - 1 - _DOUBT / len(squares) ** 0.5
    return max(4 + 2 / excess, _LONGEST_TAIL) if excess > 0 else np.inf
