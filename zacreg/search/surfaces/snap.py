"""Pulling many rough poses onto a surface at once, by point-to-plane steps."""

from __future__ import annotations

import numpy as np

from zacreg.core import in_chunks, inlined, kernel
from zacreg.core.arrays import Floats, Ints
from zacreg.models.motions import PlaneSystem, generators
from zacreg.search.surfaces.surface import Surface, nearest_row
from zacreg.transforms.linear import homogeneous

_FACING = 0.8  # The least cosine between the normals of a pair.
_RIGID = 1e12
_MOST_STRETCH = 2.0  # Past this, the fit is flattening one scan onto the other.


def snap(
    poses: Floats,
    oriented: Floats,
    target: Surface,
    reaches: tuple[float, ...],
    *,
    free_scale: bool,
    up: Floats | None,
) -> Floats:
    """One step for each of ``reaches``: how far from the plane, in voxels, a point still pulls."""
    held = np.zeros((7, 7))
    held[6, 6] = 0 if free_scale else _RIGID
    if up is not None:
        held[:3, :3] = _RIGID * (np.eye(3) - np.outer(up, up))
    poses = poses.copy()
    chunk = 1 + 100_000 // (len(oriented) * len(reaches))
    in_chunks(_snap, len(poses), chunk, poses, oriented, *target.field, np.array(reaches), held)
    return poses


def stretched(pose: Floats, points: Floats, target: Surface) -> Floats:
    """A similarity that is roughly right, refined as an affine map."""
    basis = generators(3, affine=True, free_scale=True, up=None)
    matrix = homogeneous(pose[:, :3], pose[:, 3])
    for reach in np.geomspace(3, 1, 8) * target.voxel:
        moved = points @ matrix[:3, :3].T + matrix[:3, 3]
        near = target.tree.nearest(moved, 1, reach)[0][:, 0]
        moved, partners = moved[near >= 0], target.oriented[near[near >= 0]]
        if len(moved) < 4 * len(basis):
            break
        gaps = ((partners[:, :3] - moved) * partners[:, 3:]).sum(axis=1)
        weights = (1 - (gaps / reach) ** 2) ** 2
        matrix = PlaneSystem(moved, partners[:, 3:], gaps, weights).solve(basis)[0] @ matrix
    spans = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    return matrix[:3] if spans[0] < _MOST_STRETCH * spans[2] else pose


@inlined
def turned(pose: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z,
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z,
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z,
    )


@inlined
def landings(
    pose: Floats, source: Floats, table: Ints, strides: Ints, zoom: float, near: Ints
) -> int:
    """Fill ``near`` with the moved points that land by the target, and their rows there."""
    found = 0
    for i in range(len(source)):
        x, y, z = turned(pose, source[i, 0], source[i, 1], source[i, 2])
        a = nearest_row(table, strides, zoom, x + pose[0, 3], y + pose[1, 3], z + pose[2, 3])
        near[found, 0], near[found, 1] = i, a
        found += a >= 0
    return found


@kernel
def _snap(
    start: int,
    stop: int,
    poses: Floats,
    source: Floats,
    target: Floats,
    table: Ints,
    strides: Ints,
    zoom: float,
    reaches: Floats,
    held: Floats,
) -> None:
    rows, system = np.empty((8, len(source)), np.float32), np.empty((7, 8))
    near = np.empty((len(source), 2), np.uint32)
    for p in range(start, stop):
        pose = poses[p]
        for reach in reaches:
            scale = np.sqrt(pose[0, 0] ** 2 + pose[1, 0] ** 2 + pose[2, 0] ** 2)
            tx, ty, tz, count = pose[0, 3], pose[1, 3], pose[2, 3], 0
            found = landings(pose, source, table, strides, zoom, near)
            for pair in range(found):
                i, a = near[pair, 0], near[pair, 1]
                x, y, z = turned(pose, source[i, 0], source[i, 1], source[i, 2])
                mx, my, mz = turned(pose, source[i, 3], source[i, 4], source[i, 5])
                nx, ny, nz = target[a, 3], target[a, 4], target[a, 5]
                dx, dy, dz = target[a, 0] - x - tx, target[a, 1] - y - ty, target[a, 2] - z - tz
                gap = (dx * nx + dy * ny + dz * nz) * zoom
                root = 1 - (gap / reach) ** 2  # Of Tukey's weight.
                close = (dx * dx + dy * dy + dz * dz) * zoom**2 < 2 + reach**2
                facing = abs(mx * nx + my * ny + mz * nz) > _FACING * scale
                nx, ny, nz = nx * root, ny * root, nz * root
                rows[0, count], rows[1, count] = y * nz - z * ny, z * nx - x * nz
                rows[2, count], rows[6, count] = x * ny - y * nx, x * nx + y * ny + z * nz
                rows[3, count], rows[4, count], rows[5, count] = nx, ny, nz
                rows[7, count] = gap * root / zoom
                count += close & facing & (root > 0)
            for j in range(7):
                for k in range(j, 8):
                    total = np.float32(0)
                    for pair in range(count):
                        total += rows[j, pair] * rows[k, pair]
                    system[j, k] = total + (held[j, k] if k < 7 else 0.0)
                # Damping holds still what the pairs leave free.
                system[j, j] += (0.1 + 1e-3 * count) * (1.0 if 3 <= j < 6 else scale**2)
            _advance(pose, system)


@inlined
def _advance(pose: Floats, system: Floats) -> None:
    """Solve the upper-triangular normal equations for (turn, shift, growth), and apply them."""
    for j in range(7):
        for k in range(j + 1, 7):
            for column in range(k, 8):
                system[k, column] -= system[j, k] / system[j, j] * system[j, column]
    for j in range(6, -1, -1):
        for k in range(j + 1, 7):
            system[j, 7] -= system[j, k] * system[k, 7]
        system[j, 7] /= system[j, j]
    a, b, c, growth = system[0, 7] / 2, system[1, 7] / 2, system[2, 7] / 2, np.exp(system[6, 7])
    twice = 2 / (1 + a * a + b * b + c * c)  # Cayley's rotation.
    for column in range(3):
        x, y, z = pose[0, column], pose[1, column], pose[2, column]
        u, v, w = b * z - c * y, c * x - a * z, a * y - b * x
        pose[0, column] = growth * (x + twice * (u + b * w - c * v))
        pose[1, column] = growth * (y + twice * (v + c * u - a * w))
        pose[2, column] = growth * (z + twice * (w + a * v - b * u))
        pose[column, 3] += system[3 + column, 7]
