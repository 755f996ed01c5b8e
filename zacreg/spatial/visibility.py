"""Where a scan was taken from, and what it shows to be empty: the space in front of it."""

from __future__ import annotations

from itertools import product

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.core.kernels import inlined, kernel
from zacreg.spatial.voxels import Voxels

_MOST_CELLS = 2000  # For finding the viewpoint.
_FACE_ON = 0.2  # Among viewpoints that hide as little, surfaces are likeliest seen face on.
_OPEN_SIDE = 0.3  # From the true viewpoint, what stands in front fills its own shadow.
_STEPS = (0.8, 0.4, 0.4)  # In radii, after the first look from all round.
_ONE_LAYER = 0.2  # The share of a single view that may seem hidden.
_UNSURE = 0.65  # Of the way from the eye to the surface.
_PIXEL = 1.5  # In voxels, at the typical range.
_FEWEST_PIXELS, _MOST_PIXELS = 8, 256  # Along the side of a cube map's face.
_IN_FRONT, _CLEARLY, _BEHIND = 2.0, 5.0, 3.0  # In voxels.


class RangeImage:
    """The nearest surface in each direction, from the viewpoint at which least is hidden.

    ``oriented`` holds cells and their normals, in random order.
    """

    def __init__(self, oriented: Floats, voxel: float, dim: int) -> None:
        self._voxel, some, width = voxel, oriented, voxel
        if len(oriented) > _MOST_CELLS:
            width *= (len(oriented) / _MOST_CELLS) ** (1 / (dim - 1))
            some = oriented[Voxels(oriented, width).first]
        middle, radius = some[:, :3].mean(axis=0), np.sqrt(some[:, :3].var(axis=0).sum())
        ways = np.array([way for way in product((0, -1, 1), repeat=3) if dim == 3 or not way[2]])
        lengths = np.linalg.norm(ways, axis=1, keepdims=True)
        around = middle + 1.5 * radius * ways / np.maximum(lengths, 1)
        eyes = [_clearest(some, around, width)]
        if some is not oriented:  # So coarsely, a scene looks as good from behind.
            eyes.append(_clearest(some, around[ways @ (eyes[0] - middle) <= 0], width))
        for step in _STEPS:
            eyes = [
                _clearest(some, eye + step * radius * ways[lengths[:, 0] <= 1], width)
                for eye in eyes
            ]
        self.eye = _clearest(oriented, np.array(eyes), voxel)
        self._side = int(_sides(some, self.eye[None], voxel)[0])
        self._depths = np.empty(6 * self._side**2, np.float32)
        _look(oriented, self.eye, self._side, voxel, self._depths)
        self.sees_all = bool(self.counts(np.eye(3, 4)[None], some)[0, 2] < _ONE_LAYER * len(some))
        """Whether the scan is a single view."""

    def counts(self, poses: Floats, oriented: Floats) -> Floats:
        """(p, 3): the cells that (p, 3, 4) poses put in front of the surface, on it and behind."""
        counts = np.zeros((len(poses), 3))
        _compare(poses, oriented, self.eye, self._side, self._voxel, self._depths, counts)
        return counts

    def sides(self, points: Floats) -> Floats:
        """For (n, 3) points: -1 far in front of the surface, 1 far behind it, and else 0.

        The eye may be put too far back, so the space close to it is not held to be empty.
        """
        sides = self._sides_of(points)
        front = np.flatnonzero(sides < 0)
        sides[front] *= self._sides_of(self.eye + (points[front] - self.eye) / _UNSURE) >= 0
        return sides

    def _sides_of(self, points: Floats) -> Floats:
        shifts = np.dstack([np.zeros((len(points), 3, 3)), points])
        counts = np.zeros((len(points), 3))
        margin = _CLEARLY / _IN_FRONT * self._voxel
        _compare(shifts, np.zeros((1, 7)), self.eye, self._side, margin, self._depths, counts)
        return counts[:, 2] - counts[:, 0]


