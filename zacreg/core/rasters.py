"""What the values of an image are: names of regions, or shades."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[Any]

# Smoothing leaves about one blended pixel among three at a boundary. In a label image there are
# only the corners and specks where three regions meet.
_MOST_BLENDED = 0.1


def is_flat_coloured(image: Pixels) -> bool:
    """Whether an (..., channels) image has regions of one value, with no shades between them.

    A pixel is a blend if it lies between its neighbours' values, and in no even block of 3 by 3.
    """
    from scipy import ndimage

    at_boundary, blended = (np.zeros(image.shape[:-1], bool) for _ in range(2))
    for channel in np.moveaxis(image, -1, 0):
        channel = channel.astype(np.float32) if channel.dtype == np.float16 else channel
        low, high = ndimage.minimum_filter(channel, 3), ndimage.maximum_filter(channel, 3)
        in_block = ndimage.maximum_filter(low == high, 3)
        at_boundary |= low != high
        blended |= (low < channel) & (channel < high) & ~in_block
    return bool(np.count_nonzero(blended) <= _MOST_BLENDED * np.count_nonzero(at_boundary))
