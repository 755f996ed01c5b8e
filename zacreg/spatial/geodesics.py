"""Shortest paths over a graph of surface points: Dijkstra's method, and farthest-point samples."""

from __future__ import annotations

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel


class PathGraph:
    """An undirected graph of ``count`` points, from (e, 2) ``edges`` and their (e,) ``lengths``."""

    def __init__(self, count: int, edges: Ints, lengths: Floats) -> None:
        self.count, self.edges = count, edges
        ends = np.concatenate([edges, edges[:, ::-1]]).astype(np.int64)
        order = np.argsort(ends[:, 0], kind="stable")
        starts = np.searchsorted(ends[order, 0], np.arange(count + 1))
        self._lists = starts, ends[order, 1], np.tile(lengths, 2)[order]

    def distances(self, sources: Ints) -> Floats:
        """The (sources, count) lengths of the shortest paths."""
        return np.array(each(lambda source: self.cells(np.array([source]))[1], list(sources)))

    def cells(self, sources: Ints) -> tuple[Ints, Floats]:
        """For each point, which of the ``sources`` is nearest along the graph, and how far."""
        return self._spread(sources.astype(np.int64), len(sources))[:2]

    def farthest_first(self, first: int, count: int) -> tuple[Ints, Floats]:
        """Points each as far as can be from those before, and the radius each prefix covers."""
        order = np.full(min(count, self.count), first, np.int64)
        return order, self._spread(order, 1)[2]

    def _spread(self, sources: Ints, given: int) -> tuple[Ints, Floats, Floats]:
        owners, distances = np.zeros(self.count, np.int64), np.full(self.count, np.inf)
        radii, room = np.zeros(len(sources)), len(self._lists[1]) + 2
        heap = np.empty(room), np.empty(room, np.int64)
        _dijkstra(*self._lists, sources, given, *heap, owners, distances, radii)
        return owners, distances, radii


@kernel
def _dijkstra(
    starts: Ints,
    neighbours: Ints,
    lengths: Floats,
    sources: Ints,
    given: int,
    keys: Floats,
    queued: Ints,
    owners: Ints,
    distances: Floats,
    radii: Floats,
) -> None:
    """Spread from each source as far as it is the nearest. After ``given``, sources are chosen.

    starts (n + 1,) index neighbours and lengths (2e,); keys and queued (2e + 2,) are a binary heap;
    owners and distances are (n,); sources and radii (s,).
    """
    for turn in range(len(sources)):
        source, size = sources[turn], 1
        keys[1], queued[1], distances[source], owners[source] = 0.0, source, 0.0, turn
        while size:
            reached, point, key, last = keys[1], queued[1], keys[size], queued[size]
            size, at = size - 1, 1
            while 2 * at <= size:
                child = 2 * at + (keys[2 * at + 1] < keys[2 * at])
                if keys[child] >= key:
                    break
                keys[at], queued[at], at = keys[child], queued[child], child
            keys[at], queued[at] = key, last
            if reached > distances[point]:
                continue
            for slot in range(starts[point], starts[point + 1]):
                other, length = neighbours[slot], reached + lengths[slot]
                if length < distances[other]:
                    distances[other], owners[other], size = length, turn, size + 1
                    at = size
                    while at > 1 and keys[at // 2] > length:
                        keys[at], queued[at], at = keys[at // 2], queued[at // 2], at // 2
                    keys[at], queued[at] = length, other
        if turn + 1 >= given:
            farthest, radius = 0, 0.0
            for point in range(len(distances)):
                if distances[point] > radius:
                    farthest, radius = point, distances[point]
            radii[turn] = radius
            if turn + 1 < len(sources):
                sources[turn + 1] = farthest
