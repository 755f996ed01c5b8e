"""A set at one resolution, whatever its shape: cells as in the normal distributions transform."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, dots, padded
from zacreg.core.kernels import kernel
from zacreg.core.memo import lazy
from zacreg.spatial.grid import nearest_grid
from zacreg.spatial.normals import normals_of
from zacreg.spatial.voxels import Voxels

PATCH = 4.0  # In voxels, along a side.
NORMAL, FLATNESS, METRIC = 3, 6, 7  # Columns of ``Cells.rows``.
_THINNEST = 0.003  # A variance, in squared voxels.


class Cells:
    """Each has the covariance C of its 3×3×3 block, with eigenvalues λ₀ ≤ λ₁ ≤ λ₂.

    Its metric λ₀·C⁻¹ measures across a surface, across a curve, or every way from a lone point.
    """

    def __init__(self, points: Floats, voxel: float) -> None:
        self.voxel, self.dim = voxel, points.shape[1]
        self.voxels = Voxels(points := padded(points), voxel)
        self.covariances, self.support = self.voxels.covariances(points)

    def __len__(self) -> int:
        return len(self.voxels)

    def indexed(self) -> Cells:
        """With its grid and patches built now, on this thread."""
        _ = self.grid, self.patches, self.ball
        return self

    @lazy
    def rows(self) -> Floats:
        """(n, 13): the centroid, the normal, the flatness 1 − λ₀/λ₁, and the metric's six."""
        covariances = self.covariances / self.voxel**2
        if self.dim == 2:  # An outline counts as the wall that stands on it.
            covariances[:, 5] = 10
        rows = np.empty((len(self), 13))
        _describe(self.voxels.centroids, covariances, *normals_of(covariances), rows)
        return rows

    @lazy
    def grid(self) -> tuple[Ints, Ints, float]:
        return nearest_grid(self.rows, self.voxel, self.dim)

    @lazy
    def ball(self) -> Floats:
        """(1, 4): a middle, and the radius about it that holds every cell."""
        centroids = self.voxels.centroids
        middle = np.ones(len(self)) @ centroids / len(self)
        offsets = centroids - middle
        return np.append(middle, np.sqrt(dots(offsets, offsets).max()))[None]

    @lazy
    def patches(self) -> tuple[Ints, Ints, Floats]:
        """Cubes of cells: the cells cube by cube, where each of the p cubes starts among those,
        and (p, 3, 3) for each: its middle, its longest axis and its shortest."""
        cubes = Voxels(self.voxels.centroids, PATCH * self.voxel)
        starts, members = np.zeros(len(cubes) + 1, np.int64), np.empty(len(self), np.int64)
        spreads = np.zeros((2 * len(cubes), 6))
        _group(
            self.voxels.centroids, self.covariances, cubes.cell_of, cubes.centroids, self.dim,
            starts, members, spreads,
        )  # fmt: skip
        axes = normals_of(spreads)[0].reshape(-1, 2, 3)
        return members, starts, np.concatenate([cubes.centroids[:, None], axes], axis=1)


@kernel
def _describe(
    centroids: Floats, covariances: Floats, normals: Floats, spreads: Floats, rows: Floats
) -> None:
    for i in range(len(rows)):
        for axis in range(3):
            rows[i, axis], rows[i, NORMAL + axis] = centroids[i, axis], normals[i, axis]
        least = spreads[i, 0] + _THINNEST
        b, c, e = covariances[i, 1], covariances[i, 2], covariances[i, 4]
        a, d = covariances[i, 0] + _THINNEST, covariances[i, 3] + _THINNEST
        f = covariances[i, 5] + _THINNEST
        rows[i, FLATNESS] = 1 - least / (spreads[i, 1] + _THINNEST)
        adjugate = (
            d * f - e * e, c * e - b * f, b * e - c * d, a * f - c * c, b * c - a * e, a * d - b * b
        )  # fmt: skip
        factor = least / (a * adjugate[0] + b * adjugate[1] + c * adjugate[2])
        for entry in range(6):
            rows[i, METRIC + entry] = factor * adjugate[entry]


@kernel
def _group(
    centroids: Floats,
    covariances: Floats,
    cube_of: Ints,
    middles: Floats,
    dim: int,
    starts: Ints,
    members: Ints,
    spreads: Floats,
) -> None:
    """A counting sort; and in ``spreads`` (2p, 6), two matrices for each cube whose least axes are
    its longest and its shortest."""
    for i in range(len(centroids)):
        cube = cube_of[i]
        x, y = centroids[i, 0] - middles[cube, 0], centroids[i, 1] - middles[cube, 1]
        z = centroids[i, 2] - middles[cube, 2]
        products = (x * x, x * y, x * z, y * y, y * z, z * z)
        for entry in range(6):
            spreads[2 * cube + 1, entry] += products[entry] + covariances[i, entry]
        starts[cube] += 1
    for cube in range(len(middles)):
        starts[cube + 1] += starts[cube]
        own = spreads[2 * cube + 1]
        trace = own[0] + own[3] + own[5] + 1e-30
        own[0] += 1e-3 * trace  # This breaks ties, so that a lone point has two axes too.
        own[5] -= 1e-3 * trace if dim == 3 else trace
        for entry in range(6):
            on_diagonal = entry == 0 or entry == 3 or entry == 5
            spreads[2 * cube, entry] = (2 * trace * on_diagonal - own[entry]) / trace
            own[entry] /= trace
    for i in range(len(centroids)):
        starts[cube_of[i]] -= 1
        members[starts[cube_of[i]]] = i
