"""A mesh's faces as a surface: even samples of them, and the closest point on them."""

from __future__ import annotations

from functools import reduce

import numpy as np

from zacreg.core import in_chunks
from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import inlined, kernel
from zacreg.core.memo import lazy
from zacreg.core.vectors import Vector, cross, dot
from zacreg.spatial.kdtree import KDTree

_CHUNK = 512
_LEAK = 0.01  # Of the volume: what the cracks in an exported model come to.


class Triangles:
    """(f, 3) ``faces`` over (n, 3) ``vertices``. Those with no area are dropped."""

    def __init__(self, vertices: Floats, faces: Ints) -> None:
        areas, faces = np.empty(len(faces)), np.ascontiguousarray(faces, np.int32)
        _areas(vertices, faces, areas)
        self.vertices, self.faces, self.areas = vertices, faces[areas > 0], areas[areas > 0]

    def normals(self, chosen: Ints) -> Floats:
        if len(chosen) > len(self.faces):
            return self.normals(np.arange(len(self.faces))).take(chosen, axis=0)
        a, b, c = self.vertices[self.faces[chosen].T]
        return np.cross(b - a, c - a) / (2 * self.areas[chosen, None])

    def sampled(self, count: int, rng: np.random.Generator) -> Floats:
        """Points spread by area, in random order. Each face gets its share to within one."""
        total = np.cumsum(self.areas)
        chosen = np.searchsorted(total, (rng.permutation(count) + 0.5) * (total[-1] / count))
        shares = rng.dirichlet(np.ones(3), count)
        return np.einsum("ij,ijk->ik", shares, self.vertices[self.faces[chosen]])

    def closest(self, points: Floats, within: float = np.inf) -> tuple[Ints, Floats]:
        """For each point, the nearest face, or -1 if none is within reach, and the place on it."""
        faces, feet = np.full(len(points), -1), np.full((len(points), 3), np.nan)
        mesh = self.vertices, self.faces, *self._hierarchy
        points = np.ascontiguousarray(points)
        in_chunks(_closest, len(points), _CHUNK, points, float(within), *mesh, faces, feet)
        return faces, feet

    @lazy
    def volume(self) -> float:
        """Negative if the faces are wound inward, and 0 unless they close.

        Over a closed surface, Σ area·n = 0 and Σ area·n·middleᵀ = volume·I, by Gauss's theorem.
        """
        a, b, c = (self.vertices[x] for x in self.faces.T)
        flux = np.cross(b - a, c - a).T @ np.column_stack([(a + b + c) / 6, np.full(len(a), 0.5)])
        volume = float(np.trace(flux)) / 3
        leak = np.abs(flux - volume * np.eye(3, 4)).max()
        return volume if leak < _LEAK * abs(volume) else 0.0

    @lazy
    def _hierarchy(self) -> tuple[Ints, Ints, Floats]:
        """Bounding boxes of the nodes of a k-d tree on the faces' middles, then of each face."""
        order, bounds = KDTree(reduce(np.add, (self.vertices[x] for x in self.faces.T)) / 3).nodes
        boxes = np.empty((len(bounds) + len(order), 2, 3))
        _bound(self.vertices, self.faces, order, bounds, boxes)
        return order, bounds, boxes


@inlined
def _edge(vertices: Floats, start: int, end: int) -> Vector:
    return (
        vertices[end, 0] - vertices[start, 0],
        vertices[end, 1] - vertices[start, 1],
        vertices[end, 2] - vertices[start, 2],
    )


@kernel
def _areas(vertices: Floats, faces: Ints, areas: Floats) -> None:
    """Fill in ``areas`` (f,). A face that is a line to within rounding gets 0."""
    for f in range(len(faces)):
        u, v = _edge(vertices, faces[f, 0], faces[f, 1]), _edge(vertices, faces[f, 0], faces[f, 2])
        square = dot(cross(u, v), cross(u, v))
        areas[f] = np.sqrt(square) / 2 if square > 1e-24 * dot(u, u) * dot(v, v) else 0.0


