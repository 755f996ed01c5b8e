"""Which of two poses is right, from the points on which they differ, at full resolution.

As in McNemar's test, only discordant points count: the b that the first pose brings to within the
noise and the second leaves clearly off the other set, and the c of which the reverse holds.
Neighbours say much the same, so it is their ratio that counts: the lead is w·log((b + 3)/(c + 3)),
with the weight w that misses have at every other level.
"""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Ints
from zacreg.models.residuals import Residuals
from zacreg.verify import weights

_STRAYS = 3.0  # Discordant points that chance gives.
_UNTRIED = 0.1
_STRAY_SHARE = 3e-4  # More of them, for each point that both explain.


def lead(first: Residuals, second: Residuals, reversed_: tuple[Ints, ...] = ()) -> float:
    """The log-odds of the first pose against the second, which were asked about the same points.

    ``reversed_`` has, for each, the rows that agree but face the wrong way.
    """
    sharp = [x.noise for x in (first, second) if x.is_sharp]
    sigma = max([min(first.sigma, second.sigma), *sharp])
    classes = (on, off), (other_on, other_off) = first.classes(sigma), second.classes(sigma)
    for rows, (inliers, outliers) in zip(reversed_, classes, strict=False):
        inliers[rows], outliers[rows] = False, True
    strays = _STRAYS + _STRAY_SHARE * np.count_nonzero(on & other_on)
    b, c = np.count_nonzero(on & other_off), np.count_nonzero(other_on & off)
    # A pose that explains far less has met fewer points that could contradict it.
    surplus = _UNTRIED * (np.count_nonzero(on) - np.count_nonzero(other_on))
    b, c = max(b + min(surplus, 0), min(b, c)), max(c - max(surplus, 0), min(b, c))
    return float(-weights.TERMS["misses"] * np.log((b + strays) / (c + strays)))
