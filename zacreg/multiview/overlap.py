"""The overlaps that the scans' present poses predict."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Mask
from zacreg.multiview.scan import Coarse, moved

_PROBES = 128
HOPS_PER_SPACING = 8  # Scans that are many links apart have drifted, so they need not touch.


def predicted_overlaps(
    scans: Sequence[Coarse], poses: Floats, wanted: Mask, hops: Floats
) -> Floats:
    """The mean share of two scans that lies near the other, for the ``wanted`` pairs."""
    radii = np.array([scan.radius for scan in scans]) * np.linalg.norm(poses[:, 0, :-1], axis=1)
    middles, wanted = poses[:, :-1, -1], wanted | wanted.T

    def row(index: int) -> Floats:
        shares, apart = np.zeros(len(scans)), np.linalg.norm(middles - middles[index], axis=1)
        others = np.flatnonzero(wanted[index] & (apart < radii + radii[index]))
        relative = np.linalg.solve(poses[index], poses[others])
        partners = [scans[other] for other in others.tolist()]
        shares[others] = shares_near(scans[index], partners, relative, hops[index, others])
        return shares

    shares = np.array(each(row, range(len(scans))))
    return (shares + shares.T) / 2


def shares_near(scan: Coarse, others: Sequence[Coarse], poses: Floats, hops: Floats) -> Floats:
    """The share of each of m ``others`` that its pose, of (m, d + 1, d + 1), puts near ``scan``."""
    if not others:
        return np.zeros(0)
    probes = np.array([np.resize(x.sample[:_PROBES], (_PROBES, scan.dim)) for x in others])
    reach = scan.spacing * np.maximum(1, hops[:, None] / HOPS_PER_SPACING)
    near, squares = scan.tree.nearest(moved(poses, probes).reshape(-1, scan.dim), 1, reach.max())
    squares[near < 0] = np.inf
    return (squares.reshape(-1, _PROBES) < reach**2).mean(axis=1)
