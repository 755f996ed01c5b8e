"""The confidence in a warp, point by point."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.spatial.kdtree import KDTree

_NEIGHBOURS = 12
_STRAIN = 0.5  # In log length: a neighbourhood distorted so much is as likely wrong as right.
_AMPLE = 0.7  # The share with partners from which on a neighbourhood is beyond doubt.


def local_strains(before: Floats, after: Floats, near: Ints) -> Floats:
    """Return each point's mean |log stretch| to its (n, k) neighbours, less the common scale."""
    old, new = (np.square(x[near] - x[:, None]).sum(axis=2) for x in (before, after))
    stretches = np.log(np.divide(new + 1e-300, old, np.ones_like(new), where=old > 0)) / 2
    return np.abs(stretches - np.median(stretches)).mean(axis=1)


def local_confidence(before: Floats, after: Floats, partnered: Mask) -> Floats:
    """Rate each of (n, d) points from 0 to 1, by its neighbours' partners and their strain.

    It takes for granted that the warp as a whole is right.
    """
    near = KDTree(before).neighbours(_NEIGHBOURS)[0]
    strains = local_strains(before, after, near)
    around = np.c_[np.arange(len(before)), near[:, : _NEIGHBOURS // 2]]
    found = np.minimum(partnered[around].mean(axis=1) / _AMPLE, 1)
    return found / (1 + (strains[around].mean(axis=1) / _STRAIN) ** 2)


def lies_on(points: Floats, dst: Floats) -> Mask:
    """Mark the points that are within three of ``dst``'s spacings of it."""
    tree = KDTree(dst)
    return tree.nearest(points, 1)[1][:, 0] <= 9 * np.median(tree.neighbours(1)[1])
