"""How a solid looks from all round: the cells that face each way, and its silhouette."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, even_directions
from zacreg.spatial.point_pairs import tangent_frames
from zacreg.spatial.resting import Resting
from zacreg.spatial.surface import Surface

_WAYS = 160  # About 16° apart.
FACING_CELLS, _RIM = 192, 48  # Points for each aspect.
_PIXEL = 1.4  # In voxels: any smaller, and the far side shows between the near side's cells.
_MOST_PIXELS = 200  # Along a side.
_GRAZING = 0.25  # A cosine. Depth cameras return little from steeper slopes.
_TWO_LAYERS = 0.6  # A share of the outline. Woods and houses give ground up to 0.45.
_INSIDE, _OUTSIDE = 1.0, 3.0  # In voxels from the rim. Cameras blur and fatten edges.


def has_far_side(surface: Surface) -> bool:
    """Whether much of it is hidden from any one place, unlike a sheet or a patch of ground."""
    offsets = (surface.points - surface.points.mean(axis=0)) / (_PIXEL * surface.voxel)
    depths, *across = (offsets @ np.linalg.eigh(offsets.T @ offsets)[1]).T
    columns = np.unique(np.floor(across[0]) + 1e6 * np.floor(across[1]), return_inverse=True)[1]
    low, high = np.full(columns.max() + 1, np.inf), np.full(columns.max() + 1, -np.inf)
    np.minimum.at(low, columns, depths)
    np.maximum.at(high, columns, depths)
    return bool(np.mean(high - low > 1) > _TWO_LAYERS)


class Aspects:
    def __init__(self, surface: Surface, seed: int) -> None:
        self.surface, self.middle = surface, surface.points.mean(axis=0)
        self.radius = float(np.linalg.norm(surface.points - self.middle, axis=1).max())
        self.resting = Resting(surface.points)
        self.ways = even_directions(_WAYS)
        self.facing = np.empty((_WAYS, FACING_CELLS, 6))
        """Cells in random order, with their normals turned to the eye."""
        self.rims = np.empty((_WAYS, _RIM, 2, 3))
        """Pairs of places just inside and outside the silhouette."""
        self.areas = np.empty(_WAYS)
        rng = np.random.default_rng(seed)
        for index, axes in enumerate(tangent_frames(self.ways)):
            self._render(index, axes, rng)

    def toward(self, poses: Floats, eye: Floats) -> Ints:
        """The aspect that each of (p, 3, 4) poses shows to ``eye``."""
        rays = eye - poses[:, :, :3] @ self.middle - poses[:, :, 3]
        return (np.einsum("pi,pij->pj", rays, poses[:, :, :3]) @ self.ways.T).argmax(axis=1)

    def _render(self, index: int, axes: Floats, rng: np.random.Generator) -> None:
        from scipy import ndimage

        points, normals, voxel = self.surface.points, self.surface.normals, self.surface.voxel
        pixel = max(_PIXEL * voxel, 2 * self.radius / _MOST_PIXELS)
        local = (points - self.middle) @ axes.T
        u, v = ((local[:, :2] - local[:, :2].min(axis=0)) / pixel + 4).astype(np.int64).T
        image, order = np.full((u.max() + 5, v.max() + 5), -1), np.argsort(local[:, 2])
        image[u[order], v[order]] = order
        shape = ndimage.binary_closing(image >= 0)
        core = ndimage.binary_erosion(shape)
        heights = np.where(image >= 0, local[image, 2], -np.inf)
        front = (image >= 0) & (heights >= ndimage.median_filter(heights, 3) - 2 * pixel)
        rows = image[front & core if (front & core).sum() > 0.3 * front.sum() else front]
        if (clear := np.abs(normals[rows] @ axes[2]) > _GRAZING).any():
            rows = rows[clear]
        self.areas[index], rows = len(rows), np.resize(rng.permutation(rows), FACING_CELLS)
        signs = np.where(normals[rows] @ axes[2] < 0, -1, 1)[:, None]
        self.facing[index] = np.c_[points[rows], signs * normals[rows]]
        rim = (image >= 0) & ~core
        inward = np.dstack(np.gradient(ndimage.gaussian_filter(shape.astype(float), 1.2)))[rim]
        inward *= voxel / (np.linalg.norm(inward, axis=1, keepdims=True) + 1e-9)
        chosen = np.resize(rng.permutation(len(inward)), _RIM)
        steps = (inward[chosen] @ axes[:2])[:, None] * [[_INSIDE], [-_OUTSIDE]]
        self.rims[index] = points[image[rim][chosen], None] + steps
