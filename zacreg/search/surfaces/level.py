"""The working resolution of a pair of scans, chosen from the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats
from zacreg.problem import Problem
from zacreg.search.base import inverses, scales_of
from zacreg.search.surfaces.contact import Contact, contact
from zacreg.search.surfaces.scan import CELLS, FEWEST_CELLS, scan_of
from zacreg.search.surfaces.snap import snap, stretched
from zacreg.search.surfaces.surface import Surface

_MOVED = 1500
_STRETCHED = 8
_MOST_MODEL_CELLS = 16_000  # Pairs in the table grow with the square of this.


@dataclass(frozen=True)
class Level:
    """Both scans at one resolution. Poses take ``src`` to ``dst``; the smaller does the moving."""

    src: Surface
    dst: Surface
    scale: float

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
        moving = self.small.oriented[:_MOVED]
        outward = self.outward(poses)
        return self.outward(
            snap(outward, moving, self.large, reaches, free_scale=free_scale, up=up)
        )

    def stretched(self, poses: Floats) -> Floats:
        """The few poses with most contact, refined as affine maps."""
        best = self.outward(poses[np.argsort(-self.contact(poses).touching)[:_STRETCHED]])
        moving = self.small.points[:_MOVED]
        return self.outward(np.array([stretched(pose, moving, self.large) for pose in best]))

    def contact(self, poses: Floats) -> Contact:
        rotations = poses[:, :, :3] / scales_of(poses)[:, None, None]
        forth = contact(poses, self.src.oriented, self.dst)
        return forth.averaged_with(contact(inverses(poses), self.dst.oriented, self.src), rotations)


def level_for(problem: Problem, scale: float, zoom: float = 1.0) -> Level | None:
    """The level for poses of about this scale, with its voxel times ``zoom``, if one exists."""
    zoom *= problem.coarseness
    scans, units = (scan_of(problem.src), scan_of(problem.dst)), (scale, 1.0)
    naturals = [scan.voxel * unit for scan, unit in zip(scans, units, strict=True)]
    voxel = zoom * min(np.sqrt(naturals[0] * naturals[1]), 1.25 * min(naturals))
    if problem.options.voxel:
        voxel = zoom * problem.options.voxel / problem.dst.size
        # Beyond these bounds the table outgrows memory, or too few cells are left.
        voxel = np.clip(
            voxel, min(naturals) * np.sqrt(CELLS / _MOST_MODEL_CELLS), 4 * zoom * min(naturals)
        )
    for scan, unit, natural in zip(scans, units, naturals, strict=True):
        if voxel < 0.7 * natural:
            voxel = max(voxel, unit * scan.finest_voxel)
    if CELLS * (min(naturals) / voxel) ** 2 < FEWEST_CELLS:
        return None

    src, dst = each(lambda side: scans[side].at(voxel / units[side]), (0, 1))
    level = Level(src, dst, scale)
    return level if len(level.small) >= FEWEST_CELLS else None
