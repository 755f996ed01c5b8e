"""Which of two poses is right, from the points on which they differ, at full resolution.

As in McNemar's test, only discordant points count: the b that the first pose brings to within the
noise and the second leaves clearly off the other set, and the c of which the reverse holds.
Neighbours say much the same, so it is their ratio that counts: the lead is w·log((b + 3)/(c + 3)),
with the weight w that misses have at every other level.
"""

from __future__ import annotations

import numpy as np

from zacreg.models.residuals import Residuals
from zacreg.verify import weights
from zacreg.verify.verdict import NEEDED

_STRAYS = 3.0  # Discordant points that chance gives.
_STRAY_SHARE = 3e-4  # More of them, for each point that both explain.


def lead(first: Residuals, second: Residuals) -> float:
    """The log-odds of the first pose against the second. Both are asked about the same points."""
    sigma = max(min(first.sigma, second.sigma), first.noise, second.noise)
    (on, off), (other_on, other_off) = first.classes(sigma), second.classes(sigma)
    strays = _STRAYS + _STRAY_SHARE * np.count_nonzero(on & other_on)

    def odds() -> float:
        b, c = np.count_nonzero(on & other_off), np.count_nonzero(other_on & off)
        return float(-weights.TERMS["misses"] * np.log((b + strays) / (c + strays)))

    # Sides only break a tie, since a file's normals may all point inward.
    if abs(odds()) < NEEDED and first.facing is not None and second.facing is not None:
        for residuals, inliers, outliers in ((first, on, off), (second, other_on, other_off)):
            back_to_back = residuals.rows[np.less(residuals.facing, -0.5) & inliers[residuals.rows]]
            inliers[back_to_back], outliers[back_to_back] = False, True
    return odds()
