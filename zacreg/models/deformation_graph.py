"""An as-rigid-as-possible deformation: rigid patches of a surface, tied to their neighbours.

After the embedded deformation of Sumner, Schmid and Pauly (2007), and the patches of Cagniart,
Boyer and Ilic (2010). Patches are cut along the surface, so parts that touch can move apart.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints, padded, spread
from zacreg.core.kernels import inlined, kernel
from zacreg.core.vectors import Vector, cross, dot
from zacreg.models.regression import Observations, Regressor
from zacreg.spatial.skin import Skin
from zacreg.transforms import Transform
from zacreg.transforms.skinned import SkinnedWarp

_SOLVER_STEPS = 40
_JOINT = 0.15  # Radians between patches, past which bending costs in proportion, as at a joint.
_BLEND = 0.5  # In squared patch radii: how far a patch's motion reaches into its neighbours.
_LANDMARK_WEIGHT = 10.0
_SMOOTH_WIDTH = 0.7


@dataclass(frozen=True)
class Posture:
    """Where each patch's node lies, (c, 3), and how the patch is turned, (c, 3, 3)."""

    places: Floats
    rotations: Floats

    @classmethod
    def near(cls, places: Floats, jacobians: Floats, dim: int) -> Posture:
        """With the rotations closest to (c, 3, 3) derivatives."""
        left, _, right = np.linalg.svd(jacobians[:, :dim, :dim])
        left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
        rotations = np.tile(np.eye(3), (len(places), 1, 1))
        rotations[:, :dim, :dim] = left @ right
        return cls(np.ascontiguousarray(places), rotations)


@dataclass(frozen=True)
class Constraints:
    """Where some ``rows`` of the skin should land, with weights along ``normals`` and all round."""

    rows: Ints
    targets: Floats
    normals: Floats
    point_to_plane: Floats
    point_to_point: Floats

    def __add__(self, other: Constraints) -> Constraints:
        return Constraints(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )


