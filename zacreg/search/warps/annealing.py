"""Soft one-to-one matching that sharpens as the warp loosens, from many starts at once.

It needs no exact partners, so it serves noisy sets and those that were sampled apart.
"""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats

_STEPS = 30
_BALANCINGS = 3
_FAR = 30.0  # In radii. Strays beyond it would swamp single precision.
_STIFFNESS = 1.5  # Above 1, because neighbouring soft matches repeat each other's errors.


def anneal(
    features: Floats,
    dst: Floats,
    density: Floats,
    starts: Floats,
    blurs: tuple[float, float],
    slack: float,
    pinned: int,
) -> Floats:
    """Where each of the (p, m, d) ``starts`` ends, as the blur goes from one value to the other.

    ``features`` span the displacements, with standard normal weights. ``slack`` is the odds
    against a point having a partner. The first ``pinned`` points of the two sets are pairs.
    """
    single, dim = np.float32, dst.shape[1]
    features, dst, starts = (np.clip(part, -_FAR, _FAR) for part in (features, dst, starts))
    # One product of these with the moved points gives all squared distances.
    lifted = np.vstack([2 * dst.T, -np.square(dst).sum(axis=1), -np.ones(len(dst))]).astype(single)
    targets = np.c_[dst, np.ones(len(dst))].astype(single)
    moved, columns = starts, np.ones((len(starts), len(dst), 1), single)
    ones, identity = np.ones((*starts.shape[:2], 1)), np.eye(features.shape[1])
    for blur in np.geomspace(*blurs, _STEPS):
        rows = np.dstack([moved, ones, np.square(moved).sum(axis=2)]) / (2 * blur**2)
        affinity = rows.astype(single) @ lifted
        np.exp(np.clip(affinity, -30, 0, out=affinity), out=affinity)
        clutter = (slack * (2 * np.pi * blur**2) ** (dim / 2) * density[:, None]).astype(single)
        for _ in range(_BALANCINGS):
            scaling = 1 / (affinity @ columns + single(slack))
            columns = 1 / (affinity.transpose(0, 2, 1) @ scaling + clutter)
        sums = affinity @ (columns * targets)
        sums = sums / (sums[:, :, -1:] + slack)
        sums[:, :pinned] = 5 * targets[:pinned]
        mass, pull = sums[:, :, -1:], sums[:, :, :-1]
        system = features.T @ (mass * features) + _STIFFNESS * blur**2 * identity
        moved = starts + features @ np.linalg.solve(system, features.T @ (pull - mass * starts))
    return moved
