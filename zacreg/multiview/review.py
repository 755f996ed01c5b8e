"""A second opinion on groups that were joined by little overlap, or against other links.

Loops cannot expose a wrong link that is the only one, nor several that err alike because their
scans show the same thing. So the scan at each end is registered afresh against the scans around
the other end, merged: a chance fit to one scan seldom survives the sight of its surroundings.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints
from zacreg.multiview.consensus import Consensus, Join, allowed_gap
from zacreg.multiview.graph import adjacency, hops_between
from zacreg.multiview.links import Link
from zacreg.multiview.overlap import predicted_overlaps
from zacreg.multiview.scan import Scan, moved
from zacreg.registrar import Registrar

Opinion = Literal["upheld", "doubtful", "wrong"]

_AMPLE_OVERLAP = 0.5
_NEAR = 2  # Links. Scans further apart have drifted, and would blur the merged surface.
_MOST_MERGED = 5


class Review:
    """The opinions so far, by link. Links that need none have none."""

    def __init__(self, scans: list[Scan], registrar: Registrar) -> None:
        self._scans, self._registrar = scans, registrar
        self.opinions: dict[Link, Opinion] = {}

    def finds_fault(self, consensus: Consensus, poses: Floats) -> bool:
        """Look at the weak joins that are new, and say whether any is wrong."""
        disputed = {end for link in consensus.outvoted for end in (link.src, link.dst)}
        weak = [
            join
            for join in consensus.joins
            if not any(link in self.opinions for link in join.links)
            and (
                max(link.overlap for link in join.links) < _AMPLE_OVERLAP
                or disputed & {join.leader.src, join.leader.dst}
            )
        ]
        if not weak:
            return False
        hops = hops_between(adjacency(len(poses), consensus.kept))
        overlaps = predicted_overlaps(self._scans, poses, hops <= _NEAR + 1, hops)

        def opinion(join: Join) -> Opinion | None:
            src, dst = join.leader.src, join.leader.dst
            found: list[Opinion] = []
            for index, end, side in ((src, dst, join.dst_side), (dst, src, join.src_side)):
                near = side[(hops[end, side] <= _NEAR) & (overlaps[index, side] > 0)]
                if len(near) > 1 and "upheld" not in found:
                    others = near[np.argsort(-overlaps[index, near], kind="stable")[:_MOST_MERGED]]
                    found.append(self._against(index, others, poses))
            # A firm yes at one end settles it; a weak one does not make up for a no at the other.
            return min(found, key=("upheld", "wrong", "doubtful").index, default=None)

        opinions = each(opinion, weak)
        for join, found in zip(weak, opinions, strict=True):
            if found:
                self.opinions |= dict.fromkeys(join.links, found)
        return "wrong" in opinions

    def _against(self, index: int, others: Ints, poses: Floats) -> Opinion:
        scans, scan = self._scans, self._scans[index]
        into_scan = np.linalg.solve(poses[index], poses[others])
        merged = [
            moved(pose, scans[other].prepared.points * scans[other].prepared.size)
            for pose, other in zip(into_scan, others, strict=True)
        ]
        result = self._registrar.register(scan.prepared, np.vstack(merged))
        shifts = result.transform(scan.sample + scan.centre) - scan.sample
        if np.linalg.norm(shifts, axis=1).mean() > allowed_gap(scan.spacing, 2 * _NEAR):
            return "wrong"
        return "upheld" if result.trusted else "doubtful"
