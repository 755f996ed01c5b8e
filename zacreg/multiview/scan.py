"""One of many scans: a coarse sample for cheap questions, and the set that is registered."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, padded
from zacreg.core.memo import lazy
from zacreg.pointset import PointSet
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.scan import scan_of
from zacreg.spatial.visibility import RangeImage
from zacreg.spatial.voxels import Voxels, voxel_for

_CELLS = 2000
_MOST_REFINED = 4  # A large scan's cells are at most this many times narrower than its own.


class Coarse:
    """What is kept of a scan once its points are let go.

    Poses between scans act on coordinates less ``centre``, which keeps map grids precise.
    """

    def __init__(self, prepared: PointSet, voxel: float | None, seed: int) -> None:
        self.centre, self.dim = prepared.centre, prepared.dim
        self.thinned, points = bool(voxel), prepared.points
        if voxel:
            points = Voxels(padded(points), voxel / prepared.size).centroids[:, : self.dim]
        # In random order, so that any first few rows are a fair sample.
        self.sample: Floats = np.random.default_rng(seed).permutation(points) * prepared.size
        self.spacing = float(np.sqrt(np.median(KDTree(self.sample).neighbours(3)[1][:, -1])))
        self.radius = float(np.quantile(np.linalg.norm(self.sample, axis=1), 0.99))

    @lazy
    def tree(self) -> KDTree:
        return KDTree(self.sample)


class Scan(Coarse):
    def __init__(self, prepared: PointSet, voxel: float | None, seed: int) -> None:
        super().__init__(prepared, voxel, seed)
        self.prepared, self._seed = prepared, seed

    def sides(self, places: Floats) -> Floats:
        """For (..., d) places: -1 well in front of what this scan saw, 1 behind it, and else 0."""
        return self._image.sides(padded(places.reshape(-1, self.dim)) / self.prepared.size).reshape(
            places.shape[:-1]
        )

    @lazy
    def _image(self) -> RangeImage:
        scan = scan_of(self.prepared, self._seed)
        return scan.at(scan.voxel).range_image


def scans_of(sets: Sequence[PointSet], same_units: bool, seed: int) -> list[Scan]:
    """Scans in the same units are sampled at one resolution, so that they can be compared."""
    voxels = each(lambda points: own_voxel(points, seed), sets)
    if same_units and any(voxels):
        usual = float(np.median([voxel for voxel in voxels if voxel]))
        voxels = [
            own and max(min(usual, own * _MOST_REFINED), own / _MOST_REFINED) for own in voxels
        ]
    return each(lambda index: Scan(sets[index], voxels[index], seed), range(len(sets)))


def own_voxel(points: PointSet, seed: int) -> float | None:
    """``None`` for a set that is coarse already."""
    if len(points) <= 2 * _CELLS:
        return None
    return voxel_for(padded(points.points), _CELLS, seed) * points.size


def moved(poses: Floats, points: Floats) -> Floats:
    """(..., k, d) points under (..., d + 1, d + 1) poses."""
    return points @ poses[..., :-1, :-1].swapaxes(-1, -2) + poses[..., None, :-1, -1]
