"""One scan on its own: its natural resolution, and its surface at any other."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.memo import Memo, lazy
from zacreg.pointset import PointSet
from zacreg.search.surfaces.surface import Surface
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.normals import normals_near
from zacreg.spatial.voxels import voxel_for

RUNG = 2 ** (1 / 6)  # Voxels come from a ladder, so that a prepared set meets the same ones again.
CELLS = 4000  # In a scan at its natural voxel.
FEWEST_CELLS = 40
_MOST_CELLS = 300_000
_POINTS_PER_CELL = 20  # More add nothing to a centroid or a normal.
_CLEAR, _HAZY = 0.09, 0.22
_SIFTED = 200_000


class Scan:
    def __init__(self, points: Floats, zoom: float = 1.0) -> None:
        self.points = points
        self.voxel = zoom * voxel_for(points, CELLS // 2) / np.sqrt(2)
        self._surfaces = Memo()

    def at(self, voxel: float) -> Surface:
        rung = round(np.log(voxel) / np.log(RUNG))
        return self._surfaces.get(rung, lambda: self._build(RUNG**rung))

    @lazy
    def finest_voxel(self) -> float:
        """The voxel below which cells lose their neighbours, or grow too many."""
        return voxel_for(self.points, min(len(self.points), _MOST_CELLS) // 8) / np.sqrt(6)

    @property
    def haze(self) -> float:
        """The roughness of the smoothest quarter: near 0 on a surface, over 0.3 in a volume."""
        roughness = self.at(self.voxel).roughness
        return float(np.quantile(roughness, 0.25)) if len(roughness) >= FEWEST_CELLS else 1.0

    @property
    def is_surface(self) -> bool:
        return self.haze <= _HAZY

    def _build(self, voxel: float) -> Surface:
        enough = _POINTS_PER_CELL * CELLS * max(1, self.voxel / voxel) ** 2
        return Surface(_about(int(enough), self.points), voxel)


def scan_of(whole: PointSet) -> Scan:
    return whole.derived(_clearest)


def _clearest(whole: PointSet) -> Scan:
    """The scan as it is or, if that is hazy, without its clutter, or coarser than its noise."""
    tried = []
    for sift, zoom in ((False, 1.0), (True, 1.0), (False, 1.5), (True, 1.5), (False, 2.3)):
        tried.append(Scan(whole.derived(_sifted) if sift else whole.points, zoom))
        if tried[-1].haze <= _CLEAR:
            break
    return min(tried, key=lambda scan: scan.haze)


def _sifted(whole: PointSet) -> Floats:
    """The points that are crowded, or lie in a plane."""
    points = _about(_SIFTED, whole.points)
    _, spreads = normals_near(KDTree(points), points, 16)
    roughness, extent = spreads[:, 0] / (spreads[:, 1] + 1e-300), spreads[:, 2]
    usual = np.median(extent[roughness <= np.quantile(roughness, 0.1)])
    return points[(extent <= 3 * usual) | (roughness < 0.03)]


def _about(count: int, points: Floats) -> Floats:
    if len(points) < 1.5 * count:
        return points
    rows = np.random.default_rng(0).choice(len(points), count, replace=False, shuffle=False)
    return points.take(rows, axis=0)
