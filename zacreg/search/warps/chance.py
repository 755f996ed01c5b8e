"""What shape alone gives a matching: the evidence that two unrelated curves can share."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel
from zacreg.refine.points import NEAR
from zacreg.spatial.sample import Sample

_SHARES = np.linspace(0.05, 0.95, 7)  # Of points with a partner.


def shape_gain(src: Sample, dst: Sample, sigma: float, scale: float) -> float:
    """The gain that shape alone can give: that of each set on its own other points."""
    gains = []
    for sample, blur in ((src, sigma / scale), (dst, sigma)):
        blur, dim = max(blur, 0.6 * sample.spacing), sample.points.shape[1]
        peak = (2 * np.pi * blur**2) ** (-dim / 2)
        gains.append(_own_gain(sample.neighbours, sample.squares, sample.density, blur, peak))
    return max(0.0, min(gains))


@kernel
def _own_gain(near: Ints, squares: Floats, density: Floats, blur: float, peak: float) -> float:
    """The log-likelihood ratio of points on their (n, k) neighbours, at the likeliest share."""
    ratios, best = np.zeros(len(near)), -np.inf
    for i in range(len(near)):
        for slot in range(min(NEAR, near.shape[1])):
            ratios[i] += peak * np.exp(-squares[i, slot] / (2 * blur**2)) / density[near[i, slot]]
    for share in _SHARES:
        gain, product = 0.0, 1.0
        for ratio in ratios:
            product *= 1 + share * (ratio - 1)
            if not 1e-100 < product < 1e100:  # One logarithm serves many points.
                gain, product = gain + np.log(product), 1.0
        best = max(best, gain + np.log(product))
    return best