class DeformationGraph:
    """``count`` patches of a skin that is enlarged by ``scale``, and (2, l, d) ``landmarks``."""

    def __init__(self, skin: Skin, count: int, scale: float, landmarks: Floats) -> None:
        self.skin, self.scale, self.nodes = skin, scale, skin.order[:count]
        self.radius = scale * skin.radius(count)
        self.rest = scale * skin.points
        self.owners = skin.graph.cells(self.nodes)[0]
        self.offsets = self.rest - self.rest[self.nodes][self.owners]
        touching = np.zeros((len(self.nodes),) * 2, bool)
        touching[tuple(self.owners[skin.graph.edges.T])] = True
        touching |= touching.T
        self.ties = np.ascontiguousarray(np.argwhere(np.triu(touching, 1)))
        self._touching = touching | np.eye(len(touching), dtype=bool)
        self._halves = np.diff(self.rest[self.nodes][self.ties], axis=1)[:, 0] / 2
        rows, ends = skin.tree.nearest(landmarks[0], 1)[0][:, 0], padded(landmarks[1])
        weights = np.full(len(rows), _LANDMARK_WEIGHT)
        self._landmarks = Constraints(rows, ends, 0 * ends, 0 * weights, weights)

    def __len__(self) -> int:
        return len(self.nodes)

    def moved(self, posture: Posture, rows: Ints) -> tuple[Floats, Floats]:
        """The places and normals of some points, each moved by its own patch."""
        places, normals = np.empty((2, len(rows), 3))
        own = self.owners, self.offsets, self.skin.normals
        _move(rows, *own, posture.places, posture.rotations, places, normals)
        return places, normals

    def blended(self, posture: Posture, rows: Ints) -> tuple[Floats, Floats]:
        """The places of some points, smoothly between those that the patches round them give,
        and the (r, 3, 3) derivatives of that by the rest shape."""
        at, patches = np.nonzero(self._touching[self.owners[rows]])
        starts, blend = np.flatnonzero(np.diff(at, prepend=-1)), _BLEND * self.radius**2
        offsets, rotations = (
            self.rest[rows[at]] - self.rest[self.nodes[patches]],
            posture.rotations[patches],
        )
        squares = np.square(offsets).sum(axis=1)
        weights = np.exp((np.minimum.reduceat(squares, starts)[at] - squares) / blend)
        weights /= np.add.reduceat(weights, starts)[at]
        offers = posture.places[patches] + np.einsum("ijk,ik->ij", rotations, offsets)
        places = np.add.reduceat(weights[:, None] * offers, starts)
        jacobians = rotations - (offers - places[at])[:, :, None] * offsets[:, None] * (2 / blend)
        return places, np.add.reduceat(weights[:, None, None] * jacobians, starts)

    def following(self, transform: Transform) -> Posture:
        """The posture closest to a transform of the skin."""
        dim = self.skin.dim
        nodes, jacobians = self.skin.points[self.nodes, :dim], np.tile(np.eye(3), (len(self), 1, 1))
        jacobians[:, :dim, :dim] = transform.jacobian(nodes)
        return Posture.near(padded(transform(nodes)), jacobians, dim)

    def warp(self, posture: Posture, rows: Ints) -> SkinnedWarp:
        """A posture as a transform that is anchored at some rows."""
        dim = self.skin.dim
        images, jacobians = self.blended(posture, rows)
        jacobians = self.scale * jacobians[:, :dim, :dim]
        return skinned(self.skin.points[rows, :dim], images[:, :dim], jacobians)

    def fitted(
        self, posture: Posture, constraints: Constraints, stiffness: float, bending: float
    ) -> Posture:
        """One Gauss-Newton step. ``stiffness`` weighs each tie as a pull of that weight, and
        ``bending`` weighs a turn between patches beside the gap that it would open."""
        blocks, forces = np.zeros((len(self), 6, 6)), np.zeros((len(self), 6))
        constraints += self._landmarks
        asked = (
            constraints.rows,
            constraints.targets,
            constraints.normals,
            constraints.point_to_plane,
            constraints.point_to_point,
        )
        _add_constraints(
            *asked, self.owners, self.offsets, posture.places, posture.rotations, blocks, forces
        )
        levers, gaps, bends = self._ties(posture)
        hinges = bending * self.radius**2 / np.hypot(1, np.linalg.norm(bends, axis=1) / _JOINT)
        blocks += 1e-3 * stiffness * np.diag([1, 1, 1, *[self.radius**2] * 3])
        ties = self.ties, levers, stiffness, stiffness * hinges
        diagonal = blocks.copy()
        _add_ties(*ties, gaps, bends, diagonal, forces)
        steps = np.zeros((4, len(self), 6))
        _conjugate_gradients(*ties, blocks, np.linalg.inv(diagonal), forces, steps)
        return Posture(
            posture.places + steps[0, :, :3], _rotations(steps[0, :, 3:]) @ posture.rotations
        )

    def _ties(self, posture: Posture) -> tuple[Floats, Floats, Floats]:
        levers, (gaps, bends) = np.empty((len(self.ties), 2, 3)), np.empty((2, len(self.ties), 3))
        _measure_ties(
            self.ties, self._halves, posture.places, posture.rotations, levers, gaps, bends
        )
        return levers, gaps, bends


def skinned(anchors: Floats, images: Floats, jacobians: Floats) -> SkinnedWarp:
    """From (a, d) points, their images and (a, d, d) Jacobians, with a smooth warp close to it."""
    rows = spread(len(anchors), 300)
    observed = Observations(np.arange(len(rows)), images[rows], np.ones(len(rows)), 0, noise=0.01)
    smooth = Regressor(anchors[rows], None, left_out=0.05).fit(observed, _SMOOTH_WIDTH).warp
    parts = smooth.linear.matrix, smooth.centres, smooth.weights, smooth.widths
    return SkinnedWarp(*parts, anchors, images, jacobians)


