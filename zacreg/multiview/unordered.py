"""Scans in any order: rank, register likely pairs, vote, look for more, review, and polish."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from zacreg.batch.many import register_many
from zacreg.batch.mapping import mapped
from zacreg.batch.running import FailedPair
from zacreg.core.arrays import Floats
from zacreg.errors import warn_caller
from zacreg.multiview.adjustment import closed
from zacreg.multiview.alignment import Alignment
from zacreg.multiview.consensus import Consensus
from zacreg.multiview.describing import described
from zacreg.multiview.job import Job, Method
from zacreg.multiview.links import Link, Pair
from zacreg.multiview.planning import Planner
from zacreg.multiview.polish import polished
from zacreg.multiview.ranking import likeness
from zacreg.multiview.review import Review
from zacreg.multiview.scan import Scan, scans_of
from zacreg.multiview.sources import check_dimensions
from zacreg.options import EffortName, Keywords

# Well overlapping pairs are the surest, and a quick search finds them: so many are tried first.
_PASSES: tuple[tuple[EffortName, int], ...] = (("quick", 3), ("normal", 1))  # With times ``tries``.
_OBVIOUS = 4.0  # A likeness that earns a full search at once, to spare many hopeless quick ones.


def aligned_in_any_order(job: Job) -> Alignment:
    """Register pairs round by round. What each round holds does not depend on the threads."""
    registrar, method = _Pairs(job), job.method
    scans = registrar.scans
    alike = likeness(scans, method.seed)
    planner, review = Planner(scans, alike), Review(scans, method.basis)
    tried: dict[Pair, list[Link]] = {}
    links, refused, reviewed = list[Link](), list[Link](), False
    pairs = planner.opening()
    for effort, times in _PASSES:
        tries = times * job.tries
        while (pairs := pairs or planner.following(links, refused, tries)) or not reviewed:
            obvious = [pair for pair in pairs if alike[pair] > _OBVIOUS]
            others = [pair for pair in pairs if alike[pair] <= _OBVIOUS]
            results = chain(registrar.links(obvious, "normal"), registrar.links(others, effort))
            for pair, found in zip(obvious + others, results, strict=True):
                tried[pair] = found
                # The number of pairs is not known ahead; about four a scan are usual.
                job.report("registering pairs", 1 - 0.1 ** (len(tried) / (4 * len(scans))))
            links = [link for found in tried.values() for link in found]
            if reviewed := not pairs:  # It is dear, so it waits until nothing is left to try.
                refused = review.refused(links)
            links, pairs = [link for link in links if link not in refused], []
        planner.start_over(links, refused)
    job.report("polishing", 0.95)
    size = len(scans), scans[0].dim
    consensus = Consensus(*size, links, Consensus(*size, links).bar(refused))
    poses = _refined(scans, consensus, method)
    return described(
        dict(enumerate(scans)), tried, consensus.kept, consensus.labels, poses, method.model
    )


class _Pairs:
    """Registers pairs of scans, here or on an executor."""

    def __init__(self, job: Job) -> None:
        self._job, method = job, job.method
        self._sets = [source.load(method.seed) for source in job.sources]
        sets = [loaded.points for loaded in self._sets]
        check_dimensions({x.name: own.dim for x, own in zip(job.sources, sets, strict=True)})
        same_units = method.model == "affine" or not method.keywords["scale"]
        self.scans = scans_of(sets, same_units, method.seed)

    def links(self, pairs: list[Pair], effort: EffortName) -> Iterator[list[Link]]:
        method, executor = self._job.method, self._job.executor
        if executor is None:
            yield from mapped(partial(self._here, effort), pairs, None)
            return
        loaded = ([self._sets[index] for index in pair] for pair in pairs)
        tasks = ((src.points, dst.points, src.onto(dst)) for src, dst in loaded)
        options: Keywords = {**method.keywords, "effort": effort}
        results = register_many(tasks, method.model, executor=executor, **options)
        for result, pair in zip(results, pairs, strict=True):
            if isinstance(result, FailedPair):
                warn_caller(f"scans {pair[0]} and {pair[1]} were not registered: {result.reason}")
                yield []
            else:
                yield Link.all_of(result, pair, [self.scans[index] for index in pair])

    def _here(self, effort: EffortName, pair: Pair) -> list[Link]:
        result = self._job.method.register(self._sets[pair[0]], self._sets[pair[1]], effort=effort)
        return Link.all_of(result, pair, [self.scans[index] for index in pair])


def _refined(scans: list[Scan], consensus: Consensus, method: Method) -> Floats:
    links, poses = consensus.kept, closed(consensus, method.basis)
    # With no loop, each pair's own polish stands. Nor may shape alone undo what features pinned.
    if len(links) == len(consensus.joins) or method.has_features:
        return poses
    # Nearest points would shrink a scan that may scale.
    basis = method.basis(scans[0].dim, False, rigid=True)
    return polished(scans, poses, links, np.unique(consensus.labels), basis, method.seed)