@kernel
def _bound(vertices: Floats, faces: Ints, order: Ints, bounds: Ints, boxes: Floats) -> None:
    """Fill in ``boxes`` (nodes + f, 2, 3), the least and the greatest corner, from the faces up."""
    nodes = len(bounds)
    for slot in range(len(order)):
        a, b, c = faces[order[slot], 0], faces[order[slot], 1], faces[order[slot], 2]
        for axis in range(3):
            x, y, z = vertices[a, axis], vertices[b, axis], vertices[c, axis]
            boxes[nodes + slot, 0, axis] = min(x, min(y, z))
            boxes[nodes + slot, 1, axis] = max(x, max(y, z))
    for node in range(nodes - 1, 0, -1):
        first, last = 2 * node, 2 * node + 2
        if first >= nodes:
            first, last = nodes + bounds[node, 0], nodes + bounds[node, 1]
        for axis in range(3):
            least, most = np.inf, -np.inf
            for child in range(first, last):
                least, most = min(least, boxes[child, 0, axis]), max(most, boxes[child, 1, axis])
            boxes[node, 0, axis], boxes[node, 1, axis] = least, most


@inlined
def _square_to(boxes: Floats, box: int, point: Vector) -> float:
    square, at = 0.0, np.uint64(box)
    for axis in range(3):
        beyond = max(boxes[at, 0, axis] - point[axis], point[axis] - boxes[at, 1, axis])
        square += max(0.0, beyond) ** 2
    return square


@inlined
def _way_to(vertices: Floats, corners: Ints, point: Vector) -> Vector:
    """From a point to a triangle: straight down if it lies over it, or else to the nearest edge."""
    normal = cross(_edge(vertices, corners[0], corners[1]), _edge(vertices, corners[0], corners[2]))
    best, least = (0.0, 0.0, 0.0), np.inf
    for side in range(3):
        a = corners[side]
        edge = _edge(vertices, a, corners[(side + 1) % 3])
        arm = point[0] - vertices[a, 0], point[1] - vertices[a, 1], point[2] - vertices[a, 2]
        if dot(cross(edge, arm), normal) < 0:
            along = min(1.0, max(0.0, dot(arm, edge) / dot(edge, edge)))
            way = along * edge[0] - arm[0], along * edge[1] - arm[1], along * edge[2] - arm[2]
            if dot(way, way) < least:
                best, least = way, dot(way, way)
    a = corners[0]
    way = vertices[a, 0] - point[0], vertices[a, 1] - point[1], vertices[a, 2] - point[2]
    height = dot(way, normal) / dot(normal, normal)
    return best if least < np.inf else (height * normal[0], height * normal[1], height * normal[2])


@kernel
def _closest(
    start: int,
    stop: int,
    points: Floats,
    within: float,
    vertices: Floats,
    faces: Ints,
    order: Ints,
    bounds: Ints,
    boxes: Floats,
    found: Ints,
    feet: Floats,
) -> None:
    """Fill in ``found`` (m,) and ``feet`` (m, 3) for ``points`` (m, 3)."""
    pending, floors = np.empty(64, np.int64), np.empty(64)
    for q in range(start, stop):
        point, least = (points[q, 0], points[q, 1], points[q, 2]), within**2
        pending[0], floors[0], depth = 1, 0.0, 1
        while depth:
            depth -= 1
            node = pending[depth]
            if not floors[depth] < least:
                continue
            if 2 * node < len(bounds):
                for child in range(2 * node, 2 * node + 2):
                    pending[depth], floors[depth] = child, _square_to(boxes, child, point)
                    depth += 1
                if floors[depth - 2] < floors[depth - 1]:  # The nearer child goes first.
                    pending[depth - 2], pending[depth - 1] = 2 * node + 1, 2 * node
                    floors[depth - 2], floors[depth - 1] = floors[depth - 1], floors[depth - 2]
                continue
            for slot in range(bounds[node, 0], bounds[node, 1]):
                if not _square_to(boxes, len(bounds) + slot, point) < least:
                    continue
                way = _way_to(vertices, faces[order[slot]], point)
                if dot(way, way) < least:
                    least, found[q] = dot(way, way), order[slot]
                    for axis in range(3):
                        feet[q, axis] = point[axis] + way[axis]
