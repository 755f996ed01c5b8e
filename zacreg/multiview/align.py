"""The pipeline: rank, register likely pairs, vote, look for more, review, and polish."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from zacreg.batch.many import check_executor, register_many
from zacreg.batch.running import FailedPair
from zacreg.core import available_threads, each, serial_blas, thread_limit
from zacreg.core.arrays import Floats
from zacreg.core.progress import ProgressCallback, reporter
from zacreg.errors import InputError, warn_caller
from zacreg.io.points import is_path
from zacreg.models.motions import generators
from zacreg.multiview.adjustment import closed
from zacreg.multiview.alignment import Alignment, alignment
from zacreg.multiview.consensus import Consensus
from zacreg.multiview.links import Link
from zacreg.multiview.planning import Pair, Planner
from zacreg.multiview.polish import polished
from zacreg.multiview.ranking import likeness
from zacreg.multiview.review import Review
from zacreg.multiview.scan import Scan, prepared, scans_of
from zacreg.options import EffortName, Keywords, Options, check_count
from zacreg.pointset import PointSet
from zacreg.registrar import Registrar

# Well overlapping pairs are the surest, and a quick search finds them: so many are tried first.
_PASSES: tuple[tuple[EffortName, int], ...] = (("quick", 3), ("normal", 1))  # With times ``tries``.


def align_all(
    clouds: Iterable[Any],
    *,
    scale: bool | Literal["auto"] = False,
    up: str | ArrayLike | None = None,
    voxel: float | None = None,
    tries: int = 10,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | ProgressCallback | None = None,
    executor: Any = None,
) -> Alignment:
    """Bring scans, in any order and any poses, rigidly into the frame of the first.

    A scan that no sure pairs connect to the first is reported, and never forced in.

    Parameters
    ----------
    clouds
        The scans, all 2-D or all 3-D, each in any form that ``zacreg.register`` takes.
    scale
        ``False``: all scans are in the same units. ``"auto"`` or ``True``: they may differ.
    tries
        How many partners a scan tries in vain before it gives up, after three times as many
        quick tries. With as many tries as there are scans, none is left out before every pair
        that could place it has been tried.
    up, voxel, seed, threads, progress
        As for ``zacreg.register``.
    executor
        Runs the pairs, as for ``zacreg.register_many``. Unset, this process's threads do.

    Examples
    --------
    >>> import numpy as np, zacreg
    >>> site = np.random.default_rng(0).random((120, 2))
    >>> result = zacreg.align_all([site[:70], site[50:] + [3, 0], site[25:95] + [0, 7]])
    >>> result.transforms[1].translation.round(6) + 0
    array([-3.,  0.])
    >>> result.unplaced
    []
    """
    options = Options(
        scale=scale, up=up, voxel=voxel, seed=seed, threads=threads, progress=progress
    )
    check_count("tries", tries, least=1)
    check_executor(executor)
    with thread_limit(threads), serial_blas(), reporter(progress) as report:
        report("preparing", 0.0)
        scans = scans_of(_prepared(clouds, seed), same_units=not scale, seed=seed)
        result = _align(scans, _Pairs(scans, options, executor), options, tries, report)
        report("done", 1.0)
    return result


def _prepared(clouds: Iterable[Any], seed: int) -> list[PointSet]:
    one_set = isinstance(clouds, np.ndarray) and clouds.ndim == 2
    if one_set or is_path(clouds) or isinstance(clouds, Mapping) or not np.iterable(clouds):
        raise InputError(f"clouds must be a list of scans, not this {type(clouds).__name__}")
    if not (sets := [prepared(cloud, index, seed) for index, cloud in enumerate(clouds)]):
        raise InputError("clouds is empty: it needs at least one scan")
    return sets


class _Pairs:
    """Registers pairs of scans, here or on an executor."""

    def __init__(self, scans: list[Scan], options: Options, executor: Any) -> None:
        self._scans, self._executor = scans, executor
        self._options = Keywords(
            scale=options.scale, up=options.up, voxel=options.voxel, seed=options.seed
        )

    def links(self, pairs: list[Pair], effort: EffortName) -> Iterator[list[Link]]:
        options: Keywords = {**self._options, "effort": effort}
        if self._executor is None:
            step = 8 * available_threads()  # Between steps, progress is reported.
            for start in range(0, len(pairs), step):
                yield from each(partial(self._here, options), pairs[start : start + step])
            return
        sets = ([self._scans[index].prepared for index in pair] for pair in pairs)
        results = register_many(sets, executor=self._executor, **options)
        for result, pair in zip(results, pairs, strict=True):
            if isinstance(result, FailedPair):
                warn_caller(f"scans {pair[0]} and {pair[1]} were not registered: {result.reason}")
            yield [] if isinstance(result, FailedPair) else Link.all_of(result, *pair, self._scans)

    def _here(self, options: Keywords, pair: Pair) -> list[Link]:
        src, dst = (self._scans[index].prepared for index in pair)
        return Link.all_of(Registrar(**options).register(src, dst), *pair, self._scans)


def _align(
    scans: list[Scan], registrar: _Pairs, options: Options, tries: int, report: ProgressCallback
) -> Alignment:
    """Register pairs round by round. What each round holds does not depend on the threads."""
    planner, review = Planner(scans, likeness(scans, options.seed)), Review(scans)
    tried: dict[Pair, list[Link]] = {}
    links, refused, reviewed = list[Link](), list[Link](), False
    pairs = planner.opening()
    for effort, times in _PASSES:
        while (pairs := pairs or planner.following(links, refused, times * tries)) or not reviewed:
            for pair, found in zip(pairs, registrar.links(pairs, effort), strict=True):
                tried[pair] = found
                # The number of pairs is not known ahead; about four a scan are usual.
                report("registering pairs", 1 - 0.1 ** (len(tried) / (4 * len(scans))))
            links = [link for found in tried.values() for link in found]
            if reviewed := not pairs:  # It is dear, so it waits until nothing is left to try.
                refused = review.refused(links)
            links, pairs = [link for link in links if link not in refused], []
        planner.start_over(links, refused)
    report("polishing", 0.95)
    size = len(scans), scans[0].dim
    consensus = Consensus(*size, links, Consensus(*size, links).bar(refused))
    return alignment(scans, tried, consensus, _refined(scans, consensus, options))


def _refined(scans: list[Scan], consensus: Consensus, options: Options) -> Floats:
    links, poses = consensus.kept, closed(consensus, options.up_axis)
    if len(links) == len(consensus.joins):  # With no loop, each pair's own polish stands.
        return poses
    # Nearest points would shrink a scan that may scale.
    basis = generators(scans[0].dim, affine=False, free_scale=False, up=options.up_axis)
    return polished(scans, poses, links, np.unique(consensus.labels), basis, options.seed)