def _rotations(vectors: Floats) -> Floats:
    """Cayley's map of (c, 3) vectors, which never turns too far on a long step."""
    cross = np.zeros((len(vectors), 3, 3))
    cross[:, (2, 0, 1), (1, 2, 0)], cross[:, (1, 2, 0), (2, 0, 1)] = vectors / 2, -vectors / 2
    size = 1 + np.square(vectors).sum(axis=1)[:, None, None] / 4
    return np.eye(3) + 2 * (cross + cross @ cross) / size


@inlined
def _turned(rotations: Floats, patch: int, vectors: Floats, row: int) -> Vector:
    x, y, z = vectors[row, 0], vectors[row, 1], vectors[row, 2]
    return (
        rotations[patch, 0, 0] * x + rotations[patch, 0, 1] * y + rotations[patch, 0, 2] * z,
        rotations[patch, 1, 0] * x + rotations[patch, 1, 1] * y + rotations[patch, 1, 2] * z,
        rotations[patch, 2, 0] * x + rotations[patch, 2, 1] * y + rotations[patch, 2, 2] * z,
    )


@inlined
def _add_spring(
    blocks: Floats,
    forces: Floats,
    patch: int,
    lever: Vector,
    way: Vector,
    gap: Vector,
    weight: float,
) -> None:
    """A spring along ``way``, at ``lever`` from the patch's node, that would close ``gap``."""
    slope, miss = way + cross(lever, way), dot(way, gap)
    for j in range(6):
        forces[patch, j] += weight * miss * slope[j]
        for k in range(6):
            blocks[patch, j, k] += weight * slope[j] * slope[k]


@kernel
def _move(
    rows: Ints,
    owners: Ints,
    offsets: Floats,
    normals: Floats,
    places: Floats,
    rotations: Floats,
    moved: Floats,
    rotated: Floats,
) -> None:
    """rows (r,); owners (n,); offsets, normals (n, 3); a posture; moved, turned (r, 3)."""
    for i in range(len(rows)):
        patch = owners[rows[i]]
        lever, normal = (
            _turned(rotations, patch, offsets, rows[i]),
            _turned(rotations, patch, normals, rows[i]),
        )
        for axis in range(3):
            moved[i, axis], rotated[i, axis] = places[patch, axis] + lever[axis], normal[axis]


@kernel
def _add_constraints(
    rows: Ints,
    targets: Floats,
    normals: Floats,
    point_to_plane: Floats,
    point_to_point: Floats,
    owners: Ints,
    offsets: Floats,
    places: Floats,
    rotations: Floats,
    blocks: Floats,
    forces: Floats,
) -> None:
    """Add the fields of ``Constraints`` to the (c, 6, 6) and (c, 6) equations: shift, then turn."""
    for i in range(len(rows)):
        patch = owners[rows[i]]
        lever = _turned(rotations, patch, offsets, rows[i])
        gap = (
            targets[i, 0] - places[patch, 0] - lever[0],
            targets[i, 1] - places[patch, 1] - lever[1],
            targets[i, 2] - places[patch, 2] - lever[2],
        )
        normal = normals[i, 0], normals[i, 1], normals[i, 2]
        _add_spring(blocks, forces, patch, lever, normal, gap, point_to_plane[i])
        for axis in range(3):
            way = 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
            _add_spring(blocks, forces, patch, lever, way, gap, point_to_point[i])


@kernel
def _measure_ties(
    ties: Ints,
    halves: Floats,
    places: Floats,
    rotations: Floats,
    levers: Floats,
    gaps: Floats,
    bends: Floats,
) -> None:
    """For (t, 2) ties: the (t, 2, 3) levers to their midpoints, and the (t, 3) shift and turn
    that take the first patch to the second there."""
    for t in range(len(ties)):
        a, b = ties[t, 0], ties[t, 1]
        first, second = _turned(rotations, a, halves, t), _turned(rotations, b, halves, t)
        trace = 0.0
        for axis in range(3):
            levers[t, 0, axis], levers[t, 1, axis] = first[axis], -second[axis]
            gaps[t, axis] = places[b, axis] - second[axis] - places[a, axis] - first[axis]
            j, k, bends[t, axis] = (axis + 1) % 3, (axis + 2) % 3, 0.0
            for c in range(3):
                bends[t, axis] += (
                    rotations[b, k, c] * rotations[a, j, c]
                    - rotations[b, j, c] * rotations[a, k, c]
                )
                trace += rotations[b, axis, c] * rotations[a, axis, c]
        for axis in range(3):
            bends[t, axis] /= np.sqrt(max(1 + trace, 1e-6))  # To twice the sine of half the angle.


