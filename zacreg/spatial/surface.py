"""A scan at one resolution: cell centroids with normals, key points, and a look-up grid."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, padded, ranked
from zacreg.core.kernels import inlined, kernel
from zacreg.core.memo import lazy
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.normals import normals_near, normals_of
from zacreg.spatial.point_pairs import OrientedPoints, PairTable
from zacreg.spatial.visibility import RangeImage
from zacreg.spatial.voxels import Voxels

FEWEST_CELLS = 20
PAIR_STEP = 1.5  # In voxels: the width of a point-pair bucket.
_FIELD_REACH = 2.5  # In voxels.
_KEY_SPACING = 3.0  # In voxels, on a plane; where the normal turns, keys stand closer.
_FEWEST_KEYS = 130  # On a small surface they stand closer, or votes would be too few.
_KEY_COSINE = 0.87
_THIN = 0.03  # In voxels: thinner surfaces all count as smooth.
_OUTLINE_NEIGHBOURS = 4


class Surface:
    def __init__(self, points: Floats, voxel: float, seed: int) -> None:
        self.voxel, dim = voxel, points.shape[1]
        cells = Voxels(padded(points), voxel)
        if dim == 2:  # Along an outline, far neighbours give the direction as well as near ones.
            centroids = cells.centroids[:, :2]
            normals, spreads = normals_near(KDTree(centroids), centroids, _OUTLINE_NEIGHBOURS)
            kept = np.flatnonzero((spreads[:, 1] > 0) & (spreads[:, 0] < voxel**2))  # Else alone.
        else:
            covariances, support = cells.covariances(points)
            normals, spreads = normals_of(covariances)
            kept = np.flatnonzero((support >= 4) & (spreads[:, 1] > 0.05 * spreads[:, 2]))
        # In random order, so that any first few rows are a fair sample.
        kept = np.random.default_rng(seed).permutation(kept)
        places, normals, spreads = (x.take(kept, 0) for x in (cells.centroids, normals, spreads))
        thickness = np.sqrt(spreads[:, :1]) / voxel
        shape = [normals, thickness**2, np.log(thickness + _THIN)]
        self.oriented: Floats = np.hstack([places, *shape])
        """(n, 8): x, y, z, the normal, and the thickness in voxels: its square, and its log."""
        self.points, self.normals = self.oriented[:, :dim], self.oriented[:, 3 : 3 + dim]
        self.roughness: Floats = spreads[:, 0] / spreads[:, 1]

    def __len__(self) -> int:
        return len(self.points)

    @lazy
    def haze(self) -> float:
        """The roughness of the smoothest quarter: near 0 on a surface, over 0.3 in a volume."""
        return float(ranked(self.roughness, 0.25)) if len(self) >= FEWEST_CELLS else 1.0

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
        """The arguments of ``nearest_row``. A grid too large for its table wraps around in it."""
        low, high = (ranked(self.oriented[:500, :3], share) for share in (0.002, 0.998))
        sides = np.minimum((high - low) / self.voxel + 7, 1e5).astype(np.int64) | 1
        strides = np.array([sides[0], sides[0] * sides[1]])
        size = 1 << int(min(sides.prod(), 64 * len(self))).bit_length()
        table = np.full(size, -1, np.int32)
        _spread(
            self.oriented,
            strides,
            1 / self.voxel,
            table,
            np.full(size, _FIELD_REACH**2, np.float32),
        )
        return self.oriented, table, strides, 1 / self.voxel


@inlined
def nearest_row(table: Ints, strides: Ints, zoom: float, x: float, y: float, z: float) -> int:
    """The surface's point nearest to the grid node at (x, y, z), or -1; it may also be far off."""
    slot = np.int64(np.rint(y * zoom)) * strides[0] + np.int64(np.rint(z * zoom)) * strides[1]
    return table[np.uint64((np.int64(np.rint(x * zoom)) + slot) & (len(table) - 1))]


@kernel
def _spread(points: Floats, strides: Ints, zoom: float, table: Ints, squares: Floats) -> None:
    """Enter ``points`` (n, 8) in the flat ``table`` wherever they beat the ``squares`` held."""
    for i in range(len(points)):
        px, py, pz = points[i, 0] * zoom, points[i, 1] * zoom, points[i, 2] * zoom
        cx, cy, cz = np.int64(np.rint(px)), np.int64(np.rint(py)), np.int64(np.rint(pz))
        for z in range(cz - 2, cz + 3):
            for y in range(cy - 2, cy + 3):
                across, row = (y - py) ** 2 + (z - pz) ** 2, y * strides[0] + z * strides[1]
                if across >= _FIELD_REACH**2:
                    continue
                for x in range(cx - 2, cx + 3):
                    slot = np.uint64((x + row) & (len(table) - 1))
                    square, held = np.float32(across + (x - px) ** 2), squares[slot]
                    table[slot] += (i - table[slot]) * (square < held)
                    squares[slot] = min(square, held)


@kernel
def _pick_keys(
    oriented: Floats, cell_of: Ints, order: Ints, cells: int, cosine: float, kept: Mask
) -> None:
    """In each cell, keep the rows of ``oriented`` (n, 8) whose normal is unlike earlier ones."""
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
