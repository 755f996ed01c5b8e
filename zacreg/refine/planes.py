"""Point-to-plane ICP (Chen and Medioni 1992) with Tukey's weight, for many rough poses at once."""

from __future__ import annotations

import numpy as np

from zacreg.core import in_chunks
from zacreg.core.arrays import Floats, Ints, padded
from zacreg.core.kernels import inlined, kernel
from zacreg.core.vectors import rotated
from zacreg.models.model import Model
from zacreg.models.poses import Poses, apply_poses, lifted
from zacreg.refine.refiner import PoseResidual
from zacreg.spatial.grid import nearest_row
from zacreg.spatial.surface import Surface

ASIDE = 1.2  # Squared voxels along the surface; a point further from any sample is past its edge.
_FACING = 0.8  # The least cosine between the normals of a pair.
_STILL = 0.05  # In voxels.
_CHUNK = 20_000  # Look-ups that are worth a thread.


class PlaneResidual(PoseResidual):
    """Its width is how far from the plane, in voxels, a point still pulls."""

    outliers: Floats
    """(p,) at the last step: points over a smooth part but too far to pull, per one that did."""

    def __init__(self, model: Model, oriented: Floats, target: Surface) -> None:
        self.model, self._oriented, self._target = model, oriented, target

    def linearised(self, poses: Poses, width: float) -> tuple[Poses, Floats]:
        basis, chunk = lifted(self.model.basis, 0), 1 + _CHUNK // len(self._oriented)
        systems = np.empty((len(poses), len(basis), len(basis) + 1))
        arguments = lifted(poses.matrix), self._oriented, *self._target.field, width, basis
        self.outliers = np.empty(len(poses))
        in_chunks(_normal_equations, len(poses), chunk, *arguments, systems, self.outliers)
        return poses, systems

    def at_rest(self, before: Poses, after: Poses) -> bool:
        if len(after) > 1:  # Some of many are always moving.
            return False
        moves = apply_poses(after.matrix - before.matrix, self._oriented[:32, : self.model.dim])
        return bool(np.abs(moves).max(initial=0) < _STILL * self._target.voxel)


@inlined
def landings(
    pose: Floats, source: Floats, table: Ints, strides: Ints, zoom: float, near: Ints
) -> int:
    """Fill ``near`` (m, 2) with the moved points that land by the target, and their rows there."""
    found = 0
    for i in range(len(source)):
        x, y, z = rotated(pose, (source[i, 0], source[i, 1], source[i, 2]))
        a = nearest_row(table, strides, zoom, x + pose[0, 3], y + pose[1, 3], z + pose[2, 3])
        near[found, 0], near[found, 1] = i, a
        found += a >= 0
    return found


@kernel
def _normal_equations(
    start: int,
    stop: int,
    poses: Floats,
    source: Floats,
    target: Floats,
    table: Ints,
    strides: Ints,
    zoom: float,
    reach: float,
    basis: Floats,
    systems: Floats,
    outliers: Floats,
) -> None:
    """Fill in ``systems`` (p, f, f + 1) for ``poses`` (p, 3, 4) and ``basis`` (f, 3, 4).

    ``source`` (m, 7) and ``target`` (n, 7) are as ``Surface.oriented``.
    """
    last = len(basis)
    # Each pair's weighted normal and its arm (x, y, z, 1); then its row of the Jacobian, and gap.
    pairs = np.empty((7, len(source)), np.float32)
    rows = np.empty((last + 1, len(source)), np.float32)
    near = np.empty((len(source), 2), np.uint32)
    for p in range(start, stop):
        pose = poses[p]
        scale = np.sqrt(pose[0, 0] ** 2 + pose[1, 0] ** 2 + pose[2, 0] ** 2)
        tx, ty, tz, count = pose[0, 3], pose[1, 3], pose[2, 3], 0
        inside = outside = 0.0
        for pair in range(landings(pose, source, table, strides, zoom, near)):
            i, a = near[pair, 0], near[pair, 1]
            x, y, z = rotated(pose, (source[i, 0], source[i, 1], source[i, 2]))
            mx, my, mz = rotated(pose, (source[i, 3], source[i, 4], source[i, 5]))
            nx, ny, nz = target[a, 3], target[a, 4], target[a, 5]
            dx, dy, dz = target[a, 0] - x - tx, target[a, 1] - y - ty, target[a, 2] - z - tz
            gap = (dx * nx + dy * ny + dz * nz) * zoom
            root = 1 - (gap / reach) ** 2  # Of Tukey's weight.
            square = (dx * dx + dy * dy + dz * dz) * zoom**2
            close, smooth = square < 2 + reach**2, target[a, 6] * (square - gap**2 < ASIDE)
            inside, outside = (
                inside + smooth * (root > 0),
                outside + smooth * (root <= 0) * (gap**2 < 9),
            )
            facing = abs(mx * nx + my * ny + mz * nz) > _FACING * scale
            pairs[0, count], pairs[1, count], pairs[2, count] = nx * root, ny * root, nz * root
            pairs[3, count], pairs[4, count], pairs[5, count], pairs[6, count] = x, y, z, 1
            rows[last, count] = gap * root / zoom
            count += close & facing & (root > 0)
        outliers[p] = (outside + 1) / (inside + 10)
        for f in range(last):
            for pair in range(count):
                rows[f, pair] = 0
            for entry in range(12):
                axis, arm, amount = (
                    entry // 4,
                    3 + entry % 4,
                    np.float32(basis[f, entry // 4, entry % 4]),
                )
                for pair in range(count if amount else 0):
                    rows[f, pair] += amount * pairs[axis, pair] * pairs[arm, pair]
        for f in range(last):
            for g in range(f, last + 1):
                total = np.float32(0)
                for pair in range(count):
                    total += rows[f, pair] * rows[g, pair]
                systems[p, f, g] = total
            # Damping holds still what the pairs leave free.
            shifts = basis[f, 0, 3] + basis[f, 1, 3] + basis[f, 2, 3]
            systems[p, f, f] += (0.1 + 1e-3 * count) * (1.0 if shifts else scale**2)


def heights(pose: Floats, points: Floats, target: Surface) -> Floats:
    """How far, in voxels, each moved point lies over the surface; inf if it is not over it."""
    gaps = np.empty(len(points), np.float32)
    points = padded(points) if points.shape[1] == 2 else points
    in_chunks(_heights, len(points), 1 << 16, lifted(pose[None])[0], points, *target.field, gaps)
    return gaps


@kernel
def _heights(
    start: int,
    stop: int,
    pose: Floats,
    points: Floats,
    target: Floats,
    table: Ints,
    strides: Ints,
    zoom: float,
    gaps: Floats,
) -> None:
    """Fill in ``gaps`` (m,) for ``points`` (m, 3 or more) under one (3, 4) ``pose``."""
    for i in range(start, stop):
        x, y, z = rotated(pose, (points[i, 0], points[i, 1], points[i, 2]))
        x, y, z = x + pose[0, 3], y + pose[1, 3], z + pose[2, 3]
        a, gaps[i] = nearest_row(table, strides, zoom, x, y, z), np.inf
        if a >= 0:
            dx, dy, dz = target[a, 0] - x, target[a, 1] - y, target[a, 2] - z
            gap = abs(dx * target[a, 3] + dy * target[a, 4] + dz * target[a, 5]) * zoom
            if (dx * dx + dy * dy + dz * dz) * zoom**2 - gap**2 < 2 * ASIDE:
                gaps[i] = gap
