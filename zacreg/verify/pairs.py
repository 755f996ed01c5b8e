"""The evidence that proposed pairs give a transform."""

from __future__ import annotations

from typing import Any

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.models.model import Model
from zacreg.problem.pair_fits import PairFit
from zacreg.spatial.coincidence import Coincidence
from zacreg.verify import weights

MARGIN = 5.0  # Nats. Without it, the bound would let one unrelated list in three be trusted.
_BLUR = 0.2  # A miss that chance beats so often is no agreement, however many share it.
_CORE = 0.1  # A smaller share of the pairs may be exact for a reason of its own.
_PLAIN = 10.0  # Nats, past which more count logarithmically.
_EACH = 4.0  # Nats for a pair, at most, between motions: precision does not outvote numbers.
_ALIKE = 4.0  # In σ: pairs this close at both ends agree or disagree together.
_CLOSE = -10.0, 50.0  # Nats, between which chance is worth counting on a larger sample.
_PAID = 15  # Pairs: a warp through fewer can pick them so that they predict each other.
_MOST_ASKED, _MOST_COMPARED = 128, 1024


def nats(fit: PairFit) -> float:
    """Return −log NFA: how far a fit's inliers beat random partners, at their best count.

    A warp's residuals are leave-one-out, so only a part of its freedom is paid for again.
    """
    pairs, dim, lengths = fit.pairs, fit.gaps.shape[1], fit.lengths[fit.inliers]
    sample_size = fit.freedoms / dim
    if fit.bends:
        lengths = lengths / np.maximum(1 - fit.leverage[fit.inliers], 1e-7)
        sample_size = min(sample_size, _PAID + (sample_size - _PAID) / 3)
    order = np.argsort(lengths)
    radii = lengths[order[pairs.one_to_one(fit.inliers[order])]]
    k = np.arange(int(sample_size + 0.5), len(radii)) + 1
    radii = np.hypot(radii[k - 1], 3 * pairs.least_sigma)

    def significance_under(chance: Coincidence) -> float:
        log_chances = chance.log_share(radii)
        significance = _log_significance(len(pairs), k, sample_size, log_chances)
        return float(significance[log_chances < np.log(_BLUR)].max(initial=-len(pairs)))

    rough = significance_under(fit.chance)
    close = _CLOSE[0] < rough < _CLOSE[1] and len(pairs) > _MOST_ASKED
    return significance_under(pairs.coincidence(fit.moved, 4 * _MOST_ASKED)) if close else rough


def design_effect(fit: PairFit) -> float:
    """Return how many pairs count as one: 1, plus an outlier's near-duplicates beyond chance.

    A descriptor errs alike at neighbouring points, so one like-looking patch gives a clump of pairs
    that agree with each other. The outliers show how large such clumps are.
    """
    from scipy.spatial.distance import cdist

    outliers = np.delete(np.arange(len(fit.gaps)), fit.inliers)
    asked, compared = outliers[:_MOST_ASKED], outliers[-_MOST_COMPARED:]
    if len(outliers) < _MOST_ASKED / 8:
        return 1.0
    src, dst = (cdist(x[asked], x[compared], "sqeuclidean") for x in (fit.moved, fit.pairs.dst))
    src[asked[:, None] == compared], threshold = np.inf, (_ALIKE * fit.sigma) ** 2
    duplicates, chance = (int((src + x < threshold).sum()) for x in (dst, np.roll(dst, 1, axis=0)))
    return 1 + len(outliers) * max(duplicates - chance, 0) / src.size


def is_blend(wide: PairFit, sharp: PairFit) -> bool:
    """Whether the inliers of one fit are those of a sharper one, and others that nearly fit.

    Here chance is the wider noise: so many would not fit so well if it were all there is.
    """
    from scipy.special import chdtr

    count, k, dim = len(wide.inliers), len(sharp.inliers), wide.gaps.shape[1]
    if not _CORE * count <= k <= count or wide.sigma < 2 * (sharp.sigma + wide.pairs.least_sigma):
        return False
    chance = np.log(chdtr(dim, (sharp.lengths[sharp.inliers].max() / wide.sigma) ** 2) + 1e-300)
    return bool(_log_significance(count, k, sharp.freedoms / dim, chance) > _PLAIN)


def slides(model: Model, fit: PairFit) -> bool:
    """Whether the inliers lie, within the noise, on a line or plane that leaves a motion free."""
    centred = fit.moved[fit.inliers] - fit.moved[fit.inliers].mean(axis=0)
    needed = model.dim - (model.kind != "affine")  # Directions that they must span.
    if model.up is not None:
        centred, needed = centred - np.outer(centred @ model.up, model.up), 1
    variance = np.linalg.eigvalsh(centred.T @ centred / len(centred))[-needed]
    return bool(variance < 2 * fit.sigma**2 + 9 * fit.pairs.least_sigma**2)


def standing(score: float, count: int) -> float:
    """Convert the nats of ``count`` pairs to the verdict's scale.

    Between two strong motions only the ratio of their pairs counts, with the weight that it has
    between poses.
    """
    score = min(score, _EACH * count)
    return float(min(score, _PLAIN) - weights.TERMS["misses"] * np.log(max(score / _PLAIN, 1)))


def _log_significance(count: int, k: Any, sample_size: float, log_chance: Any) -> Floats:
    """Return −log NFA, the number of false alarms (Moisan and Stival 2004).

    NFA = (n − s)·C(n, k)·C(k, s)·α^(k − s), for k inliers among n pairs, each with the chance α,
    and a minimal sample of s.
    """
    from scipy.special import gammaln

    choices = gammaln(count + 1) - gammaln(count - k + 1) - gammaln(k - sample_size + 1)
    tests = np.log(max(count - sample_size, 1)) + choices - gammaln(sample_size + 1)
    return -tests - (k - sample_size) * log_chance
