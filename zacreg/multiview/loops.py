"""The keyframes of a sequence, and which of them may show the same place."""

from __future__ import annotations

from collections.abc import Container

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from zacreg.core.arrays import Floats, Ints
from zacreg.core.memo import lazy
from zacreg.multiview.consensus import allowed_gap
from zacreg.multiview.links import Link, Pair
from zacreg.multiview.overlap import HOPS_PER_SPACING, shares_near
from zacreg.multiview.ranking import Likeness
from zacreg.multiview.scan import Coarse

_STRIDE = 0.35  # In radii: how far a frame's middle may move before it becomes a keyframe.
_REACH = 2.5  # In the usual steps between keyframes. Bare ground overlaps from much further off.
_NEAREST = 24  # Keyframes whose overlap with each is predicted.
_AMPLE = 0.5  # Of the usual overlap of successive keyframes: with less, a pair adds little.


class Keyframes:
    """A new one is taken when the view has changed, so a halt adds none, and no drift."""

    def __init__(self, frames: dict[int, Coarse], labels: Ints, poses: Floats) -> None:
        self._frames = frames
        self.chain: list[Pair] = []
        """Each keyframe with the one before it in its group."""
        lasts, latest, keys = {labels[index]: index for index in frames}, dict[int, int](), []
        for index, frame in frames.items():
            key = latest.get(group := labels[index], index)
            stride = _STRIDE * np.median(np.linalg.norm(frame.sample, axis=1))
            if index in (key, lasts[group]) or _between(poses, index, key) > stride:
                self.chain += [(index, key)] * (index != key)
                latest[group] = index
                keys.append(index)
        self._keys = np.array(keys)
        overlaps = [self._overlaps(b, np.array([a]), poses, np.ones(1))[0] for a, b in self.chain]
        steps = [_between(poses, *pair) for pair in self.chain]
        self._ample = _AMPLE * float(np.median(overlaps or [1]))
        self._reach = _REACH * float(np.median(steps or [0]))

    def candidates(
        self, labels: Ints, poses: Floats, kept: list[Link], tried: Container[Pair]
    ) -> dict[Pair, float]:
        """At most one partner for each keyframe, with the fewest steps between the two so far.

        It is the one that closes the longest loop where they now lie. Failing that, it is the one
        that looks most alike, among those that drift or a break could have taken elsewhere.
        """
        keys, graph = self._keys, self._graph(kept)
        middles, found = poses[keys, :-1, -1], dict[Pair, float]()
        largest = np.bincount(labels).argmax()
        for place, key in enumerate(keys.tolist()):
            hops, frame = dijkstra(graph, False, place, unweighted=True), self._frames[key]
            apart = np.linalg.norm(middles - middles[place], axis=1)
            pairs = (_ordered(key, other) for other in keys.tolist())
            free = np.array([x not in tried and x not in found for x in pairs]) & (hops > 0)
            behind = free & np.isfinite(hops) & (keys < key)
            drift = frame.spacing * hops / HOPS_PER_SPACING
            near = np.flatnonzero(behind & (apart <= self._reach + drift))
            near = near[np.argsort(apart[near], kind="stable")[:_NEAREST]]
            overlaps = self._overlaps(key, keys[near], poses, hops[near])
            worth = np.zeros(len(keys))
            worth[near] = np.where(overlaps >= self._ample, overlaps * hops[near], 0)
            adrift = behind & (hops > HOPS_PER_SPACING) & (apart < allowed_gap(frame.spacing, hops))
            unseen = free & np.isinf(hops) & (labels[key] != largest)
            if unseen.any() or (adrift.any() and not worth[hops > HOPS_PER_SPACING].any()):
                likeness = self._likeness.of(place)
                worth = np.where(adrift | unseen, likeness, 0)
            if worth.any():
                found[_ordered(key, int(keys[worth.argmax()]))] = float(hops[worth.argmax()])
        return found

    @lazy
    def _likeness(self) -> Likeness:
        return Likeness([self._frames[key] for key in self._keys])

    def _graph(self, kept: list[Link]) -> coo_array:
        places = {key: place for place, key in enumerate(self._keys.tolist())}
        pairs = self.chain + [(x.src, x.dst) for x in kept if x.src in places and x.dst in places]
        ends = np.array([[places[end] for end in pair] for pair in pairs], np.int32).reshape(-1, 2)
        return coo_array((np.ones(len(ends)), tuple(ends.T)), (len(places),) * 2).tocsr()

    def _overlaps(self, key: int, others: Ints, poses: Floats, hops: Floats) -> Floats:
        frames = [self._frames[other] for other in others]
        return shares_near(
            self._frames[key], frames, np.linalg.solve(poses[key], poses[others]), hops
        )


def _between(poses: Floats, first: int, second: int) -> float:
    """The distance between two frames' middles, in the first's units."""
    return float(np.linalg.norm(np.linalg.solve(poses[first], poses[second])[:-1, -1]))


def _ordered(first: int, second: int) -> Pair:
    return max(first, second), min(first, second)
