"""Starting poses, and the evidence for them: on points, on surfaces, and for warps."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from zacreg.pointset import PointSet
from zacreg.problem import Problem
from zacreg.search.base import Search
from zacreg.transforms import Transform

_SPARSE = 90  # Fewer points give no normals.
_SCAN = 400  # More, on a surface, are likelier to be a scan than to have exact partners.
_DENSE = 2000  # More, on a surface, are a scan.
_ROUGH_ROUNDS = 2
_FLAT = 0.003  # Thickness over width.


def searches_for(problem: Problem) -> Iterator[Search]:
    """The searches that suit the model and the data, the likeliest first."""
    from zacreg.search.points import PointSearch
    from zacreg.search.surfaces import SurfaceSearch, are_surfaces
    from zacreg.search.warps import WarpSearch

    if problem.model == "nonrigid":
        yield WarpSearch(problem, lambda: _rough_rigid_pose(problem))
        return
    fewest, most = sorted((len(problem.src), len(problem.dst)))
    solid = (
        problem.dim == 3 and fewest >= _SPARSE and not (_flat(problem.src) and _flat(problem.dst))
    )
    scans = solid and most >= _SCAN and are_surfaces(problem)
    if scans:
        yield SurfaceSearch(problem)
    if not scans or most < _DENSE:
        yield PointSearch(problem)
    if solid and not scans and are_surfaces(problem):
        yield SurfaceSearch(problem)


def _rough_rigid_pose(problem: Problem) -> Transform:
    rigid = problem.as_rigid()
    for proposal in islice(next(searches_for(rigid)).proposals(), _ROUGH_ROUNDS):
        if proposal.settled:
            break
    return proposal.transform


def _flat(scan: PointSet) -> bool:
    sample = scan.points[:: 1 + len(scan) // 1000]
    sample = sample[np.square(sample).sum(axis=1) < 100]  # Without far strays.
    spreads = np.linalg.eigvalsh(np.cov(sample.T))
    return bool(spreads[0] < _FLAT**2 * spreads[1])
