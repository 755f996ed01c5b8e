"""The pattern in a set's density, as an image with its slow changes taken out."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats

# In cells.
_FINE = 1.2
_CLOSING = 13  # Gaps narrower than this are inside the set.


class Grid:
    """About ``count`` square or cubic cells over a box, none smaller than ``least``.

    Changes that are slower than a blur of ``broad`` cells are no part of a pattern.
    """

    def __init__(self, low: Floats, high: Floats, count: int, least: float, broad: float) -> None:
        self.broad = broad
        spans = np.maximum(high - low, 0.02 * np.max(high - low))
        self.cell = max(float(np.prod(spans) / count) ** (1 / len(spans)), least)
        self.shape = tuple(np.ceil(spans / self.cell).astype(int))
        self.low = (low + high - self.cell * np.array(self.shape)) / 2

    def pattern(self, points: Floats, *, outlined: bool = False) -> Floats:
        """Of unit length, so that the product of two is their correlation.

        Unless ``outlined``, the edge of the set is no part of it: it may be an image's frame.
        """
        from scipy import ndimage

        cells = np.floor((points - self.low) / self.cell)
        cells = cells[((cells >= 0) & (cells < self.shape)).all(axis=1)].astype(int)
        counts = np.bincount(
            np.ravel_multi_index(tuple(cells.T), self.shape), minlength=np.prod(self.shape)
        )
        counts = counts.reshape(self.shape).astype(np.float32)
        inside = ndimage.minimum_filter(ndimage.maximum_filter(counts > 0, _CLOSING), _CLOSING)
        inside = (inside | outlined).astype(np.float32)

        def density(blur: float) -> Floats:
            total, area = (
                ndimage.gaussian_filter(image, blur, truncate=2.5) for image in (counts, inside)
            )
            return np.sqrt(total / (area + 1e-6))  # The root evens out the noise of counting.

        pattern = density(_FINE) - density(self.broad)
        pattern = inside * (pattern - (pattern * inside).sum() / (inside.sum() + 1e-6))
        return pattern / (np.linalg.norm(pattern) + 1e-30)
