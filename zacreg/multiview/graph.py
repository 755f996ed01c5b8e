"""Questions about which scans are linked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.multiview.links import Link


class Ends(Protocol):
    @property
    def src(self) -> int: ...
    @property
    def dst(self) -> int: ...


def adjacency(count: int, links: list[Link]) -> Mask:
    linked = np.zeros((count, count), bool)
    for link in links:
        linked[link.src, link.dst] = linked[link.dst, link.src] = True
    return linked


def hops_between(linked: Mask) -> Floats:
    """The fewest links from each scan to each other; inf between groups."""
    return shortest_path(linked, unweighted=True)


def spanned(count: int, dim: int, links: list[Link]) -> tuple[Ints, Floats]:
    """Each scan's group, named by its first scan; and its pose there, by the fewest links."""
    onward: list[list[tuple[int, Floats]]] = [[] for _ in range(count)]
    for link in links:
        onward[link.dst].append((link.src, link.pose))
        onward[link.src].append((link.dst, np.linalg.inv(link.pose)))
    labels, poses = np.full(count, -1), np.tile(np.eye(dim + 1), (count, 1, 1))
    for first in range(count):
        if labels[first] >= 0:
            continue
        labels[first], reached = first, [first]
        for here in reached:
            for there, pose in onward[here]:
                if labels[there] < 0:
                    labels[there], poses[there] = first, poses[here] @ pose
                    reached.append(there)
    return labels, poses


def blocks(count: int, links: Sequence[Ends]) -> Ints:
    """A label for each scan, shared by those that stay connected if any one link is cut."""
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
