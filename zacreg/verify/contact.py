"""How one surface lies on another, and the evidence that this gives for a pose."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core import in_chunks, kernel
from zacreg.core.arrays import Floats, Ints
from zacreg.refine.planes import ASIDE, landings, turned
from zacreg.spatial.surface import Surface

_USUAL = 0.01  # The share of near misses and creases that even a perfect fit has.
_FEW = 10  # Points; shares of fewer mean little.
_CHANCE = 20.0  # The score at which a pose is as often wrong as right.


@dataclass(frozen=True)
class Contact:
    """Counts of points, for each of a stack of poses."""

    normals: Floats
    """Σ nnᵀ over the points that lie on the other surface and face the same way."""
    misses: Floats
    """Points that hover one to three voxels over the other surface."""
    creases: Floats
    """Points on the other surface whose normals disagree, as they do along edges and in detail."""

    def averaged_with(self, other: Contact, rotations: Floats) -> Contact:
        """Join the two directions; ``rotations`` take the other's frame to this one's."""
        turned_normals = rotations @ other.normals @ rotations.transpose(0, 2, 1)
        return Contact(
            (self.normals + turned_normals) / 2,
            (self.misses + other.misses) / 2,
            (self.creases + other.creases) / 2,
        )

    @property
    def touching(self) -> Floats:
        return np.trace(self.normals, axis1=1, axis2=2)

    @property
    def evidence(self) -> Floats:
        """Roughly the log-odds that each pose is right.

        Contact in the best pinned direction does not count: a floor on a floor proves nothing. Near
        misses count heavily against, except as far as shared detail explains them. The weights come
        from a logistic fit; see docs/method.md.
        """
        least, middle, _ = np.log1p(np.maximum(np.linalg.eigvalsh(self.normals), 0)).T
        misses = np.log((self.misses + 1) / (self.touching + _FEW) + _USUAL)
        creases = np.log(np.minimum(self.creases / (self.touching + _FEW), 0.5) + _USUAL)
        return 1.6 * least + 1.5 * middle - 9.7 * misses + 7.5 * creases - _CHANCE


def contact(poses: Floats, oriented: Floats, target: Surface) -> Contact:
    counts = np.zeros((len(poses), 3, 3)), np.zeros(len(poses)), np.zeros(len(poses))
    chunk = 1 + 40_000 // len(oriented)
    in_chunks(_count, len(poses), chunk, poses, oriented, *target.field, *counts)
    return Contact(*counts)


@kernel
def _count(
    start: int,
    stop: int,
    poses: Floats,
    source: Floats,
    target: Floats,
    table: Ints,
    strides: Ints,
    zoom: float,
    normals: Floats,
    misses: Floats,
    creases: Floats,
) -> None:
    near = np.empty((len(source), 2), np.uint32)
    for p in range(start, stop):
        pose = poses[p]
        shrink = 1 / np.sqrt(pose[0, 0] ** 2 + pose[1, 0] ** 2 + pose[2, 0] ** 2)
        tx, ty, tz = pose[0, 3], pose[1, 3], pose[2, 3]
        found = landings(pose, source, table, strides, zoom, near)
        xx = xy = xz = yy = yz = zz = missed = creased = 0.0
        for pair in range(found):
            i, a = near[pair, 0], near[pair, 1]
            x, y, z = turned(pose, source[i, 0], source[i, 1], source[i, 2])
            mx, my, mz = turned(pose, source[i, 3], source[i, 4], source[i, 5])
            nx, ny, nz = target[a, 3], target[a, 4], target[a, 5]
            dx, dy, dz = target[a, 0] - x - tx, target[a, 1] - y - ty, target[a, 2] - z - tz
            square = ((dx * nx + dy * ny + dz * nz) * zoom) ** 2
            over = ((dx * dx + dy * dy + dz * dz) * zoom**2 - square < ASIDE) & (square < 9)
            facing = abs(mx * nx + my * ny + mz * nz) * shrink
            missed += over & (square > 1)
            creased += over & (square <= 1) & (facing < 0.8)
            weight = over * max(0.0, 1 - square) ** 2 * min(1.0, max(0.0, (facing - 0.8) / 0.15))
            xx, xy, xz = xx + weight * nx * nx, xy + weight * nx * ny, xz + weight * nx * nz
            yy, yz, zz = yy + weight * ny * ny, yz + weight * ny * nz, zz + weight * nz * nz
        entries = (xx, xy, xz, xy, yy, yz, xz, yz, zz)
        for entry in range(9):
            normals[p, entry // 3, entry % 3] = entries[entry]
        misses[p], creases[p] = missed, creased
