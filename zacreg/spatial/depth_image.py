"""A scene as the depth camera saw it: the camera's place, its image, and the wide planes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, dots, even_directions, spread
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.point_pairs import tangent_frames
from zacreg.spatial.surface import Surface

_FIRST_LOOK, _LAST_LOOK = 4000, 30_000  # Points.
_PER_PIXEL = 12
_NEARNESSES = (0.15, 0.4)  # In inverse radii, for the first look from all round.
_PIXEL = 0.7  # In voxels, at the typical range.
_MOST_PIXELS = 1500  # Along a side.
_MOST_RAYS = 400_000
_PLANE_SEEDS, _PLANE_VOTERS, _MOST_PLANES = 200, 3000, 6
_ON_PLANE, _BENT = 1.2, 3.0  # In voxels.
_ALONG_PLANE = 0.9  # A cosine.


def camera_of(points: Floats, seed: int) -> Floats:
    """The place from which ``points``, of radius about 1, fill an image most evenly.

    A depth camera has one point in each pixel. From anywhere else, slopes crowd or thin them out,
    shadows open, and what casts a shadow covers something.
    """
    sample = points[np.random.default_rng(seed).integers(len(points), size=_LAST_LOOK)]
    middle = np.median(sample, axis=0)
    sample = (sample - middle).astype(np.float32)
    # A place is its direction over its distance, so that a far one is a small step away.
    places = np.concatenate([nearness * even_directions(40) for nearness in _NEARNESSES])
    first = [_unevenness(sample[:_FIRST_LOOK], place) for place in places]
    ends = [
        _descended(sample[:_FIRST_LOOK], places[at], (0.3, 0.15)) for at in np.argsort(first)[:3]
    ]
    place = min(ends, key=lambda end: _unevenness(sample, end))
    place = _descended(sample, place, (0.15, 0.07, 0.03))
    return middle + place / (place @ place)


def _descended(points: Floats, place: Floats, steps: tuple[float, ...]) -> Floats:
    """A pattern search, with steps as shares of the distance."""
    least = _unevenness(points, place)
    for step in steps:
        for _ in range(6):
            length = np.linalg.norm(place)
            axes = tangent_frames(place[None] / length)[0] * [[1], [1], [2]]
            tries = place + step * length * np.vstack([axes, -axes])
            costs = [_unevenness(points, other) for other in tries]
            if min(costs) >= least:
                break
            least, place = min(costs), tries[np.argmin(costs)]
    return place


def _unevenness(points: Floats, place: Floats) -> float:
    """1 plus the squared coefficient of variation of the counts, over the pixels in use."""
    nearness = np.linalg.norm(place)
    x, y, z = tangent_frames(place[None] / nearness)[0].astype(np.float32) @ points.T
    depths = np.maximum(1 - np.float32(nearness) * z, np.float32(0.05))
    x, y = x / depths, y / depths
    area = np.sqrt(np.abs(np.linalg.det(np.cov(x[:1000], y[:1000]))))
    zoom = np.float32(np.sqrt(len(points) / _PER_PIXEL / (12 * area + 1e-12)))
    u, v = ((np.clip(axis * zoom, -127, 127) + 128).astype(np.int32) for axis in (x, y))
    counts = np.bincount(u * 256 + v)
    return float(np.count_nonzero(counts) * (counts @ counts) / len(points) ** 2)


@dataclass(frozen=True)
class Plane:
    middle: Floats
    normal: Floats
    """Toward the camera."""
    extent: KDTree
    """Key points on or about it. Depth cameras bend a table by a centimetre."""


class DepthImage:
    """The cell of ``surface`` that ``eye`` sees in each direction, in stereographic projection.

    ``points`` are those that the surface was built from.
    """

    def __init__(self, surface: Surface, points: Floats, eye: Floats) -> None:
        from scipy.ndimage import distance_transform_edt, minimum_filter

        self.surface, self.eye, self.voxel = surface, eye, surface.voxel
        rays = surface.points - eye
        ranges = np.linalg.norm(rays, axis=1)
        ahead = (rays / ranges[:, None]).mean(axis=0)
        self._axes = tangent_frames(ahead[None] / np.linalg.norm(ahead))[0]
        usual, half = np.median(ranges), np.abs(self._projected(rays, ranges)).max(axis=1)
        half = 1.1 * float(np.quantile(half, 0.999))
        self._pixel = max(_PIXEL * self.voxel / usual, 2 * half / _MOST_PIXELS)
        self._side = int(2 * half / self._pixel) + 8
        normals = np.where(dots(surface.normals, rays)[:, None] > 0, -1, 1) * surface.normals
        self._cells = np.vstack([np.c_[surface.points, normals, ranges], [0] * 6 + [np.inf]])
        image, order = np.full(self._side**2, -1), np.argsort(-ranges)
        image[self._pixels(rays, ranges)[order]] = order
        # Near cells are wider than a pixel, so they fill the gaps between them.
        apart, nearest = distance_transform_edt(
            image.reshape(self._side, -1) < 0, return_indices=True
        )
        image = image[(nearest[0] * self._side + nearest[1]).ravel()]
        self._image = np.where(apart.ravel() < 1.5 * usual / ranges[image] + 0.1, image, -1)
        # Cells miss thin parts and rims, so only the points can show that space is empty.
        rays, closest = points[spread(len(points), _MOST_RAYS)] - eye, np.full(len(image), np.inf)
        ranges = np.sqrt(dots(rays, rays))
        np.minimum.at(closest, self._pixels(rays, ranges), ranges)
        self._closest = minimum_filter(closest.reshape(self._side, -1), 3).ravel()

    def seen(self, points: Floats) -> tuple[Floats, Floats]:
        """For (..., 3) points: the (..., 7) cells on their rays, as place, normal and range; and
        how far, in voxels, the points lie beyond those: -inf where nothing was seen."""
        rays = points - self.eye
        ranges = np.sqrt(dots(rays, rays))
        cells = self._cells.take(self._image.take(self._pixels(rays, ranges)), axis=0)
        return cells, (ranges - cells[..., 6]) / self.voxel

    def clearance(self, points: Floats) -> Floats:
        """How far, in voxels, the camera saw past (..., 3) points and all round them; or 0."""
        rays = points - self.eye
        ranges = np.sqrt(dots(rays, rays))
        past = (self._closest.take(self._pixels(rays, ranges)) - ranges) / self.voxel
        return np.where(np.isfinite(past), past, 0)

    def wide_planes(self, fewest_keys: int) -> tuple[list[Plane], Mask]:
        """Tables, floors and walls, largest first; and which key points lie on none of them."""
        points, normals = self.surface.keys.points, self.surface.keys.frames[:, 2]
        planes, free = list[Plane](), np.ones(len(points), bool)

        def lying_on(middle: Floats, way: Floats, within: float = _ON_PLANE) -> Mask:
            heights = np.abs(points @ way - way @ middle)
            return (heights < within * self.voxel) & (np.abs(normals @ way) > _ALONG_PLANE)

        ways, voters = normals[:_PLANE_SEEDS], slice(_PLANE_VOTERS)
        heights = ways @ points[voters].T - dots(ways, points[:_PLANE_SEEDS])[:, None]
        votes = np.abs(heights) < _ON_PLANE * self.voxel
        votes &= np.abs(ways @ normals[voters].T) > _ALONG_PLANE
        for _ in range(_MOST_PLANES):
            best = np.count_nonzero(votes & free[voters], axis=1).argmax()
            own = free & lying_on(points[best], normals[best])
            if np.count_nonzero(own) < max(fewest_keys, 0.02 * len(points), 4):
                break
            middle, normal = (
                points[own].mean(axis=0),
                np.linalg.eigh(np.cov(points[own].T))[1][:, 0],
            )
            own |= free & lying_on(middle, normal)
            free &= ~own
            normal *= np.sign(normal @ (self.eye - middle))
            about = lying_on(middle, normal, _BENT)
            planes.append(Plane(middle, normal, KDTree(points[own | about])))
        return planes, free

    def _projected(self, rays: Floats, ranges: Floats) -> Floats:
        local = rays @ self._axes.T
        return local[..., :2] * (2 / (ranges + local[..., 2] + 1e-12))[..., None]

    def _pixels(self, rays: Floats, ranges: Floats) -> Ints:
        places = self._projected(rays, ranges) / self._pixel + self._side / 2
        pixels = np.clip(places, 0, self._side - 1).astype(np.int64)
        return pixels[..., 0] * self._side + pixels[..., 1]
