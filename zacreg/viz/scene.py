"""What every picture shares: colours, the point of view and the framing."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats

# Told apart with any common colour blindness.
SRC_COLOUR, DST_COLOUR = "#e8710a", "#1a6fc4"

_FURTHEST_APART = 4


def box(points: Floats) -> tuple[Floats, Floats]:
    """The corners of the bounding box, without strays that would shrink the rest to a dot."""
    low, high = np.quantile(points, [0.02, 0.98], axis=0)
    reach = 0.6 * (high - low).max() or np.inf
    near = points[((points >= low - reach) & (points <= high + reach)).all(axis=1)]
    return near.min(axis=0), near.max(axis=0)


def centre_and_size(points: Floats) -> tuple[Floats, float]:
    low, high = box(points)
    return (low + high) / 2, float((high - low).max()) or 1.0


def brought_near(src: Floats, dst: Floats) -> tuple[Floats, bool]:
    """``src``, put beside ``dst`` if one picture could not show both; and whether it was."""
    (src_centre, src_size), (dst_centre, dst_size) = centre_and_size(src), centre_and_size(dst)
    smaller, larger = sorted([src_size, dst_size])
    alike = larger < _FURTHEST_APART**2 * smaller
    if alike and np.linalg.norm(src_centre - dst_centre) < _FURTHEST_APART * larger:
        return src, False
    scale = 1.0 if alike else dst_size / src_size
    aside = (scale * src_size + dst_size) / 2 * viewpoint(dst)[0]
    return (src - src_centre) * scale + dst_centre - aside, True


def viewpoint(points: Floats) -> Floats:
    """Rows that point right, up and, in 3-D, at a viewer who faces the points' broadest side."""
    if points.shape[1] == 2:
        return np.eye(2)
    low, high = box(points)
    facing = np.linalg.eigh(np.cov(points.clip(low, high).T))[1][:, 0]
    main = np.abs(facing).argmax()
    facing *= np.sign(facing[main])
    right = np.cross([0, 1, 0] if main == 2 else [0, 0, 1], facing)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(facing, right), facing])