def _sides(oriented: Floats, eyes: Floats, voxel: float) -> np.ndarray:
    ranges = np.linalg.norm(oriented[:64, :3] - eyes[:, None], axis=2).mean(axis=1)
    return np.clip(2 * ranges / (_PIXEL * voxel), _FEWEST_PIXELS, _MOST_PIXELS).astype(np.int64)


def _clearest(oriented: Floats, eyes: Floats, voxel: float) -> Floats:
    sides = _sides(oriented, eyes, voxel)
    depths = np.empty(6 * sides.max() ** 2, np.float32)
    hidden = [
        _look(oriented, eye, side, voxel, depths) for eye, side in zip(eyes, sides, strict=True)
    ]
    return eyes[np.argmin(hidden)]


@inlined
def _pixel(x: float, y: float, z: float, side: int) -> int:
    on_x, on_y = (abs(x) >= abs(y)) & (abs(x) >= abs(z)), abs(y) >= abs(z)
    major, face = x if on_x else y if on_y else z, 0 if on_x else 2 if on_y else 4
    u, v, zoom = y if on_x else x, z if on_x | on_y else y, 0.4999 * side / (abs(major) + 1e-30)
    return ((face + (major < 0)) * side + int(u * zoom + side / 2)) * side + int(
        v * zoom + side / 2
    )


@kernel
def _look(oriented: Floats, eye: Floats, side: int, voxel: float, depths: Floats) -> float:
    """Fill in ``depths`` (6·side²,) from (n, 7) cells. Returns how badly they are seen."""
    pixels, ranges, total = (
        np.empty(len(oriented), np.uint32),
        np.empty(len(oriented), np.float32),
        0.0,
    )
    for pixel in range(6 * side * side):
        depths[pixel] = np.inf
    for i in range(len(oriented)):
        x, y, z = oriented[i, 0] - eye[0], oriented[i, 1] - eye[1], oriented[i, 2] - eye[2]
        pixels[i], ranges[i] = _pixel(x, y, z, side), np.sqrt(x * x + y * y + z * z) + 1e-30
        depths[pixels[i]] = min(depths[pixels[i]], ranges[i])
        total -= (
            _FACE_ON * abs(x * oriented[i, 3] + y * oriented[i, 4] + z * oriented[i, 5]) / ranges[i]
        )
    for i in range(len(oriented)):
        total += ranges[i] > depths[pixels[i]] + _BEHIND * voxel
        for step in (-side, -1, 1, side):
            beside = min(max(int(np.int64(pixels[i])) + step, 0), 6 * side * side - 1)
            total += _OPEN_SIDE * (depths[beside] == np.inf)
    return total / len(oriented)


@kernel
def _compare(
    poses: Floats,
    oriented: Floats,
    eye: Floats,
    side: int,
    voxel: float,
    depths: Floats,
    counts: Floats,
) -> None:
    """Add to ``counts`` (p, 3), for ``poses`` (p, 3, 4) and (n, 7) cells."""
    for p in range(len(poses)):
        pose, front, on, behind = poses[p], 0, 0, 0
        for i in range(len(oriented)):
            a, b, c = oriented[i, 0], oriented[i, 1], oriented[i, 2]
            x = pose[0, 0] * a + pose[0, 1] * b + pose[0, 2] * c + pose[0, 3] - eye[0]
            y = pose[1, 0] * a + pose[1, 1] * b + pose[1, 2] * c + pose[1, 3] - eye[1]
            z = pose[2, 0] * a + pose[2, 1] * b + pose[2, 2] * c + pose[2, 3] - eye[2]
            if abs(x) + abs(y) + abs(z) < np.inf:
                past = (np.sqrt(x * x + y * y + z * z) - depths[_pixel(x, y, z, side)]) / voxel
                front += (past < -_IN_FRONT) & (past > -np.inf)
                on, behind = (
                    on + ((past >= -_IN_FRONT) & (past < _BEHIND)),
                    behind + (past >= _BEHIND),
                )
        counts[p, 0], counts[p, 1], counts[p, 2] = front, on, behind
