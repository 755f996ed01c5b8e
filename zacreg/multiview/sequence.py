"""Sets in order, under a linear model: track, bridge the breaks, and close loops.

Only a coarse sample of each set is kept. A pair's sets are read again when it is registered.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zacreg.multiview.adjustment import adjusted
from zacreg.multiview.alignment import Alignment
from zacreg.multiview.consensus import allowed_gap
from zacreg.multiview.describing import described
from zacreg.multiview.graph import spanned
from zacreg.multiview.job import Job, Method
from zacreg.multiview.links import SURE, Link, Links, Pair, transform_of
from zacreg.multiview.loops import Keyframes
from zacreg.multiview.overlap import HOPS_PER_SPACING
from zacreg.multiview.scan import Coarse
from zacreg.multiview.sources import Source, check_dimensions
from zacreg.multiview.tracking import (
    Expected,
    Step,
    evened,
    extrapolated,
    followed,
    searched,
    tracked,
)

_ROUNDS = 4  # Of closing loops. The first takes out the drift, and so shows further overlaps.


def aligned_in_order(job: Job) -> Alignment:
    graph = _Graph(job, tracked(job, (0.0, 0.7)))
    graph.bridge()
    graph.close_loops()
    solved = graph.tried, graph.kept, graph.labels, graph.poses
    return described(graph.frames, *solved, job.method.model, graph.unread)


class _Ask(NamedTuple):
    pair: Pair
    sources: tuple[Source, Source]
    frames: tuple[Coarse, Coarse]
    expected: Expected | None


def _linked(method: Method, ask: _Ask) -> list[Link]:
    src, dst = (evened(method, source.load(method.seed)) for source in ask.sources)
    if ask.expected is None:
        result = searched(method, src, dst, briefly=True)
    elif ask.expected.overlap:
        result = followed(method, src, dst, ask.expected)
    else:  # The start is sure, so if it fails the sets share too little.
        result = method.register(src, dst, init=ask.expected.transform)
    return [Link.of(result, ask.pair, ask.frames)] if result.trusted else []


class _Graph:
    """The pose graph of a sequence, as it grows."""

    def __init__(self, job: Job, steps: list[Step]) -> None:
        self._job, self._steps = job, steps
        self.unread = {i: x.frame for i, x in enumerate(steps) if isinstance(x.frame, str)}
        self.frames = {i: x.frame for i, x in enumerate(steps) if isinstance(x.frame, Coarse)}
        check_dimensions({job.sources[i].name: x.dim for i, x in self.frames.items()}, self.unread)
        self._dim = next(iter(self.frames.values())).dim
        self.tried: dict[Pair, list[Link]] = {(b, a): [] for a, b in pairwise(self.frames)}
        self.tried |= {(x.link.src, x.link.dst): [x.link] for x in steps if x.link}
        self.kept = [step.link for step in steps if step.link]
        self._span()

    def bridge(self) -> None:
        """Where the chain breaks, the frame after the break tries those before it."""
        order = list(self.frames)
        for _ in range(self._job.tries):
            sizes, pairs = np.bincount(self.labels), []
            for place in range(1, len(order)):
                # A group is named by its first frame.
                if self.labels[src := order[place]] != src:
                    continue
                earlier = order[max(place - 1 - self._job.tries, 0) : place][::-1]
                untried = [dst for dst in earlier if (src, dst) not in self.tried]
                # A frame that fits nothing so far is the likelier to be at fault.
                untried.sort(key=lambda dst: sizes[self.labels[dst]] == 1)
                pairs += [(src, dst) for dst in untried[:1]]
            asked = {pair: extrapolated(self._steps, *pair) for pair in pairs}
            self.kept += self._register(asked, "bridging gaps", (0.7, 0.72))
            self._span()

    def close_loops(self) -> None:
        keys = Keyframes(self.frames, self.labels, self.poses)
        braces = {pair: self._expected(*pair, 1) for pair in keys.chain if pair not in self.tried}
        found = self._register(braces, "tying keyframes", (0.72, 0.82))
        self._admit(found, {(x.src, x.dst): x.src - x.dst for x in found})
        for done in range(_ROUNDS):
            hops = keys.candidates(self.labels, self.poses, self.kept, self.tried)
            asked = {pair: self._expected(*pair, count) for pair, count in hops.items()}
            span = 1 - 0.18 / 2**done, 1 - 0.09 / 2**done
            admitted = self._admit(self._register(asked, "closing loops", span), hops)
            if not any(hops[x.src, x.dst] > 2 for x in admitted):
                break

    def _expected(self, src: int, dst: int, hops: float) -> Expected | None:
        if self.labels[src] != self.labels[dst]:
            return None
        pose = np.linalg.solve(self.poses[dst], self.poses[src])
        start = transform_of(pose, self.frames[src], self.frames[dst], self._job.method.model)
        return Expected(start, np.inf if hops > HOPS_PER_SPACING else 0)

    def _register(
        self, asked: dict[Pair, Expected | None], stage: str, span: tuple[float, float]
    ) -> list[Link]:
        sources, frames = self._job.sources, self.frames
        asks = [
            _Ask((src, dst), (sources[src], sources[dst]), (frames[src], frames[dst]), expected)
            for (src, dst), expected in asked.items()
        ]
        self.tried |= zip(asked, self._job.run(_linked, asks, stage, span), strict=True)
        return [link for pair in asked for link in self.tried[pair]]

    def _admit(self, links: list[Link], hops: dict[Pair, float]) -> list[Link]:
        """Keep the links that drift can explain, and that the adjustment then bears out."""
        across: dict[tuple[int, ...], list[Link]] = defaultdict(list)
        fitting = []
        for link, gap in zip(links, self._gaps(links), strict=True):
            if np.isinf(count := hops[link.src, link.dst]):
                across[tuple(sorted(self.labels[[link.src, link.dst]]))].append(link)
            elif gap <= allowed_gap(link.spacing, count + 1):
                fitting.append(link)
        # One link joins two groups. The others are asked for again, to close loops round it.
        for rivals in across.values():
            if (best := max(rivals, key=lambda link: link.weight)).weight >= SURE:
                fitting.append(best)
                for link in rivals:
                    if link is not best:
                        del self.tried[link.src, link.dst]
        before = self.kept
        while fitting:
            self.kept = before + fitting
            self._adjust()
            gaps = zip(fitting, self._gaps(fitting), strict=True)
            if len(borne_out := [x for x, gap in gaps if gap <= x.spacing]) == len(fitting):
                return fitting
            fitting = borne_out
        if self.kept is not before:
            self.kept = before
            self._adjust()
        return []

    def _gaps(self, links: list[Link]) -> list[float]:
        return Links(links).gaps(Links(links).implied(self.poses)).tolist() if links else []

    def _span(self) -> None:
        self.labels, self.poses = spanned(len(self._steps), self._dim, self.kept)

    def _adjust(self) -> None:
        self._span()
        if self.kept:
            basis = self._job.method.basis(self._dim, any(link.scaled for link in self.kept))
            self.poses = adjusted(self.poses, Links(self.kept), np.unique(self.labels), basis)
