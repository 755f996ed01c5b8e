"""Which of two poses is right, from the points on which they differ, at full resolution.

As in McNemar's test, only discordant points count: the b that the first pose brings to within the
noise and the second leaves clearly off the other set, and the c of which the reverse holds.
Neighbours say much the same, so it is their ratio that counts: the lead is about w·log(b/c), less
what luck gives, with the weight w that misses have at every other level.
"""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Ints
from zacreg.models.residuals import Residuals
from zacreg.verify import weights

_STRAYS, _STRAY_SHARE = 3.0, 3e-4  # Discordant by chance: so many, and so many of the inliers.
_LUCK = 8.0  # Points: what a gap in the sampling, at a sharp corner, comes to.
_UNTRIED = 0.1  # Discordant points, for each inlier that the winner has fewer.


def lead(first: Residuals, second: Residuals, reversed_: tuple[Ints, ...] = ()) -> float:
    """Return the log-odds of the first pose against the second, from residuals of the same points.

    ``reversed_`` has, for each, the rows that agree but face the wrong way.
    """
    sharp = [x.noise for x in (first, second) if x.is_sharp]
    sigma = max([min(first.sigma, second.sigma), *sharp])
    classes = (on, off), (other_on, other_off) = first.classes(sigma), second.classes(sigma)
    for rows, (inliers, outliers) in zip(reversed_, classes, strict=False):
        inliers[rows], outliers[rows] = False, True
    strays = _STRAYS + _STRAY_SHARE * np.count_nonzero(on & other_on)
    b, c = int(np.count_nonzero(on & other_off)), int(np.count_nonzero(other_on & off))
    sign, excess = np.sign(b - c), abs(b - c) - min(2.5 * (b + c) ** 0.5, _LUCK)
    # A pose that explains far less has met fewer points that could contradict it.
    excess -= _UNTRIED * max(sign * (np.count_nonzero(other_on) - np.count_nonzero(on)), 0)
    return float(-weights.TERMS["misses"] * sign * np.log1p(max(excess, 0) / (min(b, c) + strays)))
