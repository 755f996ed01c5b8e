"""A solid in a depth image: only the side that faces the camera is paired, along its rays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from zacreg.core.arrays import Floats, Ints, dots
from zacreg.models.model import Model
from zacreg.models.poses import Poses, scales_of
from zacreg.refine.refiner import PoseResidual
from zacreg.spatial.aspects import Aspects
from zacreg.spatial.depth_image import DepthImage

FACING = 0.6  # The least cosine between the normals of a pair.


class Sight(NamedTuple):
    """For p poses and n cells of the solid. Lengths are in voxels."""

    aspects: Ints
    arms: Floats
    """(p, n, 3): the cells, turned and not yet shifted."""
    normals: Floats
    """(p, n, 3): of what the camera saw on their rays."""
    gaps: Floats
    """Across that surface."""
    beyond: Floats
    """Along the ray: negative where the camera saw through the cell, -inf if it saw nothing."""
    cosines: Floats


class ViewResidual(PoseResidual):
    """Projective point-to-plane pairs (Blais and Levine 1995), on ``count`` cells of the solid."""

    def __init__(self, model: Model, solid: Aspects, image: DepthImage, count: int) -> None:
        self.model, self._solid, self._image, self._count = model, solid, image, count

    def sight(self, poses: Floats) -> Sight:
        aspects = self._solid.toward(poses, self._image.eye)
        own, linear = self._solid.facing[aspects, : self._count], poses[:, :, :3].transpose(0, 2, 1)
        arms = own[..., :3] @ linear
        places = arms + poses[:, None, :, 3]
        cells, beyond = self._image.seen(places)
        normals = cells[..., 3:6]
        gaps = dots(cells[..., :3] - places, normals) / self._image.voxel
        cosines = dots(own[..., 3:] @ linear, normals) / scales_of(poses)[:, None]
        return Sight(aspects, arms, normals, gaps, beyond, cosines)

    def linearised(self, poses: Poses, width: float) -> tuple[Poses, Floats]:
        sight, basis = self.sight(poses.matrix), self.model.basis
        roots = np.maximum(1 - (sight.gaps / width) ** 2, 0)  # Of Tukey's weight.
        roots *= (np.abs(sight.beyond) < width + 2) & (sight.cosines > FACING)
        arms = np.concatenate([sight.arms, np.ones((*roots.shape, 1))], axis=2)
        levers = (sight.normals[..., None] * arms[..., None, :]).reshape(*roots.shape, 12)
        rows = np.dstack([levers @ basis.reshape(-1, 12).T, sight.gaps * self._image.voxel])
        rows *= roots[..., None]
        systems, each = (rows.transpose(0, 2, 1) @ rows)[:, :-1].copy(), np.arange(len(basis))
        # Damping holds still what the pairs leave free.
        units = np.where(basis[:, :, 3].any(axis=1), 1, scales_of(poses.matrix)[:, None] ** 2)
        systems[:, each, each] += 0.01 * self._count * units
        return poses, systems
