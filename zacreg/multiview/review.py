"""Joins that the other scans contradict.

Loops cannot expose a wrong link that is the only one, nor several that err alike because their
scans show the same thing. But a group in the wrong place stands where other scans saw empty
space, or among points that are not its partners. A join is refused if that costs more than the
links that would be lost.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Mask
from zacreg.core.memo import lazy
from zacreg.multiview.adjustment import closed
from zacreg.multiview.consensus import Bar, Consensus, Join
from zacreg.multiview.graph import adjacency, blocks, hops_between
from zacreg.multiview.links import Link
from zacreg.multiview.scan import Scan, moved

_PROBES = 256
_NATS = 30.0  # For a whole scan that another contradicts.
_MOST_NATS = 10.0  # From one scan, whose viewpoint may have been misjudged.
_CREDIT, _LEAST_SHARED = 2.0, 0.15  # Nats for a whole scan that lies on another, past this share.
_TOLERATED, _FLOOR = 2.5, 0.06  # Times the share that sure links have, and at least this.
_SUREST_LINK = 12.0  # Nats. Two things may be the same thing, and stand in different places.
_SUSPECTS = 4  # Joins that are tried without, in each round.
_SUREST = 30  # Links that tell what share is usual.


@dataclass(frozen=True, eq=False)
class _State:
    consensus: Consensus
    costs: Floats
    refused: list[list[Link]]

    @property
    def worth(self) -> float:
        return sum(self._weights.values()) - float(self.costs.sum())

    def gain_from_cutting(self, join: Join) -> float:
        """In worth, if the scans on its two sides were to stay apart."""
        side: Mask = self._hops[join.leader.src] < self._hops[join.leader.dst]
        lost = sum(weight for x, weight in self._weights.items() if side[x.src] != side[x.dst])
        return float(self.costs[side[:, None] != side].sum()) - lost

    @lazy
    def _weights(self) -> dict[Link, float]:
        """A loop that closes is evidence too, and surer than a guess at a viewpoint."""
        block = blocks(len(self.costs), kept := self.consensus.kept)
        return {x: min(x.weight, _SUREST_LINK) * (1 + (block[x.src] == block[x.dst])) for x in kept}

    @lazy
    def _hops(self) -> Floats:
        leaders = [join.leader for join in self.consensus.joins]
        return hops_between(adjacency(len(self.costs), leaders))


class Review:
    def __init__(self, scans: list[Scan], basis: Callable[[int, bool], Floats]) -> None:
        self._scans, self._basis = scans, basis
        self._probes = np.array([np.resize(scan.sample, (_PROBES, scan.dim)) for scan in scans])
        self._noise = self._tolerated = 0.0

    def refused(self, links: list[Link]) -> list[Link]:
        """The links without which the scans agree best."""
        if not (kept := Consensus(len(self._scans), self._scans[0].dim, links).kept):
            return []
        self._calibrate(sorted(kept, key=lambda link: -link.weight)[:_SUREST])
        state = self._without(links, [])
        while state.consensus.joins:
            gains = {join: state.gain_from_cutting(join) for join in state.consensus.joins}
            suspects = sorted(gains, key=lambda join: -gains[join])[:_SUSPECTS]
            trials = [self._without(links, [*state.refused, join.links]) for join in suspects]
            best = max(trials, key=lambda trial: trial.worth)
            if best.worth > state.worth:
                state = best
            elif gains[suspects[0]] > 0:  # Another wrong link takes its place, and goes next.
                state = trials[0]
            else:
                break
        # Some were blamed for the faults of others, which are gone now.
        for pardoned in sorted(state.refused, key=_weight, reverse=True)[:_SUSPECTS]:
            trial = self._without(links, [x for x in state.refused if x is not pardoned])
            state = max(state, trial, key=lambda other: other.worth)
        return [link for group in state.refused for link in group]

    def _without(self, links: list[Link], refused: list[list[Link]]) -> _State:
        gone = {link for group in refused for link in group}
        left = [link for link in links if link not in gone]
        consensus = Consensus(
            len(self._scans), self._scans[0].dim, left, Bar(margin=0)
        )  # Ties too.
        return _State(consensus, self._costs(consensus), refused)

    def _calibrate(self, sure: list[Link]) -> None:
        """Scanners move, and sets have clutter: even right links meet some contradiction."""
        self._noise = float(np.median([link.noise / link.spacing for link in sure]))
        against, met = np.hstack(
            [self._tally(link.dst, moved(link.pose, self._probes[link.src])[None]) for link in sure]
        )
        usual = float(np.median(against / (met + 1)))
        self._tolerated = min(_TOLERATED * usual + _FLOOR, (1 + usual) / 2)

    def _costs(self, consensus: Consensus) -> Floats:
        """(n, n), in nats: how much each scan denies, or bears out, the others of its group."""
        poses, labels = closed(consensus, self._basis), consensus.labels
        radii, middles = np.array([scan.radius for scan in self._scans]), poses[:, :-1, -1]
        reaches = 2 * radii * np.linalg.norm(poses[:, 0, :-1], axis=1)

        def by_scan(index: int) -> Floats:
            costs, others = np.zeros(len(poses)), labels == labels[index]
            # Scans that lie far apart cannot have seen each other's place.
            others &= np.linalg.norm(middles - middles[index], axis=1) < reaches + reaches[index]
            others[index] = False
            places = moved(np.linalg.solve(poses[index], poses[others]), self._probes[others])
            against, met = self._tally(index, places)
            expected = self._tolerated * met
            excess = np.maximum(against - expected - np.sqrt(expected) - 2, 0) * (_NATS / _PROBES)
            shared = np.clip((met - against) / _PROBES - _LEAST_SHARED, 0, 0.3)
            costs[others] = excess / (1 + excess.sum() / _MOST_NATS) - _CREDIT * shared * (
                excess == 0
            )
            return costs

        return np.array(each(by_scan, range(len(poses))))

    def _tally(self, index: int, places: Floats) -> tuple[Floats, Floats]:
        """Of each row of (m, probes, d) places: how many a scan denies, and judges."""
        scan = self._scans[index]
        squares = scan.tree.nearest(places.reshape(-1, scan.dim), 1, 1.5 * scan.spacing)[1]
        gaps = np.sqrt(squares).reshape(places.shape[:2]) / scan.spacing
        if scan.thinned:
            on = gaps < 1.5 - 1e-9
            sides = scan.sides(places) * ~on
            # With as much in front as behind, its viewpoint was probably put on the wrong side.
            against = (sides < 0) & (len(places) == 1 or sides.sum() > 0)
        else:
            on = gaps <= 3 * self._noise + 1e-6
            against = ~on & (gaps < 0.5)
        return against.sum(axis=1), (against | on).sum(axis=1)


def _weight(links: Iterable[Link]) -> float:
    return sum(link.weight for link in links)
