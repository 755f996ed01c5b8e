"""The pipeline: rank, register likely pairs, vote, look for more, spread the error, and review."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from zacreg.core import available_threads, each, serial_blas, thread_limit
from zacreg.core.arrays import Floats
from zacreg.core.progress import ProgressCallback, reporter
from zacreg.errors import InputError
from zacreg.io.points import is_path
from zacreg.models.motions import generators
from zacreg.multiview.adjustment import adjusted
from zacreg.multiview.alignment import Alignment, alignment
from zacreg.multiview.consensus import Consensus
from zacreg.multiview.graph import blocks
from zacreg.multiview.links import Link, Links
from zacreg.multiview.planning import Pair, Planner
from zacreg.multiview.ranking import likeness
from zacreg.multiview.review import Review
from zacreg.multiview.scan import Scan, prepared, scans_of
from zacreg.options import Options, check_count
from zacreg.pointset import PointSet
from zacreg.registrar import Registrar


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
) -> Alignment:
    """Bring scans, in any order and any poses, rigidly into the frame of the first.

    A scan that no trusted pairs connect to the first is reported, and never forced in.

    Parameters
    ----------
    clouds
        The scans, all 2-D or all 3-D, each in any form that ``zacreg.register`` takes.
    scale
        ``False``: all scans are in the same units. ``"auto"`` or ``True``: they may differ.
    tries
        How many partners a scan tries in vain before it gives up. With as many tries as there
        are scans, none is left out before every pair that could place it has been tried.
    up, voxel, seed, threads, progress
        As for ``zacreg.register``.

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
    with thread_limit(threads), serial_blas(), reporter(progress) as report:
        report("preparing", 0.0)
        scans = scans_of(_prepared(clouds, seed), same_units=not scale, seed=seed)
        result = _align(scans, options, tries, report)
        report("done", 1.0)
    return result


def _prepared(clouds: Iterable[Any], seed: int) -> list[PointSet]:
    one_set = isinstance(clouds, np.ndarray) and clouds.ndim == 2
    if one_set or is_path(clouds) or isinstance(clouds, Mapping) or not np.iterable(clouds):
        raise InputError(f"clouds must be a list of scans, not this {type(clouds).__name__}")
    if not (sets := [prepared(cloud, index, seed) for index, cloud in enumerate(clouds)]):
        raise InputError("clouds is empty: it needs at least one scan")
    return sets


def _align(scans: list[Scan], options: Options, tries: int, report: ProgressCallback) -> Alignment:
    """Register pairs round by round. What each round holds does not depend on the threads."""
    registrar = Registrar(
        scale=options.scale, up=options.up, voxel=options.voxel, seed=options.seed
    )

    def link(pair: Pair) -> Link | None:
        result = registrar.register(*(scans[index].prepared for index in pair))
        return Link.of(result, *pair, scans) if result.trusted else None

    planner, review = Planner(scans, likeness(scans, options.seed), tries), Review(scans, registrar)
    tried: dict[Pair, Link | None] = {}
    pairs, step = planner.opening(), 8 * available_threads()
    while True:
        for start in range(0, len(pairs), step):
            # The number of pairs is not known ahead; about four a scan are usual.
            report("registering pairs", 1 - 0.1 ** (len(tried) / (4 * len(scans))))
            some = pairs[start : start + step]
            tried.update(zip(some, each(link, some), strict=True))
        voters = [link for link in tried.values() if link and review.opinions.get(link) != "wrong"]
        consensus = Consensus(len(scans), scans[0].dim, voters)
        if pairs := planner.following(consensus):
            continue
        poses = _spread_error(scans, consensus, options)
        if not review.finds_fault(consensus, poses):
            sure = [link for link in consensus.kept if review.opinions.get(link) != "doubtful"]
            return alignment(scans, tried, consensus, poses, blocks(len(scans), sure))


def _spread_error(scans: list[Scan], consensus: Consensus, options: Options) -> Floats:
    if not consensus.kept:
        return consensus.poses
    scaled = any(link.scaled for link in consensus.kept)
    basis = generators(scans[0].dim, affine=False, free_scale=scaled, up=options.up_axis)
    return adjusted(consensus.poses, Links(consensus.kept), np.unique(consensus.labels), basis)
