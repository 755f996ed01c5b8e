"""The boundaries of regions, by marching squares and cubes (Lorensen and Cline 1987)."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.pictures.extra import library

_BLUR, _REACH = 1.0, 4  # Pixels: enough to take the stairs out of a slanted side.
_FIRMNESS = 0.05  # The least by which a pixel stays on its own side of one half.


def level_set(shades: Floats, level: float) -> Floats:
    """(n, d) array indices at which (h, w) or (d, h, w) ``shades`` cross ``level``.

    In 2-D they are in order along each curve. The picture's frame is no boundary.
    """
    measure = library("skimage.measure")
    if not shades.min() < level < shades.max():
        return np.empty((0, shades.ndim))
    if shades.ndim == 3:
        return measure.marching_cubes(shades, level, allow_degenerate=False)[0].astype(float)
    curves = measure.find_contours(shades, level)
    opened = (curve[:-1] if (curve[0] == curve[-1]).all() else curve for curve in curves)
    return np.vstack([np.empty((0, 2)), *opened])


def boundaries(labels: Ints) -> Floats:
    """(n, d) array indices: a point between every two neighbouring pixels whose labels differ.

    ``labels`` count from 0. A point lies where its region, blurred, falls to one half. No pixel may
    change sides by that, so specks and thin lines keep their outlines.
    """
    from scipy import ndimage

    background, found = np.bincount(labels.ravel()).argmax(), [np.empty((0, labels.ndim))]
    for label, box in enumerate(ndimage.find_objects(labels + 1)):
        if label == background or box is None:  # Its boundaries are all those of others.
            continue
        window = tuple(slice(max(side.start - _REACH, 0), side.stop + _REACH) for side in box)
        inside = labels[window] == label
        shades = ndimage.gaussian_filter(inside.astype(np.float32), _BLUR) - 0.5
        shades = np.where(inside, shades.clip(_FIRMNESS), shades.clip(max=-_FIRMNESS))
        found.append(level_set(shades, 0) + [side.start for side in window])
    points = np.vstack(found)
    # Two regions that touch both gave a point between the same two pixels.
    between = (np.floor(points) + np.ceil(points)).astype(int)
    keys = np.ravel_multi_index(tuple(between.T), [2 * side for side in labels.shape])
    return points[np.sort(np.unique(keys, return_index=True)[1])]
