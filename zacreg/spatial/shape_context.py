"""Shape contexts (Belongie, Malik and Puzicha 2002) in 2-D and 3-D, and their χ² cost."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.core.kernels import kernel

_RADII = np.geomspace(1 / 8, 2, 5)  # Outer edges of the rings, in mean distances.
_ANGLES = 12
_AZIMUTHS, _BANDS = 6, 4


def shape_contexts(points: Floats, *, invariant: bool = False) -> Floats:
    """For each point, the share of the others in each ring and direction.

    No shift or scaling changes them. With ``invariant`` no turn does either: angles are then
    measured from the direction away from the centroid.
    """
    count = len(points)
    offsets = points.T[:, None, :] - points.T[:, :, None]
    distances = np.sqrt(np.square(offsets).sum(0))
    mean = distances.sum() / max(count * (count - 1), 1)
    rings = sum(distances > radius * mean for radius in _RADII)
    outward = (points - points.mean(0)).T[:, :, None] if invariant else None
    sectors, sector_count = _sectors(offsets, distances, outward)
    cells = (np.arange(count)[:, None] * len(_RADII) + rings) * sector_count + sectors
    seen = (distances > 0) & (rings < len(_RADII))
    counts = np.bincount(cells[seen], minlength=count * len(_RADII) * sector_count)
    histograms = counts.reshape(count, -1)
    return histograms / np.maximum(histograms.sum(1, keepdims=True), 1)


def _sectors(offsets: Floats, distances: Floats, outward: Floats | None) -> tuple[np.ndarray, int]:
    """The direction bin of each offset, and the number of bins."""
    azimuths = np.arctan2(offsets[1], offsets[0])
    if len(offsets) == 2:
        if outward is not None:
            azimuths -= np.arctan2(outward[1], outward[0])
        return _around(azimuths, _ANGLES), _ANGLES
    if outward is None:
        bands = _band(offsets[2], distances, _BANDS)
        return bands * _AZIMUTHS + _around(azimuths, _AZIMUTHS), _BANDS * _AZIMUTHS
    # One direction fixes no azimuth in 3-D, so only the angle from it is kept.
    lengths = distances * np.linalg.norm(outward, axis=0)
    return _band((offsets * outward).sum(0), lengths, _ANGLES), _ANGLES


def _around(angles: Floats, count: int) -> np.ndarray:
    return np.floor(angles * (count / (2 * np.pi))).astype(np.int64) % count


def _band(heights: Floats, lengths: Floats, count: int) -> np.ndarray:
    """Bands of equal area on the sphere."""
    cosines = heights / np.where(lengths > 0, lengths, 1)
    return np.clip(((cosines + 1) * (count / 2)).astype(np.int64), 0, count - 1)


def shape_context_cost(src: Floats, dst: Floats, *, invariant: bool = False) -> Floats:
    """The (m, n) χ² statistic between the shape contexts of two sets, divided by its maximum."""
    cost = np.empty((len(src), len(dst)))
    first, second = (shape_contexts(x, invariant=invariant) for x in (src, dst))
    _chi_squared(first, second, cost)
    return cost / (cost.max() or 1)


@kernel
def _chi_squared(first: Floats, second: Floats, cost: Floats) -> None:
    for i in range(len(first)):
        for a in range(len(second)):
            total = 0.0
            for cell in range(first.shape[1]):
                x, y = first[i, cell], second[a, cell]
                total += (x - y) ** 2 / (x + y + 1e-300)
            cost[i, a] = total / 2
