"""One scan on its own: its natural resolution, and its surface at any other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from zacreg.core.arrays import Floats, stratified
from zacreg.core.memo import Memo, lazy
from zacreg.pointset import PointSet
from zacreg.spatial.cells import Cells
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.normals import normals_near
from zacreg.spatial.surface import Surface
from zacreg.spatial.voxels import voxel_for

RUNG = 2 ** (1 / 6)  # Voxels come from a ladder, so that a prepared set meets the same ones again.
CELLS = 4000  # In a scan at its natural voxel.
_OUTLINE_VOXEL = 0.04  # In radii: an outline then fills a few hundred cells.
_MOST_CELLS = 1_500_000
_POINTS_PER_CELL = 20  # More add nothing to a centroid or a normal.
_CLEAR, _HAZY = 0.09, 0.22
_CLEARER = 0.5  # Of the haze: a clearing that leaves more is not worth the detail that it costs.
_SIFTED, _TRIED = 200_000, 30_000  # Points.


class Clearing(NamedTuple):
    sift: bool
    """Whether clutter is left out."""
    zoom: float
    """A voxel this many times larger averages noise away."""


_CLEARINGS = (
    Clearing(sift=False, zoom=1.0),
    Clearing(sift=True, zoom=1.0),
    Clearing(sift=False, zoom=1.5),
    Clearing(sift=True, zoom=1.5),
    Clearing(sift=False, zoom=2.3),
)


class Scan:
    def __init__(self, points: Floats, zoom: float, seed: int) -> None:
        self.points, self.dim, self._seed = points, points.shape[1], seed
        if self.dim == 2:
            self.voxel = max(_OUTLINE_VOXEL, self.finest_voxel)
        else:
            self.voxel = zoom * voxel_for(points, CELLS // 2, seed) / np.sqrt(2)
        self._cells, self._surfaces = Memo(), Memo()

    def cells(self, voxel: float) -> Cells:
        rung = round(np.log(voxel) / np.log(RUNG))
        return self._cells.get(rung, lambda: self._build(RUNG**rung))

    def at(self, voxel: float) -> Surface:
        cells = self.cells(voxel)
        return self._surfaces.get(cells.voxel, lambda: Surface(cells, self._seed))

    def count(self, voxel: float) -> float:
        """About how many cells it fills, were it a surface or an outline."""
        return min(
            len(self.points), len(self.cells(self.voxel)) * (self.voxel / voxel) ** (self.dim - 1)
        )

    @lazy
    def finest_voxel(self) -> float:
        """The voxel below which cells lose their neighbours, or grow too many."""
        if self.dim == 2:
            points = _about(_SIFTED, self.points, self._seed)
            return 1.5 * float(
                np.sqrt(np.median(KDTree(points).nearest(points[:1000], 2)[1][:, 1]))
            )
        cells = max(min(len(self.points), _MOST_CELLS) // 8, 1)
        return voxel_for(self.points, cells, self._seed) / np.sqrt(6)

    @property
    def haze(self) -> float:
        return self.at(self.voxel).haze

    @property
    def planarity(self) -> float:
        """1 for a surface, ½ for a volume, and less where most cells lie along curves."""
        surface = self.at(self.voxel)
        return min(1 if self.haze <= _HAZY else 0.5, 1.5 * len(surface) / len(surface.cells))

    def _build(self, voxel: float) -> Cells:
        enough = _POINTS_PER_CELL * CELLS * max(0.5, self.voxel / voxel) ** 2
        return Cells(_about(int(enough), self.points, self._seed), voxel)


def scan_of(whole: PointSet, seed: int) -> Scan:
    return whole.derived(_clearest, seed)


def _clearest(whole: PointSet, seed: int) -> Scan:
    """The scan as it is or, if that is hazy, without its clutter, or coarser than its noise.

    What none of these clears is rough by nature, as a forest is, and is best left as it is.
    """
    if whole.dim == 2:
        return Scan(whole.points, 1.0, seed)
    tried: dict[Clearing, Scan] = {}
    for way in _CLEARINGS:
        points = whole.derived(_sifted, min(_TRIED, len(whole)), seed) if way.sift else whole.points
        tried[way] = Scan(points, way.zoom, seed)
        if tried[way].haze <= _CLEAR:
            break
    else:
        way = min(tried, key=lambda way: tried[way].haze)
        way = way if tried[way].haze < _CLEARER * tried[_CLEARINGS[0]].haze else _CLEARINGS[0]
    if way.sift and len(whole) >= 1.5 * _TRIED:
        return Scan(_sifted(whole, _SIFTED, seed), way.zoom, seed)
    return tried[way]


def _sifted(whole: PointSet, count: int, seed: int) -> Floats:
    """Of about ``count`` points, those that are crowded, or lie in a plane."""
    points = _about(count, whole.points, seed)
    _, spreads = normals_near(KDTree(points), points, 16)
    roughness, extent = spreads[:, 0] / (spreads[:, 1] + 1e-300), spreads[:, 2]
    usual = np.median(extent[roughness <= np.quantile(roughness, 0.1)])
    return points[(extent <= 3 * usual) | (roughness < 0.03)]


def _about(count: int, points: Floats, seed: int) -> Floats:
    if len(points) < 1.5 * count:
        return points
    return points.take(stratified(len(points), count, np.random.default_rng(seed)), axis=0)
