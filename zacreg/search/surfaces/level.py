"""The working resolution of a pair of scans, chosen from the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.arrays import Floats
from zacreg.compute import each
from zacreg.geometry.voxels import voxel_for
from zacreg.pointset import PointSet
from zacreg.problem import Problem
from zacreg.search.base import inverses, scales_of
from zacreg.search.surfaces.contact import Contact, contact
from zacreg.search.surfaces.snap import snap
from zacreg.search.surfaces.surface import Surface

RUNG = 2 ** (1 / 6)  # Voxels come from a ladder, so that a prepared set meets the same ones again.
_CELLS = 4000  # In a scan at its natural voxel.
_MOST_CELLS = 300_000
_MOST_MODEL_CELLS = 16_000  # Pairs in the table grow with the square of this.
_FEWEST_CELLS = 40
_POINTS_PER_CELL = 20  # More add nothing to a centroid or a normal.


def natural_voxel(scan: PointSet) -> float:
    return voxel_for(scan.points, _CELLS // 2) / np.sqrt(2)


def _finest_voxel(scan: PointSet) -> float:
    """The voxel below which cells lose their neighbours, or grow too many."""
    return voxel_for(scan.points, min(len(scan), _MOST_CELLS) // 8) / np.sqrt(6)


def _surface_at(scan: PointSet, rung: int) -> Surface:
    voxel, points = RUNG**rung, scan.points
    enough = int(_POINTS_PER_CELL * _CELLS * max(1, scan.derived(natural_voxel) / voxel) ** 2)
    if len(points) > 1.5 * enough:
        points = points.take(np.random.default_rng(0).integers(len(points), size=enough), axis=0)
    return Surface(points, voxel)


def surface_near(scan: PointSet, voxel: float) -> Surface:
    return scan.derived(_surface_at, round(np.log(voxel) / np.log(RUNG)))


@dataclass(frozen=True)
class Level:
    """Both scans at one resolution. Poses take ``src`` to ``dst``; the smaller does the moving."""

    src: Surface
    dst: Surface

    @property
    def swapped(self) -> bool:
        return len(self.dst) < len(self.src)

    @property
    def small(self) -> Surface:
        return self.dst if self.swapped else self.src

    @property
    def large(self) -> Surface:
        return self.src if self.swapped else self.dst

    def outward(self, poses: Floats) -> Floats:
        """Poses from ``src`` to ``dst`` as poses from ``small`` to ``large``, or the reverse."""
        return inverses(poses) if self.swapped else poses

    def snapped(
        self, poses: Floats, reaches: tuple[float, ...], free_scale: bool, up: Floats | None
    ) -> Floats:
        moving = self.small.oriented[:1500]
        outward = self.outward(poses)
        return self.outward(
            snap(outward, moving, self.large, reaches, free_scale=free_scale, up=up)
        )

    def contact(self, poses: Floats) -> Contact:
        rotations = poses[:, :, :3] / scales_of(poses)[:, None, None]
        forth = contact(poses, self.src.oriented, self.dst)
        return forth.averaged_with(contact(inverses(poses), self.dst.oriented, self.src), rotations)


def level_for(problem: Problem, scale: float, zoom: float = 1.0) -> Level | None:
    """The level for poses of about this scale, with its voxel times ``zoom``; None if too few
    cells remain."""
    scans, units = (problem.src, problem.dst), (scale, 1.0)
    naturals = [scan.derived(natural_voxel) * unit for scan, unit in zip(scans, units, strict=True)]
    voxel = zoom * min(np.sqrt(naturals[0] * naturals[1]), 1.25 * min(naturals))
    if problem.options.voxel:
        voxel = zoom * problem.options.voxel / problem.dst.size
        voxel = max(voxel, min(naturals) * np.sqrt(_CELLS / _MOST_MODEL_CELLS))
    for scan, unit, natural in zip(scans, units, naturals, strict=True):
        if voxel < 0.7 * natural:
            voxel = max(voxel, unit * scan.derived(_finest_voxel))
    if _CELLS * (min(naturals) / voxel) ** 2 < _FEWEST_CELLS:
        return None

    def build(side: int) -> Surface:
        surface = surface_near(scans[side], voxel / units[side])
        if len(surface) >= _FEWEST_CELLS:
            _ = surface.field
        return surface

    level = Level(*each(build, (0, 1)))
    return level if len(level.small) >= _FEWEST_CELLS else None