@kernel
def _add_ties(
    ties: Ints,
    levers: Floats,
    stretching: float,
    bending: Floats,
    gaps: Floats,
    bends: Floats,
    blocks: Floats,
    forces: Floats,
) -> None:
    """Add the ties' forces, and their (c, 6, 6) diagonal blocks alone. bending is (t,)."""
    for t in range(len(ties)):
        for end in range(2):
            patch, sign = ties[t, end], 1.0 - 2 * end
            lever = levers[t, end, 0], levers[t, end, 1], levers[t, end, 2]
            gap = sign * gaps[t, 0], sign * gaps[t, 1], sign * gaps[t, 2]
            for axis in range(3):
                way = 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
                _add_spring(blocks, forces, patch, lever, way, gap, stretching)
                blocks[patch, 3 + axis, 3 + axis] += bending[t]
                forces[patch, 3 + axis] += sign * bending[t] * bends[t, axis]


@inlined
def _multiply(blocks: Floats, vectors: Floats, products: Floats) -> None:
    for patch in range(len(blocks)):
        for j in range(6):
            total = 0.0
            for k in range(6):
                total += blocks[patch, j, k] * vectors[patch, k]
            products[patch, j] = total


@inlined
def _inner(first: Floats, second: Floats) -> float:
    total = 0.0
    for patch in range(len(first)):
        for j in range(6):
            total += first[patch, j] * second[patch, j]
    return total


@kernel
def _conjugate_gradients(
    ties: Ints,
    levers: Floats,
    stretching: float,
    bending: Floats,
    blocks: Floats,
    inverses: Floats,
    residual: Floats,
    work: Floats,
) -> None:
    """Solve (blocks + ties)·x = residual into work[0], preconditioned by (c, 6, 6) inverses.

    work is (4, c, 6), and starts at zero.
    """
    solution, way, product, eased = work[0], work[1], work[2], work[3]
    before = first = 0.0
    for step in range(_SOLVER_STEPS):
        _multiply(inverses, residual, eased)
        size = _inner(residual, eased)
        first = max(first, size)
        if size <= 1e-4 * first:
            return
        kept, before = size / before if step else 0.0, size
        for patch in range(len(way)):
            for j in range(6):
                way[patch, j] = eased[patch, j] + kept * way[patch, j]
        _multiply(blocks, way, product)
        for t in range(len(ties)):
            a, b = ties[t, 0], ties[t, 1]
            lever_a = levers[t, 0, 0], levers[t, 0, 1], levers[t, 0, 2]
            lever_b = levers[t, 1, 0], levers[t, 1, 1], levers[t, 1, 2]
            swing_a = cross((way[a, 3], way[a, 4], way[a, 5]), lever_a)
            swing_b = cross((way[b, 3], way[b, 4], way[b, 5]), lever_b)
            force = (
                stretching * (way[a, 0] + swing_a[0] - way[b, 0] - swing_b[0]),
                stretching * (way[a, 1] + swing_a[1] - way[b, 1] - swing_b[1]),
                stretching * (way[a, 2] + swing_a[2] - way[b, 2] - swing_b[2]),
            )
            torque_a, torque_b = cross(lever_a, force), cross(lever_b, force)
            for axis in range(3):
                twist = bending[t] * (way[a, 3 + axis] - way[b, 3 + axis])
                product[a, axis] += force[axis]
                product[b, axis] -= force[axis]
                product[a, 3 + axis] += torque_a[axis] + twist
                product[b, 3 + axis] -= torque_b[axis] + twist
        length = size / _inner(way, product)
        for patch in range(len(way)):
            for j in range(6):
                solution[patch, j] += length * way[patch, j]
                residual[patch, j] -= length * product[patch, j]
