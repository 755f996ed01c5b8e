"""Sets in order, under a warp: serial sections, or a time series.

Each set is registered with several before it, near and far. It then goes where those that agree
would put it, so errors grow with the logarithm of the count. A thin-plate spline through a few
hundred nodes carries that to all its points.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.multiview.alignment import Alignment, TriedPair
from zacreg.multiview.describing import assembled
from zacreg.multiview.job import Job, Method
from zacreg.multiview.scan import Coarse, own_voxel
from zacreg.multiview.sources import Source, check_dimensions
from zacreg.multiview.tracking import overlap_of
from zacreg.multiview.trend import steady_change
from zacreg.spatial.nodes import nodes_of
from zacreg.spatial.sample import Sample
from zacreg.transforms import RigidTransform, Transform
from zacreg.transforms.spline import SplineWarp

_OFFSETS = (1, 2, 4, 8)  # How far back each set's partners are.
_NODES = {2: 300, 3: 600}
_APART = 0.15  # In radii: two warps that differ by more, at half of the nodes, disagree.
_SWEEPS = 4
_LEAST_WEIGHT = 1e-3  # Where no warp is sure of a node, all count alike.


class _Section(NamedTuple):
    coarse: Coarse
    nodes: Floats
    """(k, d), spread evenly, in the caller's coordinates."""
    radius: float


@dataclass(frozen=True, eq=False)
class _Tie:
    """A warp between two sets, reduced to where it takes the nodes of each."""

    src: int
    dst: int
    images: dict[int, Floats]
    """By set: (k, d) places of its nodes in the other one. NaN where the warp has no inverse."""
    trust: dict[int, Floats]
    """By set: (k,) from 0 to 1."""
    confidence: float
    trusted: bool
    overlap: float

    def other(self, index: int) -> int:
        return self.src + self.dst - index


def aligned_stack(job: Job, keep_change: bool) -> Alignment:
    read = list(job.run(_section, job.sources, "preparing", (0.0, 0.05)))
    sections = {i: x for i, x in enumerate(read) if isinstance(x, _Section)}
    unread = {i: x for i, x in enumerate(read) if isinstance(x, str)}
    check_dimensions({job.sources[i].name: x.coarse.dim for i, x in sections.items()}, unread)
    order = list(sections)
    pairs = [
        (src, order[place - offset])
        for place, src in enumerate(order)
        for offset in _OFFSETS
        if offset <= place
    ]
    tasks = [[(i, job.sources[i], sections[i].nodes) for i in pair] for pair in pairs]
    ties = dict(zip(pairs, job.run(_tied, tasks, "registering pairs", (0.05, 0.95)), strict=True))
    stack = _Stack(sections, [tie for tie in ties.values() if tie], len(read))
    tried = [
        stack.described(tie) if tie else TriedPair(*pair, "untrusted", None, None)
        for pair, tie in sorted(ties.items())
    ]
    if keep_change:
        stack.keep_change()
    scans = {index: section.coarse for index, section in sections.items()}
    return assembled(scans, stack.warps, stack.labels, tried, unread)


def _section(method: Method, source: Source) -> _Section | str:
    if isinstance(loaded := source.try_to_load(method.seed), str):
        return loaded
    coarse = Coarse(loaded.points, own_voxel(loaded.points, method.seed), method.seed)
    return _Section(coarse, _spread(coarse.sample) + coarse.centre, loaded.points.size)


def _spread(points: Floats) -> Floats:
    """Nodes by farthest-point sampling."""
    sample = Sample(points, np.arange(len(points)))
    return nodes_of(sample, _NODES[points.shape[1]], cluttered=False).points


def _tied(method: Method, ends: list[tuple[int, Source, Floats]]) -> _Tie | None:
    (src, dst), sources, nodes = zip(*ends, strict=True)
    sets = [source.load(method.seed) for source in sources]
    result = method.register(sets[0], sets[1])
    if result.status == "unrelated":
        return None
    images = result.transform(nodes[0]), result.transform.inverse()(nodes[1])
    own, rows = sets[0].points, sets[0].points.rows
    tree = Sample(own.given[rows], rows).tree
    trust = [
        result.point_confidence[rows[tree.nearest(np.nan_to_num(places), 1)[0][:, 0]]]
        for places in (nodes[0], images[1])
    ]
    return _Tie(
        src,
        dst,
        {src: images[0], dst: images[1]},
        {src: trust[0], dst: trust[1]},
        result.confidence,
        result.trusted,
        overlap_of(result),
    )


