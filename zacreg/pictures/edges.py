"""The edges of a photograph (Canny 1986), placed between pixels as by Devernay (1995)."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Mask
from zacreg.pictures.extra import library

_LEAST_BLUR = 1.5  # Pixels: past the blocks of a JPEG file, and a sensor's noise.
_FINEST_DETAIL = 1 / 800  # Of the longest side: a large photograph is seldom sharp to a pixel.


def edges(shades: Floats, known: Mask) -> Floats:
    """(n, 2) array indices of the edges of (h, w) ``shades``, where those are ``known``.

    An edge starts where the gradient is above Otsu's threshold, and goes on down to half of it.
    Its place is the top of a parabola through three gradients, along the axis most across it.
    """
    from scipy import ndimage

    blur = max(_LEAST_BLUR, _FINEST_DETAIL * max(shades.shape))
    weights = ndimage.gaussian_filter(known.astype(np.float32), blur)
    smooth = ndimage.gaussian_filter(np.where(known, shades, 0), blur) / weights.clip(1e-6)
    slopes = np.array([ndimage.sobel(smooth, axis) for axis in (0, 1)])
    strength = np.hypot(*slopes)
    high = float(library("skimage.filters").threshold_otsu(strength[known]))
    found = library("skimage.feature").canny(smooth, 0, high / 2, high, known, mode="nearest")
    pixels = np.argwhere(found)  # None is on the frame.
    across = np.eye(2, dtype=int)[np.abs(slopes[:, found]).argmax(axis=0)]
    before, top, after = (strength[tuple((pixels + x * across).T)] for x in (-1, 0, 1))
    peaks = (before < top) & (top >= after)
    before, top, after = before[peaks], top[peaks], after[peaks]
    offsets = (before - after) / (2 * (before - 2 * top + after))
    return pixels[peaks] + offsets[:, None] * across[peaks]
