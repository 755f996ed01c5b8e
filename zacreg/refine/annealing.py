"""Soft one-to-one matching that sharpens as the warp loosens, from many starts at once.

This is robust point matching (Chui and Rangarajan 2003). It needs no exact partners, so it serves
noisy sets and those that were sampled apart.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.refine.matchings import Matchings, Pairing

_STEPS = 30
_BALANCINGS = 3
_FAR = 30.0  # In radii. Strays beyond it would swamp single precision.
_STIFFNESS = 1.5  # Above 1, because neighbouring soft matches repeat each other's errors.


@dataclass(frozen=True)
class Cooling:
    """How an annealing starts, and the warp that it expects. Lengths are in radii."""

    blur: float
    slack: float
    width: float
    bend: float


# A strong bend of sets that match almost fully; a gentle, local one amid clutter.
COOLINGS = (
    Cooling(blur=0.5, slack=0.03, width=1.1, bend=0.3),
    Cooling(blur=0.25, slack=0.3, width=0.7, bend=0.12),
)


def reheated(matchings: Matchings, moved: Floats) -> list[Pairing]:
    """For each cooling, a matching from points that are already roughly in place."""
    return [cooled(matchings, moved[None], cooling)[0] for cooling in COOLINGS]


def cooled(matchings: Matchings, starts: Floats, cooling: Cooling) -> list[Pairing]:
    src, dst = matchings.src, matchings.dst
    bends = cooling.bend * matchings.regressor.basis(cooling.width).leading(24)
    features = np.c_[np.ones(len(src)), 0.3 * src.points, bends]
    blurs = cooling.blur, min(0.4 * dst.spacing, cooling.blur / 2)
    density, pinned = matchings.density, matchings.pinned
    ends = _anneal(features, dst.points, density, starts, blurs, cooling.slack, pinned)
    return [matchings.around(end, blurs[1]) for end in ends]


def _anneal(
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
