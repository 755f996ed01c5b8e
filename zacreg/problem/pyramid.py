"""Both sets at a ladder of resolutions, from their radius down to the points themselves.

Every choice that rests on the number of points is made here.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints, padded, spread
from zacreg.core.memo import Memo, lazy
from zacreg.core.threads import Item, Result
from zacreg.models.poses import apply_poses, inverses, scales_of
from zacreg.pointset import PointSet
from zacreg.problem.problem import Problem
from zacreg.spatial.cells import Cells
from zacreg.spatial.sample import Sample
from zacreg.spatial.scan import CELLS, RUNG, Scan, scan_of
from zacreg.spatial.surface import FEWEST_CELLS, Surface
from zacreg.spatial.texture import Texture
from zacreg.spatial.voxels import voxel_for

# Shape shows in a small sample; exact partners in a shapeless set only among all the points.
_SAMPLE_SIZES, _MOST_SAMPLED = (300, 2000), 60_000
_SPARSE = 2500  # Points: few enough to refine many poses on all of them.
_SCAN = 400  # Points. A surface with more is likelier to be a scan than to have exact partners.
_SWEPT = 0.7  # The share of cells that lie on a surface.
_FLAT = 0.003  # Thickness over width.
_SCENE, _MOST_SPARING = 3.0, 1.6  # Past this ratio of widths, the voxel grows by up to this much.
_MAP, _MAP_RUNGS = 250_000, 4  # Cells; and rungs between its voxels.
_MOST_MODEL_CELLS = 16_000  # Pairs in the point-pair table grow with the square of this.
_OCTAVES = 0.22 / 2 ** np.arange(5)  # About the voxels that evidence is taken at, in radii.
_AFFORDABLE = (150_000,) * 3 + (12_000,) * 2  # Cells, at each that is under the working voxel.
TEXTURE_CELLS = 3000
SCALE_STEP = 1.25  # Features still look alike across half of this.
_LEAST_PART, _LIKELY = 8.0, 0.39  # A ratio of sizes, and a prior.
_UNITS = np.array([1 / 0.3048, 10, 25.4, 1 / 0.0254, 100, 1000])
_PROBES = 400
_MOST_NAMED = 20_000


@dataclass(frozen=True)
class Level:
    """Both surfaces at one resolution. Poses take ``src`` to ``dst``; the smaller one moves."""

    src: Surface
    dst: Surface
    scale: float = field(compare=False)

    @property
    def swapped(self) -> bool:
        return len(self.dst) < len(self.src)

    @property
    def small(self) -> Surface:
        return self.dst if self.swapped else self.src

    @property
    def large(self) -> Surface:
        return self.src if self.swapped else self.dst

    @property
    def is_scene(self) -> bool:
        """Whether the larger is a scene, in which the smaller is a part."""
        return len(self.large) > _SCENE * len(self.small)

    @property
    def eye(self) -> Floats | None:
        """Where a scene in space was seen from, if it is a single view."""
        viewed = self.is_scene and self.large.cells.dim == 3 and self.large.range_image.sees_all
        return self.large.range_image.eye if viewed else None

    def outward(self, poses: Floats) -> Floats:
        """Poses from ``src`` to ``dst`` as poses from ``small`` to ``large``, or the reverse."""
        return inverses(poses) if self.swapped else poses


class Pyramid:
    """``coarseness`` is a factor on the working voxel. Levels are built on first use."""

    def __init__(self, problem: Problem, coarseness: float = 1.0) -> None:
        self.problem, self.model, self._coarseness = problem, problem.model, coarseness
        largest = problem.sizes[1]
        self.sample_sizes = [size for size in _SAMPLE_SIZES if 1.7 * size < largest]
        self.sample_sizes.append(min(largest, _MOST_SAMPLED))
        self.sparse = largest <= _SPARSE
        self._kept = Memo()

    @lazy
    def scans(self) -> list[Scan]:
        problem = self.problem
        return self.both(lambda whole: scan_of(whole, problem.options.seed), problem.sets)

    @lazy
    def points(self) -> tuple[Sample, Sample]:
        """The finest level."""
        return self.problem.samples(self.sample_sizes[-1])

    @lazy
    def surface_prior(self) -> float:
        """How likely the sets are to share a surface and no points. It only orders the work."""
        problem = self.problem
        if problem.sizes[0] < FEWEST_CELLS:
            return 0.0
        if problem.dim == 2:
            return 0.25
        prior = 1 / (1 + (_SCAN / problem.sizes[1]) ** 2)
        if all(_is_flat(whole.points) for whole in problem.sets):
            return 0.01 * prior
        return prior * min(scan.planarity for scan in self.scans)

    @property
    def is_planar(self) -> bool:
        """Whether distances across cells mean anything: not for few points, or curves in space."""
        if self.problem.dim == 2 or not self.surface_prior:
            return self.surface_prior > 0
        return all(scan.planarity >= 0.5 for scan in self.scans)

    @lazy
    def is_swept(self) -> bool:
        """Whether many cells of both surfaces lie along lines. Those are the scanner's, and move
        with it, as a lidar's rings do."""
        if self.sparse or self.problem.dim == 2 or not self.is_planar:
            return False
        return all(len(x := scan.at(scan.voxel)) < _SWEPT * len(x.cells) for scan in self.scans)

    @property
    def spans(self) -> bool:
        """Whether every motion moves some point: not so for a line in space, or a plane's shear."""
        needed = self.model.dim - self.model.rigid
        spreads = (np.linalg.eigvalsh(np.cov(x.points[:_PROBES].T)) for x in self.points)
        return all(spread[-needed] > 1e-10 * spread[-1] for spread in spreads)

    def both(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Side by side, if the sets are large enough for threads to pay."""
        return list(map(function, items)) if self.sparse else each(function, items)

    def level(self, scale: float, zoom: float = 1.0) -> Level | None:
        """The surfaces for poses of about this scale, at ``zoom`` times the working voxel."""
        voxel, units = self._voxel(scale, zoom * self._coarseness), (scale, 1.0)
        if CELLS * (min(self._naturals(scale)) / voxel) ** 2 < FEWEST_CELLS:
            return None
        src, dst = self.both(lambda side: self.scans[side].at(voxel / units[side]), (0, 1))
        level = Level(src, dst, scale)
        return level if len(level.small) >= FEWEST_CELLS else None

    def octaves(self, scale: float) -> list[float]:
        """The voxels that evidence is taken at, coarse to fine, for poses of about this scale."""
        working, units = self._voxel(scale, self._coarseness), (scale, 1.0)
        wanted = _OCTAVES * min(1, scale) * self._coarseness
        voxels = (working * 2 ** np.round(np.log2(wanted / working))).tolist()

        def cells(voxel: float) -> float:
            return max(x.count(voxel / unit) for x, unit in zip(self.scans, units, strict=True))

        most = zip(voxels, _AFFORDABLE, strict=True)
        return [voxel for voxel, limit in most if voxel >= working or cells(voxel) < limit]

    def cells(self, scale: float, voxels: list[float]) -> list[tuple[Cells, Cells]]:
        """Both sets' cells at each voxel, ready for look-ups."""

        def side(index: int) -> list[Cells]:
            return [self.scans[index].cells(x / (scale, 1.0)[index]).indexed() for x in voxels]

        key = "cells", scale, *voxels
        return self._kept.get(key, lambda: list(zip(*self.both(side, (0, 1)), strict=True)))

    def grain(self, pose: Floats) -> float:
        """The third octave's voxel under a (1, d, d + 1) pose, in radii of the smaller set."""
        scale = float(self.rounded(pose, 2)[0])
        return min(self.octaves(scale)[:3], default=0.0) / min(1, scale)

    def textures(self, scale: float, cells: int) -> tuple[Texture, Texture]:
        """The features, at the resolution at which the smaller set fills about ``cells``."""
        return self._kept.get(("textures", scale, cells), lambda: self._textures(scale, cells))

    def free_scales(self) -> list[tuple[float, float]]:
        """Every scale at which one set could be a part of the other, and its prior, best first.

        Equal sizes and other units are the likeliest, and the set with fewer points is more often
        the part. Unless the caller has left the scale open, only the likely ones are listed.
        """
        model = self.model
        equal = self.scans[1].voxel / self.scans[0].voxel if model.dim == 3 else 1.0
        least, most = model.scale_window(equal / _LEAST_PART, equal * _LEAST_PART)
        equal = min(max(equal, least), most)
        first, last = np.round(np.log(np.array([least, most]) / equal) / np.log(RUNG))
        rungs = np.arange(first, last + 1)
        expected = (rungs < 0) == (len(self.problem.src) < len(self.problem.dst))
        priors = 1 / (1 + np.abs(rungs) / np.where(expected, 4, 2))
        found = list(zip((equal * RUNG**rungs).tolist(), priors.tolist(), strict=True))
        found = [pair for pair in found if model.scale_is_open or pair[1] > _LIKELY]
        if not self.problem.in_like_units:
            units = model.unit_scale * np.r_[_UNITS, 1 / _UNITS]
            found += [(scale, 0.9) for scale in units.tolist() if least < scale < most]
        return sorted(found * model.may_scale, key=lambda pair: -pair[1])

    def rounded(self, poses: Floats, step: float) -> Floats:
        """The poses' scales, as the likely one times powers of ``step``, to share levels."""
        likely = self.model.likely_scale
        return likely * step ** np.round(np.log(scales_of(poses) / likely) / np.log(step))

    def overlap(self, pose: Floats) -> tuple[int, Sample, Ints]:
        """Which side is the smaller under a (1, d, d + 1) pose, a sample of it, and the rows of
        that which lie by the other set: all of them, if hardly any do."""
        side = int(scales_of(pose)[0] > 1)
        own, other = self.problem.samples(_PROBES)[:: 1 - 2 * side]
        moved = apply_poses(inverses(pose) if side else pose, own.points)[0]
        rows = np.flatnonzero(other.tree.nearest(moved, 1, 2 * other.spacing)[0] >= 0)
        return side, own, rows if len(rows) > 2 * self.model.dim else np.arange(len(own))

    def _naturals(self, scale: float) -> tuple[float, float]:
        return scale * self.scans[0].voxel, self.scans[1].voxel

    def _voxel(self, scale: float, zoom: float) -> float:
        """In ``dst``'s frame."""
        problem, naturals, units = self.problem, self._naturals(scale), (scale, 1.0)
        least, most, solid = min(naturals), max(naturals), problem.dim == 3
        # Looking all over a large scene for a small part is dear, and the scene is the noisier.
        sparing = min(max(most / least / _SCENE, 1), _MOST_SPARING) if solid else 1
        voxel = min((least * most) ** 0.5, 1.25 * least * sparing)
        in_map = solid and CELLS * (most / voxel) ** 2 > _MAP

        def shared(voxel: float) -> float:
            """Indexing a map is dear, so it has few voxels, which queries of like size share."""
            unit, step = units[naturals.index(most)], RUNG**_MAP_RUNGS
            return unit * step ** round(np.log(voxel / unit) / np.log(step)) if in_map else voxel

        voxel = shared(zoom * shared(voxel))
        if problem.options.voxel:
            # Beyond these bounds the table outgrows memory, or too few cells are left.
            finest = least * (CELLS / _MOST_MODEL_CELLS) ** 0.5
            voxel = min(
                max(zoom * problem.options.voxel / problem.dst.size, finest), 4 * zoom * least
            )
        for scan, unit, natural in zip(self.scans, units, naturals, strict=True):
            if voxel < 0.7 * natural:
                voxel = max(voxel, shared(unit * scan.finest_voxel))
        return voxel

    def _textures(self, scale: float, cells: int) -> tuple[Texture, Texture]:
        problem, units, voxel = self.problem, (scale, 1.0), 0.0
        assert problem.features
        if problem.sizes[1] > 1.5 * cells:
            sizes = [
                unit * whole.derived(_voxel_for, min(cells, len(whole) // 2), problem.options.seed)
                for whole, unit in zip(problem.sets, units, strict=True)
            ]
            voxel = max(min(sizes), max(sizes) / 2.5)
        sides = zip(
            problem.sets,
            (problem.features.src, problem.features.dst),
            problem.weights,
            units,
            strict=True,
        )
        src, dst = (
            Texture(whole.points, values, weights, voxel / unit, problem.options.seed)
            for whole, values, weights, unit in sides
        )
        # Features that differ from point to point would be averaged away.
        if voxel and not dst.smooth.any() and cells < problem.sizes[1] <= _MOST_NAMED:
            return self.textures(scale, _MOST_NAMED)
        return src, dst


def _voxel_for(whole: PointSet, cells: int, seed: int) -> float:
    return voxel_for(padded(whole.points), max(cells, 2), seed)


def _is_flat(points: Floats) -> bool:
    sample = points[spread(len(points), 1000)]
    sample = sample[np.square(sample).sum(axis=1) < 100]  # Without far strays.
    spreads = np.linalg.eigvalsh(np.cov(sample.T))
    return bool(spreads[0] < _FLAT**2 * spreads[1])
