"""The working resolution of a pair of scans, chosen from the data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats
from zacreg.models.model import Model
from zacreg.models.poses import Poses, inverses
from zacreg.problem import Problem
from zacreg.refine.planes import PlaneResidual
from zacreg.refine.refiner import refine
from zacreg.spatial.scan import CELLS, RUNG, Scan, scan_of
from zacreg.spatial.surface import FEWEST_CELLS, Surface

_MOVED = 1500  # Points: more hardly change a pose at this resolution.
_SCENE, _MOST_SPARING = 3.0, 1.6  # Past this ratio of widths, the voxel grows by up to this much.
_MAP, _MAP_RUNGS = 250_000, 4  # Cells; and rungs between its voxels.
_MOST_MODEL_CELLS = 16_000  # Pairs in the table grow with the square of this.


@dataclass(frozen=True)
class Level:
    """Both scans at one resolution. Poses take ``src`` to ``dst``; the smaller does the moving."""

    src: Surface
    dst: Surface
    scale: float = field(compare=False)
    """Scales that lead to the same surfaces share one level, and so one test."""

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

    def refined(self, model: Model, poses: Poses, reaches: Iterable[float]) -> Poses:
        model = model.backward if self.swapped else model
        residual = PlaneResidual(model, self.small.oriented[:_MOVED], self.large)
        outward = refine(residual, poses.moved_to(self.outward(poses.matrix)), reaches)
        return poses.moved_to(self.outward(outward.matrix))


def scans_of(problem: Problem) -> list[Scan]:
    return each(lambda whole: scan_of(whole, problem.options.seed), (problem.src, problem.dst))


def level_for(problem: Problem, scale: float, zoom: float = 1.0) -> Level | None:
    """The level for poses of about this scale, with its voxel times ``zoom``, if one exists."""
    zoom *= problem.coarseness
    scans, units = scans_of(problem), (scale, 1.0)
    naturals = [scan.voxel * unit for scan, unit in zip(scans, units, strict=True)]
    # Looking all over a large scene for a small part is dear, and the scene is the noisier.
    sparing = (
        np.clip(max(naturals) / min(naturals) / _SCENE, 1, _MOST_SPARING) if problem.dim == 3 else 1
    )
    voxel = min(np.sqrt(naturals[0] * naturals[1]), 1.25 * min(naturals) * sparing)
    in_map = problem.dim == 3 and CELLS * (max(naturals) / voxel) ** 2 > _MAP

    def shared(voxel: float) -> float:
        """Indexing a map is dear, so it has few resolutions, which queries of like size share."""
        unit = units[int(np.argmax(naturals))]
        return unit * _on_map_ladder(voxel / unit) if in_map else voxel

    voxel = shared(zoom * shared(voxel))
    if problem.options.voxel:
        voxel = zoom * problem.options.voxel / problem.dst.size
        # Beyond these bounds the table outgrows memory, or too few cells are left.
        voxel = np.clip(
            voxel, min(naturals) * np.sqrt(CELLS / _MOST_MODEL_CELLS), 4 * zoom * min(naturals)
        )
    for scan, unit, natural in zip(scans, units, naturals, strict=True):
        if voxel < 0.7 * natural:
            voxel = max(voxel, shared(unit * scan.finest_voxel))
    if CELLS * (min(naturals) / voxel) ** 2 < FEWEST_CELLS:
        return None

    src, dst = each(lambda side: scans[side].at(voxel / units[side]), (0, 1))
    level = Level(src, dst, scale)
    return level if len(level.small) >= FEWEST_CELLS else None


def _on_map_ladder(voxel: float) -> float:
    return float(RUNG ** (_MAP_RUNGS * round(np.log(voxel) / np.log(RUNG) / _MAP_RUNGS)))
