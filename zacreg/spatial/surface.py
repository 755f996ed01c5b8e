"""The cells of a set that lie on a surface or outline, with their normals and key points."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, ranked
from zacreg.core.kernels import kernel
from zacreg.core.memo import lazy
from zacreg.spatial.cells import Cells
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.normals import normals_near, normals_of
from zacreg.spatial.point_pairs import OrientedPoints, PairTable
from zacreg.spatial.visibility import RangeImage
from zacreg.spatial.voxels import Voxels

FEWEST_CELLS = 20
PAIR_STEP = 1.5  # In voxels: the width of a point-pair bucket.
_KEY_SPACING = 3.0  # In voxels, on a plane; where the normal turns, keys stand closer.
_FEWEST_KEYS = 130  # On a small surface they stand closer, or votes would be too few.
_KEY_COSINE = 0.87
_SMOOTH = 0.2  # A thickness, in voxels.
_OUTLINE_NEIGHBOURS = 4


class Surface:
    def __init__(self, cells: Cells, seed: int) -> None:
        self.cells, self.voxel = cells, cells.voxel
        voxel, dim = cells.voxel, cells.dim
        if dim == 2:  # Along an outline, far neighbours give the direction as well as near ones.
            centroids = cells.voxels.centroids[:, :2]
            normals, spreads = normals_near(KDTree(centroids), centroids, _OUTLINE_NEIGHBOURS)
            kept = np.flatnonzero((spreads[:, 1] > 0) & (spreads[:, 0] < voxel**2))  # Else alone.
        else:
            normals, spreads = normals_of(cells.covariances)
            kept = np.flatnonzero((cells.support >= 4) & (spreads[:, 1] > 0.05 * spreads[:, 2]))
        # In random order, so that any first few rows are a fair sample.
        self._kept = kept = np.random.default_rng(seed).permutation(kept)
        places, normals, spreads = (
            x.take(kept, 0) for x in (cells.voxels.centroids, normals, spreads)
        )
        self.oriented: Floats = np.hstack(
            [places, normals, 1 / (1 + spreads[:, :1] / (_SMOOTH * voxel) ** 2)]
        )
        """(n, 7): the place, the normal, and from 0 to 1 how smooth it is."""
        self.points, self.normals = self.oriented[:, :dim], self.oriented[:, 3 : 3 + dim]
        self.thickness: Floats = spreads[:, 0]
        self.roughness: Floats = spreads[:, 0] / spreads[:, 1]

    def __len__(self) -> int:
        return len(self.points)

    @lazy
    def haze(self) -> float:
        """The roughness of the smoothest quarter: near 0 on a surface, over 0.3 in a volume."""
        return float(ranked(self.roughness, 0.25)) if len(self) >= FEWEST_CELLS else 1.0

    @lazy
    def tree(self) -> KDTree:
        return KDTree(self.points)

    @lazy
    def range_image(self) -> RangeImage:
        return RangeImage(self.oriented, self.voxel, self.points.shape[1])

    @lazy
    def key_rows(self) -> Ints:
        spacing = np.clip(np.sqrt(len(self) / _FEWEST_KEYS), _KEY_SPACING / 2, _KEY_SPACING)
        cells = Voxels(np.ascontiguousarray(self.points), spacing * self.voxel)
        offsets = np.square(self.points - cells.centroids[cells.cell_of]).sum(axis=1)
        order = np.argsort(offsets / self.voxel**2 + 10 * self.roughness)
        kept = np.empty(len(order), bool)
        _pick_keys(self.oriented, cells.cell_of, order, len(cells), _KEY_COSINE, kept)
        return np.flatnonzero(kept)

    @lazy
    def keys(self) -> OrientedPoints:
        return OrientedPoints(self.points[self.key_rows], self.normals[self.key_rows])

    @lazy
    def oriented_keys(self) -> Floats:
        return self.oriented[self.key_rows]

    @lazy
    def pair_table(self) -> PairTable:
        return PairTable(self.keys, PAIR_STEP * self.voxel)

    @lazy
    def field(self) -> tuple[Floats, Ints, Ints, float]:
        """The oriented cells, and the arguments of ``nearest_row`` that lead to them."""
        table, strides, zoom = self.cells.grid
        rows = np.full(len(self.cells) + 1, -1, np.int32)  # The last stands for the empty slots.
        rows[self._kept] = np.arange(len(self))
        return self.oriented, rows.take(table), strides, zoom


@kernel
def _pick_keys(
    oriented: Floats, cell_of: Ints, order: Ints, cells: int, cosine: float, kept: Mask
) -> None:
    """In each cell, keep the rows of ``oriented`` (n, 7) whose normal is unlike earlier ones."""
    latest, before = np.empty(cells, np.int64), np.empty(len(order), np.int64)
    for cell in range(cells):
        latest[cell] = -1
    for i in order:
        other, kept[i] = latest[cell_of[i]], True
        while other >= 0 and kept[i]:
            dot = 0.0
            for axis in range(3, 6):
                dot += oriented[i, axis] * oriented[other, axis]
            kept[i], other = abs(dot) < cosine, before[other]
        if kept[i]:
            before[i], latest[cell_of[i]] = latest[cell_of[i]], i
