"""Which pairs to register next, so that their number grows with n and not with n²."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.multiview.consensus import Consensus
from zacreg.multiview.graph import adjacency, blocks, hops_between
from zacreg.multiview.overlap import predicted_overlaps
from zacreg.multiview.scan import Scan

Pair = tuple[int, int]

_OPENING = 2  # Each scan is first tried with this many of those that look most like it.
_LEAST_OVERLAP = 0.25  # Predicted. With less, a pair seldom registers.
_ENOUGH_LINKS = 4


class Planner:
    """Hands out each pair once. A scan stops asking for partners after ``tries`` failures."""

    def __init__(self, scans: list[Scan], likeness: Floats, tries: int) -> None:
        self._scans, self._tries = scans, tries
        self._untried = ~np.eye(len(scans), dtype=bool)
        self._likeness = likeness
        self._asked: list[Pair] = []

    def opening(self) -> list[Pair]:
        alike = np.argsort(np.where(self._untried, -self._likeness, np.inf), axis=1, kind="stable")
        wishes = [(i, j) for i, row in enumerate(alike[:, :_OPENING].tolist()) for j in row]
        return [self._take(*pair) for pair in wishes if self._untried[pair]]

    def following(self, consensus: Consensus) -> list[Pair]:
        """The next round; none when the search is over."""
        linked = adjacency(len(self._scans), consensus.kept)
        failed = [asker for asker, partner in self._asked if not linked[asker, partner]]
        failures = np.bincount(failed, minlength=len(linked))
        return self._joining(consensus, failures) + self._closing(consensus, linked, failures)

    def _take(self, asker: int, partner: int) -> Pair:
        self._untried[asker, partner] = self._untried[partner, asker] = False
        self._asked.append((asker, partner))
        return max(asker, partner), min(asker, partner)

    def _joining(self, consensus: Consensus, failures: Ints) -> list[Pair]:
        """For each block but the largest, its most promising pair with a scan outside it.

        A block that hangs by one link goes on looking too, since that link may be wrong.
        """
        labels, pairs = blocks(len(failures), consensus.kept), []
        names, sizes = np.unique(labels, return_counts=True)
        for name in np.delete(names, sizes.argmax()):
            askers = np.flatnonzero((labels == name) & (failures < self._tries))
            allowed = self._untried[askers] & (labels != name)
            if allowed.any():
                promise = np.where(allowed, self._likeness[askers], -np.inf)
                row, partner = np.unravel_index(promise.argmax(), promise.shape)
                pairs.append(self._take(int(askers[row]), int(partner)))
        return pairs

    def _closing(self, consensus: Consensus, linked: Mask, failures: Ints) -> list[Pair]:
        """Pairs that overlap as the scans now lie: first those that close the longest loops."""
        hops = hops_between(linked)
        askers = 2 * failures < self._tries
        degrees = linked.sum(axis=1)
        wanted = self._untried & np.isfinite(hops) & askers[:, None]
        wanted &= (hops > 2) | (degrees < _ENOUGH_LINKS)[:, None]
        overlaps = predicted_overlaps(self._scans, consensus.poses, wanted, hops)
        wanted &= overlaps >= _LEAST_OVERLAP
        pairs = []
        while wanted.any():
            worth = overlaps * np.where(wanted, hops, 0)
            asker, partner = map(int, np.unravel_index(worth.argmax(), worth.shape))
            pairs.append(self._take(asker, partner))
            # Count on its success, so that one round does not close the same loop many times.
            shortcut = hops[:, asker, None] + 1 + hops[partner]
            hops = np.minimum(hops, np.minimum(shortcut, shortcut.T))
            degrees[[asker, partner]] += 1
            wanted[asker] = False
            wanted &= self._untried & ((hops > 2) | (degrees < _ENOUGH_LINKS)[:, None])
        return pairs
