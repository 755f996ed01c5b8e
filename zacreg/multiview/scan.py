"""One of many scans: prepared for registration, with a coarse sample for cheap questions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, padded
from zacreg.core.memo import lazy
from zacreg.errors import InputError
from zacreg.inputs import as_point_set
from zacreg.io.points import as_points, is_path
from zacreg.pointset import PointSet
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.scan import scan_of
from zacreg.spatial.visibility import RangeImage
from zacreg.spatial.voxels import Voxels, voxel_for

_MOST_POINTS = 500_000  # Held for each scan. More would cost memory and hardly move a pose.
_CELLS = 2000
_MOST_REFINED = 4  # A large scan's cells are at most this many times narrower than its own.


class Scan:
    """Poses between scans act on coordinates less ``centre``, which keeps map grids precise."""

    def __init__(self, prepared: PointSet, voxel: float | None, seed: int) -> None:
        self.prepared, self.centre, self.dim = prepared, prepared.centre, prepared.dim
        self.thinned, points = bool(voxel), prepared.points
        if voxel:
            points = Voxels(padded(points), voxel / prepared.size).centroids[:, : self.dim]
        # In random order, so that any first few rows are a fair sample.
        self.sample: Floats = np.random.default_rng(seed).permutation(points) * prepared.size
        self.tree = KDTree(self.sample)
        self.spacing = float(np.sqrt(np.median(self.tree.neighbours(3)[1][:, -1])))
        self.radius = float(np.quantile(np.linalg.norm(self.sample, axis=1), 0.99))
        self._seed = seed

    def sides(self, places: Floats) -> Floats:
        """For (..., d) places: -1 well in front of what this scan saw, 1 behind it, and else 0."""
        return self._image.sides(padded(places.reshape(-1, self.dim)) / self.prepared.size).reshape(
            places.shape[:-1]
        )

    @lazy
    def _image(self) -> RangeImage:
        scan = scan_of(self.prepared, self._seed)
        return scan.at(scan.voxel).range_image


def prepared(cloud: Any, index: int, seed: int) -> PointSet:
    if isinstance(cloud, PointSet):
        return cloud
    name = str(cloud) if is_path(cloud) else f"clouds[{index}]"
    return bounded(as_points(cloud, name), name, seed)


def bounded(points: Floats, name: str, seed: int) -> PointSet:
    """A scan's points, or a random part of very many."""
    if len(points) > _MOST_POINTS:
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        return as_point_set(
            points[np.random.default_rng(seed).permutation(finite)[:_MOST_POINTS]], name
        )
    return as_point_set(points.copy(), name)


def scans_of(sets: Sequence[PointSet], same_units: bool, seed: int) -> list[Scan]:
    """Scans in the same units are sampled at one resolution, so that they can be compared."""
    for index, points in enumerate(sets):
        if points.dim != sets[0].dim:
            raise InputError(
                f"scan {index} (from 0) is {points.dim}-D and the first is {sets[0].dim}-D: "
                "all need the same number of columns"
            )
    voxels = each(lambda points: _own_voxel(points, seed), sets)
    if same_units and any(voxels):
        usual = float(np.median([voxel for voxel in voxels if voxel]))
        voxels = [
            own and max(min(usual, own * _MOST_REFINED), own / _MOST_REFINED) for own in voxels
        ]
    return each(lambda index: Scan(sets[index], voxels[index], seed), range(len(sets)))


def _own_voxel(points: PointSet, seed: int) -> float | None:
    """``None`` for a set that is coarse already."""
    if len(points) <= 2 * _CELLS:
        return None
    return voxel_for(padded(points.points), _CELLS, seed) * points.size


def moved(poses: Floats, points: Floats) -> Floats:
    """(..., k, d) points under (..., d + 1, d + 1) poses."""
    return points @ poses[..., :-1, :-1].swapaxes(-1, -2) + poses[..., None, :-1, -1]
