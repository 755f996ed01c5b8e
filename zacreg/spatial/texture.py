"""A set's features as a field over its points: averaged in cells, with slopes and descriptors."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, padded
from zacreg.core.memo import lazy
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.normals import normals_near
from zacreg.spatial.voxels import Voxels

_SLOPE_NEIGHBOURS = 10
_BACKGROUND_NEIGHBOURS = 24
_RIDGE = 0.05  # Of the neighbours' spread: it keeps slopes along the surface.
_SMOOTH = 0.15  # A correlation between neighbours.
_ANCHORS = 400  # For the autocorrelation.
_LAGS = 1.5 * 1.6 ** np.arange(9)  # In spacings.


class Texture:
    """``points`` (n, d) in random order, with ``values`` (n, c) and ``weights`` (n,)."""

    def __init__(
        self, points: Floats, values: Floats, weights: Floats | None, voxel: float | None, seed: int
    ) -> None:
        table = np.c_[values, np.ones(len(points)) if weights is None else weights]
        self.averaged = bool(voxel)
        if voxel:
            cells = Voxels(padded(points), voxel)
            sums = np.column_stack([np.bincount(cells.cell_of, column) for column in table.T])
            points = cells.centroids[:, : points.shape[1]]
            table = sums / np.bincount(cells.cell_of)[:, None]
        order = np.random.default_rng(seed).permutation(len(points))
        self.points, self.values, self.weights = points[order], table[order, :-1], table[order, -1]
        self.tree = KDTree(self.points)
        self._near, squares = self.tree.neighbours(_BACKGROUND_NEIGHBOURS)
        self.spacing = float(np.sqrt(np.median(squares[:, 0])))

    def __len__(self) -> int:
        return len(self.points)

    @lazy
    def smooth(self) -> Mask:
        """The channels in which neighbours are alike, as in paint and unlike in noise or names."""
        values = self.values - self.values.mean(axis=0)
        likeness = (values * values[self._near[:, 0]]).mean(axis=0) / (values.var(axis=0) + 1e-12)
        return likeness > max(_SMOOTH, 4 / np.sqrt(len(self)))

    @lazy
    def normals(self) -> Floats:
        dim = self.points.shape[1]
        return normals_near(self.tree, self.points, 6 * (dim - 1))[0][:, :dim]

    def broad_normals(self, rows: Ints) -> Floats:
        """(k, 3), from enough neighbours to aim a whole set by."""
        return normals_near(self.tree, self.points[rows], 4 * _BACKGROUND_NEIGHBOURS)[0]

    @lazy
    def slopes(self) -> Floats:
        """(n, d, c): each channel's gradient, by least squares (Park, Zhou and Koltun 2017)."""
        near = self._near[:, :_SLOPE_NEIGHBOURS]
        arms = self.points[near] - self.points[:, None]
        spread = arms.transpose(0, 2, 1) @ arms
        spread += _RIDGE * np.einsum("nii->n", spread)[:, None, None] * np.eye(arms.shape[2])
        rises = self.values[near] - self.values[:, None]
        return np.linalg.solve(spread, arms.transpose(0, 2, 1) @ rises)

    @lazy
    def bands(self) -> Floats:
        """(n, 2c): each channel's detail, which uneven light spares, and then its background."""
        background = sum(self.values[column] for column in self._near.T) / self._near.shape[1]
        return np.hstack([self.values - background, background])

    @lazy
    def autocorrelation(self) -> tuple[Floats, Floats]:
        """For each lag: the points that lie at it from any one, and each band's correlation."""
        bands = (self.bands - self.bands.mean(axis=0)) / (self.bands.std(axis=0) + 1e-12)
        counts, sums = self._rings(_ANCHORS, np.r_[1e-3, _LAGS] * self.spacing, bands)
        products = (sums * bands[:_ANCHORS]).mean(axis=1)
        return counts.mean(axis=1), products / (counts.mean(axis=1)[:, None] + 1e-12)

    def descriptors(self, count: int, radii: Floats) -> Floats:
        """(count, rings, c) for the first points: each ring's mean, which no turn changes."""
        counts, sums = self._rings(count, np.r_[0, radii], self.values)
        means = sums / np.maximum(counts, 1)[..., None]
        for ring in range(1, len(means)):
            means[ring, counts[ring] == 0] = means[ring - 1, counts[ring] == 0]
        return means.transpose(1, 0, 2)

    def _rings(self, count: int, edges: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Around the first points: (rings, count) points, and (rings, count, c) sums."""
        table = np.c_[np.ones(len(self)), values].astype(np.float32)
        lengths, blocks = np.square(self.points).sum(axis=1), []
        for start, stop in pairwise([*range(0, min(count, len(self)), 256), min(count, len(self))]):
            squares = lengths[start:stop, None] + lengths
            squares = np.abs(squares - 2 * self.points[start:stop] @ self.points.T, dtype="f4")
            discs = [(squares < edge**2).astype(np.float32) @ table for edge in edges]
            blocks.append(np.diff(discs, axis=0))
        rings = np.concatenate(blocks, axis=1)
        return rings[..., 0], rings[..., 1:]
