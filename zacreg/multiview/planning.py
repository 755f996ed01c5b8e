"""Which pairs to register next, so that their number grows with n and not with n²."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.multiview.consensus import BEYOND_DOUBT, Bar, Consensus
from zacreg.multiview.graph import adjacency, blocks, hops_between
from zacreg.multiview.links import SURE, Link, Pair
from zacreg.multiview.overlap import predicted_overlaps
from zacreg.multiview.scan import Scan

_OPENING = 2  # Each scan is first tried with this many of those that look most like it.
_LEAST_OVERLAP = 0.12  # Predicted. With less, a pair seldom registers.
_ENOUGH_LINKS = 4
_LEAD = 4.0  # In the standard deviations of likeness.
_FAINT = 0.3  # From a scan's usual likeness to its best. Only a group that is apart tries less.
_FAILURES_PER_PAIR = 5  # After so many, a part asks for one more pair in each round.


class Planner:
    """Hands out each pair once a pass. A scan stops asking for partners after some failures."""

    def __init__(self, scans: list[Scan], likeness: Floats) -> None:
        self._scans, self._again = scans, False
        self._untried = ~np.eye(len(scans), dtype=bool)
        self._likeness, usual = likeness, np.median(likeness, axis=1, keepdims=True)
        self._faint = usual + _FAINT * (likeness.max(axis=1, keepdims=True) - usual)
        self._asked: list[Pair] = []

    def opening(self) -> list[Pair]:
        alike = np.argsort(np.where(self._untried, -self._likeness, np.inf), axis=1, kind="stable")
        wishes = [(i, j) for i, row in enumerate(alike[:, :_OPENING].tolist()) for j in row]
        return [self._take(*pair) for pair in wishes if self._untried[pair]]

    def following(self, links: list[Link], refused: list[Link], tries: int) -> list[Pair]:
        """The next round; none when the pass is over."""
        likely, sure = self._votes(links, refused)
        linked = adjacency(len(self._scans), sure.kept)
        failed = [asker for asker, partner in self._asked if not linked[asker, partner]]
        failures = np.bincount(failed, minlength=len(linked))
        promise = self._likeness + _LEAD * _leads(links, linked, sure.labels)
        pairs = self._joining(sure.labels, promise, failures, tries)
        if not self._again:
            # A block that hangs by one link goes on looking too, since that link may be wrong.
            promise[promise < self._faint] = -np.inf
            pairs += self._joining(blocks(len(linked), sure.kept), promise, failures, tries)
        return pairs + self._closing(likely, 2 * failures < tries)

    def start_over(self, links: list[Link], refused: list[Link]) -> None:
        """Let the groups that no sure link joins try each other again."""
        self._asked, self._again = [], True
        labels = self._votes(links, refused)[1].labels
        self._untried = labels[:, None] != labels

    def _votes(self, links: list[Link], refused: list[Link]) -> tuple[Consensus, Consensus]:
        """How the scans are likeliest to lie, and how much of that is sure."""
        size = len(self._scans), self._scans[0].dim
        likely = Consensus(*size, links)
        bar = Bar(BEYOND_DOUBT, BEYOND_DOUBT)  # While pairs are cheap, any doubt is worth more.
        if self._again:
            bar = Bar(*np.maximum(likely.bar(refused)[:2], SURE))
        return likely, Consensus(*size, links, bar)

    def _take(self, asker: int, partner: int) -> Pair:
        self._untried[asker, partner] = self._untried[partner, asker] = False
        self._asked.append((asker, partner))
        return max(asker, partner), min(asker, partner)

    def _joining(self, labels: Ints, promises: Floats, failures: Ints, tries: int) -> list[Pair]:
        """For each part but the largest, its most promising pairs with scans outside it."""
        pairs = []
        names, sizes = np.unique(labels, return_counts=True)
        for name in np.delete(names, sizes.argmax()):
            members = np.flatnonzero(labels == name)
            # A part's best pairs are among the first, however many scans it has to try with.
            failed, most = failures[members].sum(), tries * np.sqrt(len(members))
            if failed >= most and tries < len(labels):
                continue
            askers = members[failures[members] < tries]
            promise = np.where(self._untried[askers] & (labels != name), promises[askers], -np.inf)
            for _ in range(min(1 + failed // _FAILURES_PER_PAIR, np.isfinite(promise).sum())):
                row, partner = np.unravel_index(promise.argmax(), promise.shape)
                promise[row, partner] = -np.inf
                pairs.append(self._take(int(askers[row]), int(partner)))
        return pairs

    def _closing(self, consensus: Consensus, askers: Mask) -> list[Pair]:
        """Pairs that overlap as the scans now lie: first those that close the longest loops."""
        linked = adjacency(len(self._scans), consensus.kept)
        hops = hops_between(linked)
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


def _leads(links: list[Link], linked: Mask, labels: Ints) -> Floats:
    """(n, n), up to 1: if a lone link between groups is right, its ends' neighbours overlap too."""
    across = np.zeros(linked.shape)
    for link in links:
        if labels[link.src] != labels[link.dst]:
            across[link.src, link.dst] += link.weight / SURE
    near = linked + 2 * np.eye(len(linked))
    return np.minimum(near @ (across + across.T) @ near / 2, 1)