class _Stack:
    """``warps`` take each set into the frame of its group's first, which ``labels`` name."""

    def __init__(self, sections: dict[int, _Section], ties: list[_Tie], count: int) -> None:
        self._sections, self.labels = sections, np.arange(count)
        self._ties: dict[int, list[_Tie]] = defaultdict(list)
        for tie in ties:
            self._ties[tie.src].append(tie)
            self._ties[tie.dst].append(tie)
        self.warps: dict[int, Transform] = {}
        self._used: dict[int, list[_Tie]] = defaultdict(list)
        for first in sections:
            if first not in self.warps:
                self._grow(first)
        for _ in range(_SWEEPS):  # Gauss-Seidel: now the later sets have their say too.
            for index in sections:
                if self.labels[index] != index:
                    self._place(index, self.labels[index])

    def _grow(self, first: int) -> None:
        dim = self._sections[first].coarse.dim
        self.warps[first] = RigidTransform(np.eye(dim), np.zeros(dim))
        waiting = {tie.other(first) for tie in self._ties[first]}
        while waiting:
            waiting.remove(index := min(waiting))
            if index not in self.warps and self._place(index, first):
                waiting |= {tie.other(index) for tie in self._ties[index]}

    def _place(self, index: int, group: int) -> bool:
        """By the ties into the group that agree, if one is trusted or two bear each other out."""
        ties = [x for x in self._ties[index] if self._is_in(x.other(index), group)]
        places = np.array([self.warps[x.other(index)](x.images[index]) for x in ties])
        known = np.isfinite(places).all(axis=2)
        gaps = np.nan_to_num(np.linalg.norm(places[:, None] - places, axis=3), nan=np.inf)
        agree = np.median(gaps, axis=2) < _APART * self._sections[group].radius
        # Near partners are the likelier to be right, so they win a draw.
        votes = [x.confidence * (1 + 0.1 / (x.src - x.dst)) for x in ties]
        chosen = agree[(agree @ votes).argmax()]
        used = [tie for tie, agrees in zip(ties, chosen, strict=True) if agrees]
        if len(used) < 2 and not any(tie.trusted for tie in used):
            return False
        weights = (np.array([tie.trust[index] for tie in ties]) + _LEAST_WEIGHT) * known
        weights, places = weights[chosen], np.nan_to_num(places[chosen])
        held = weights.any(axis=0)
        targets = _robust_mean(places[:, held], weights[:, held])
        self.warps[index] = SplineWarp.through(self._sections[index].nodes[held], targets, 0.0)
        self.labels[index], self._used[index] = group, used
        return True

    def _is_in(self, index: int, group: int) -> bool:
        return index in self.warps and self.labels[index] == group

    def described(self, tie: _Tie) -> TriedPair:
        used = tie in self._used[tie.src] or tie in self._used[tie.dst]
        if not (used or tie.trusted):
            return TriedPair(tie.src, tie.dst, "untrusted", None, None)
        gap = None
        if self.labels[tie.src] == self.labels[tie.dst]:
            own = self.warps[tie.src](self._sections[tie.src].nodes)
            offsets = own - self.warps[tie.dst](tie.images[tie.src])
            gap = float(np.sqrt(np.square(offsets).sum(axis=1).mean()))
        return TriedPair(tie.src, tie.dst, "unchecked" if used else "rejected", tie.overlap, gap)

    def keep_change(self) -> None:
        """The warps lay every set on the first. Give back what changes steadily along the stack."""
        for group in np.unique(self.labels[list(self._sections)]):
            members: Ints = np.flatnonzero(self.labels == group)
            nodes = [self._sections[index].nodes for index in members]
            places = [self.warps[i](own) for i, own in zip(members, nodes, strict=True)]
            common = _spread(np.vstack(places))
            pairs = zip(places, nodes, strict=True)
            tracks = np.array([SplineWarp.through(*pair, 0.0)(common) for pair in pairs])
            change = steady_change(tracks, members)
            for index, own, at, shift in zip(members, nodes, places, change, strict=True):
                if shift.any():
                    targets = SplineWarp.through(common, common + shift, 0.0)(at)
                    self.warps[index] = SplineWarp.through(own, targets, 0.0)


def _robust_mean(places: Floats, weights: Floats) -> Floats:
    """Of (t, k, d) places for each of k nodes, by Cauchy's loss at the usual spread."""
    mean = np.einsum("tk,tkd->kd", weights / weights.sum(axis=0), places)
    for _ in range(3):
        squares = np.square(places - mean).sum(axis=2)
        shares = weights / (1 + squares / (4 * np.median(squares) + 1e-300))
        shares = shares + 1e-300 * (weights > 0)
        mean = np.einsum("tk,tkd->kd", shares / shares.sum(axis=0), places)
    return mean
