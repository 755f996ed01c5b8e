"""Poses of a solid that rests on a plane: only its place and its heading are open.

A point of the solid and one of the scene, as high and as steep as each other, fix both. So single
points vote, and find the small or smooth solids that point pairs miss.
"""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, dots
from zacreg.spatial.depth_image import Plane
from zacreg.spatial.point_pairs import tangent_frames
from zacreg.verify.views import View

_HEIGHT, _CELL = 1.5, 1.5  # In voxels.
_SLOPE, _LEVEL = 0.25, 0.95  # Of the normal's upward part. A level point has no heading.
_HEADINGS = 16
_MOST_STANCES, _MOST_KEYS, _MOST_POSES = 12, 6000, 3000


def resting_poses(view: View, plane: Plane, scale: float) -> Floats:
    """(p, 3, 4) from the solid to the scene, most votes first. ``scale`` is that of the poses."""
    solid, voxel, resting = view.level.small.oriented_keys, view.image.voxel, view.solid.resting
    arms, axes = scale * (solid[:, :3] - resting.middle), tangent_frames(plane.normal[None])[0]
    stances = tangent_frames(resting.stances[:_MOST_STANCES])
    own, own_normals = (
        (x @ stances.transpose(0, 2, 1)).reshape(-1, 3) for x in (arms, _along(solid[:, 3:6], arms))
    )
    lifts = -scale * ((resting.corners - resting.middle) @ stances[:, 2].T).min(axis=0)
    keys = view.level.large.oriented_keys[view.loose_keys]
    keys = keys[(keys[:, :3] - plane.middle) @ plane.normal < 2 * scale * view.solid.radius]
    keys = keys[:_MOST_KEYS]
    seen = (keys[:, :3] - plane.middle) @ axes.T
    normals = _along(keys[:, 3:6], view.image.eye - keys[:, :3]) @ axes.T

    def within(first: Floats, second: Floats, most: float) -> np.ndarray:
        return np.abs(first.astype(np.float32)[:, None] - second.astype(np.float32)) < most

    alike = within(own[:, 2] + lifts.repeat(len(solid)), seen[:, 2], _HEIGHT * voxel)
    alike &= within(own_normals[:, 2], normals[:, 2], _SLOPE) & (normals[:, 2] < _LEVEL)
    i, a = np.nonzero(alike)
    # As complex numbers, a heading is a factor.
    turns = np.exp(1j * (np.angle(_flat(normals))[a] - np.angle(_flat(own_normals))[i]))
    places, stance = _flat(seen)[a] - turns * _flat(own)[i], i // len(solid)
    heading = np.floor(np.angle(turns) * (_HEADINGS / 2 / np.pi)) % _HEADINGS
    cells = np.floor(places.real / (_CELL * voxel)) * 2**16 + np.floor(
        places.imag / (_CELL * voxel)
    )
    bins = (cells * _HEADINGS + heading) * _MOST_STANCES + stance
    _, first, at, votes = np.unique(bins, True, True, True)
    best = np.argsort(-votes, kind="stable")[:_MOST_POSES]
    parts = turns.real, turns.imag, places.real, places.imag, seen[a, 2] - own[i, 2]
    cos, sin, *middles = (np.bincount(at, part)[best] / votes[best] for part in parts)
    spins = np.zeros((len(best), 3, 3))
    spins[:, :2, :2], spins[:, 2, 2] = (
        (np.array([[cos, sin], [-sin, cos]]) / np.hypot(cos, sin)).T,
        1,
    )
    linear = scale * axes.T @ spins @ stances[stance[first[best]]]
    return np.dstack(
        [linear, np.transpose(middles) @ axes + plane.middle - linear @ resting.middle]
    )


def _along(normals: Floats, ways: Floats) -> Floats:
    return normals * np.where(dots(normals, ways) < 0, -1, 1)[:, None]


def _flat(points: Floats) -> np.ndarray:
    return points[:, 0] + 1j * points[:, 1]
