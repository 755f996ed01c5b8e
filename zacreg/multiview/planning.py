"""Which pairs to register next, so that their number grows with n and not with n²."""

from __future__ import annotations

import numpy as np

from zacreg.arrays import Floats, Ints, Mask
from zacreg.compute import each
from zacreg.multiview.consensus import Consensus
from zacreg.multiview.links import Link
from zacreg.multiview.scan import Scan, moved

Pair = tuple[int, int]

_OPENING = 2  # Each scan is first tried with this many of those that look most like it.
_LEAST_OVERLAP = 0.25  # Predicted. With less, a pair seldom registers.
_ENOUGH_LINKS = 4
_PROBES = 128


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
        linked = np.zeros_like(self._untried)
        for link in consensus.kept:
            linked[link.src, link.dst] = linked[link.dst, link.src] = True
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
        from scipy.sparse.csgraph import shortest_path

        hops = shortest_path(linked, unweighted=True)
        askers = 2 * failures < self._tries
        degrees = linked.sum(axis=1)
        wanted = self._untried & np.isfinite(hops) & askers[:, None]
        wanted &= (hops > 2) | (degrees < _ENOUGH_LINKS)[:, None]
        overlaps = self._overlaps(consensus.poses, wanted | wanted.T, hops)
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

    def _overlaps(self, poses: Floats, wanted: Mask, hops: Floats) -> Floats:
        """The mean share of two scans that lies near the other, for the ``wanted`` pairs."""
        scans = self._scans
        probes = np.array([np.resize(scan.sample, (_PROBES, scan.dim)) for scan in scans])
        radii = np.array([scan.radius for scan in scans]) * np.linalg.norm(poses[:, 0, :-1], axis=1)
        middles = poses[:, :-1, -1]

        def shares_near(index: int) -> Floats:
            scan, shares = scans[index], np.zeros(len(scans))
            apart = np.linalg.norm(middles - middles[index], axis=1)
            others = np.flatnonzero(wanted[index] & (apart < radii + radii[index]))
            if len(others):
                # Scans that are many links apart have drifted, so they need not touch.
                reach = scan.spacing * np.maximum(1, hops[index, others, None] / 8)
                places = moved(np.linalg.solve(poses[index], poses[others]), probes[others])
                squares = scan.tree.nearest(places.reshape(-1, scan.dim), 1, 1.01 * reach.max())[1]
                shares[others] = (squares.reshape(-1, _PROBES) < reach**2).mean(axis=1)
            return shares

        shares = np.array(each(shares_near, range(len(scans))))
        return (shares + shares.T) / 2


def blocks(count: int, links: list[Link]) -> Ints:
    """A label for each scan, shared by those that stay connected if any one link is cut."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Walked depth first, with each link made one-way, just such scans can reach each other.
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for link in links:
        neighbours[link.src].add(link.dst)
        neighbours[link.dst].add(link.src)
    seen, ways = set(), [(scan, scan) for scan in range(count)]
    for start in range(count):
        path = [start]
        while path:
            seen.add(here := path[-1])
            if not neighbours[here]:
                path.pop()
                continue
            there = neighbours[here].pop()
            neighbours[there].remove(here)
            ways.append((here, there))
            if there not in seen:
                path.append(there)
    graph = coo_array((np.ones(len(ways)), tuple(np.transpose(ways))), (count, count))
    return connected_components(graph, connection="strong")[1]
