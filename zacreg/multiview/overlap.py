"""The overlaps that the scans' present poses predict."""

from __future__ import annotations

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Mask
from zacreg.multiview.scan import Scan, moved

_PROBES = 128
_HOPS_PER_SPACING = 8  # Scans that are many links apart have drifted, so they need not touch.


def predicted_overlaps(scans: list[Scan], poses: Floats, wanted: Mask, hops: Floats) -> Floats:
    """The mean share of two scans that lies near the other, for the ``wanted`` pairs."""
    probes = np.array([np.resize(scan.sample, (_PROBES, scan.dim)) for scan in scans])
    radii = np.array([scan.radius for scan in scans]) * np.linalg.norm(poses[:, 0, :-1], axis=1)
    middles, wanted = poses[:, :-1, -1], wanted | wanted.T

    def shares_near(index: int) -> Floats:
        scan, shares = scans[index], np.zeros(len(scans))
        apart = np.linalg.norm(middles - middles[index], axis=1)
        others = np.flatnonzero(wanted[index] & (apart < radii + radii[index]))
        if len(others):
            reach = scan.spacing * np.maximum(1, hops[index, others, None] / _HOPS_PER_SPACING)
            places = moved(np.linalg.solve(poses[index], poses[others]), probes[others])
            near, squares = scan.tree.nearest(places.reshape(-1, scan.dim), 1, reach.max())
            squares[near < 0] = np.inf
            shares[others] = (squares.reshape(-1, _PROBES) < reach**2).mean(axis=1)
        return shares

    shares = np.array(each(shares_near, range(len(scans))))
    return (shares + shares.T) / 2
