"""An as-rigid-as-possible (ARAP) deformation: rigid patches of a surface, tied to their neighbours.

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

_CG_ITERATIONS = 40
_JOINT = 0.15  # Radians between patches, past which bending costs in proportion, as at a joint.
_BLEND = 0.5  # In squared patch radii: how far a patch's motion reaches into its neighbours.
_LANDMARK_WEIGHT = 10.0
_SMOOTH_WIDTH = 0.7


@dataclass(frozen=True)
class Posture:
    """The (c, 3) positions of the patches' nodes, and the patches' (c, 3, 3) rotations."""

    places: Floats
    rotations: Floats

    @classmethod
    def near(cls, places: Floats, jacobians: Floats, dim: int) -> Posture:
        """Build the posture whose rotations are nearest to (c, 3, 3) Jacobians, by the SVD."""
        left, _, right = np.linalg.svd(jacobians[:, :dim, :dim])
        left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
        rotations = np.tile(np.eye(3), (len(places), 1, 1))
        rotations[:, :dim, :dim] = left @ right
        return cls(np.ascontiguousarray(places), rotations)


@dataclass(frozen=True)
class Constraints:
    """The (r, 3) targets of some ``rows`` of the skin, with (r,) weights for each metric."""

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
    """A graph of ``count`` rigid patches on a skin that is enlarged by ``scale``.

    A tie joins two patches that touch. ``landmarks`` is (2, l, d).
    """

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
        """Return the (r, 3) positions and normals of some points, each moved by its own patch."""
        places, normals = np.empty((2, len(rows), 3))
        at_rest = self.owners, self.offsets, self.skin.normals
        _move(rows, *at_rest, posture.places, posture.rotations, places, normals)
        return places, normals

    def blended(self, posture: Posture, rows: Ints) -> tuple[Floats, Floats]:
        """Return some points' (r, 3) positions and (r, 3, 3) Jacobians, by linear blend skinning.

        Each point blends its own patch and those that touch it, with Gaussian weights.
        """
        at, patches = np.nonzero(self._touching[self.owners[rows]])
        starts, blend = np.flatnonzero(np.diff(at, prepend=-1)), _BLEND * self.radius**2
        offsets = self.rest[rows[at]] - self.rest[self.nodes[patches]]
        rotations = posture.rotations[patches]
        squares = np.square(offsets).sum(axis=1)
        weights = np.exp((np.minimum.reduceat(squares, starts)[at] - squares) / blend)
        weights /= np.add.reduceat(weights, starts)[at]
        images = posture.places[patches] + np.einsum("ijk,ik->ij", rotations, offsets)
        places = np.add.reduceat(weights[:, None] * images, starts)
        jacobians = rotations - (images - places[at])[:, :, None] * offsets[:, None] * (2 / blend)
        return places, np.add.reduceat(weights[:, None, None] * jacobians, starts)

    def following(self, transform: Transform) -> Posture:
        """Return the posture closest to a transform of the skin."""
        dim = self.skin.dim
        nodes, jacobians = self.skin.points[self.nodes, :dim], np.tile(np.eye(3), (len(self), 1, 1))
        jacobians[:, :dim, :dim] = transform.jacobian(nodes)
        return Posture.near(padded(transform(nodes)), jacobians, dim)

    def warp(self, posture: Posture, rows: Ints) -> SkinnedWarp:
        """Convert a posture to a transform that is anchored at some rows of the skin."""
        dim = self.skin.dim
        images, jacobians = self.blended(posture, rows)
        jacobians = self.scale * jacobians[:, :dim, :dim]
        return skinned(self.skin.points[rows, :dim], images[:, :dim], jacobians)

    def fitted(
        self, posture: Posture, constraints: Constraints, stiffness: float, bending: float
    ) -> Posture:
        """Take one damped Gauss-Newton step, solved by block-Jacobi conjugate gradients.

        The energy is that of the constraints, plus stiffness·(|e|² + bending·radius²·|θ|²) for each
        tie. e is the residual between its patches at their midpoint, and θ their relative rotation,
        which has a pseudo-Huber weight.
        """
        blocks, rhs = np.zeros((len(self), 6, 6)), np.zeros((len(self), 6))
        constraints += self._landmarks
        fields = (
            constraints.rows,
            constraints.targets,
            constraints.normals,
            constraints.point_to_plane,
            constraints.point_to_point,
        )
        _add_constraints(
            *fields, self.owners, self.offsets, posture.places, posture.rotations, blocks, rhs
        )
        levers, residuals, bends = self._ties(posture)
        huber = np.hypot(1, np.linalg.norm(bends, axis=1) / _JOINT)
        bend_weights = bending * self.radius**2 / huber
        blocks += 1e-3 * stiffness * np.diag([1, 1, 1, *[self.radius**2] * 3])
        ties = self.ties, levers, stiffness, stiffness * bend_weights
        diagonal = blocks.copy()
        _add_ties(*ties, residuals, bends, diagonal, rhs)
        work = np.zeros((4, len(self), 6))
        _conjugate_gradients(*ties, blocks, np.linalg.inv(diagonal), rhs, work)
        return Posture(posture.places + work[0, :, :3], _cayley(work[0, :, 3:]) @ posture.rotations)

    def _ties(self, posture: Posture) -> tuple[Floats, Floats, Floats]:
        levers = np.empty((len(self.ties), 2, 3))
        residuals, bends = np.empty((2, len(self.ties), 3))
        _measure_ties(
            self.ties, self._halves, posture.places, posture.rotations, levers, residuals, bends
        )
        return levers, residuals, bends


def skinned(anchors: Floats, images: Floats, jacobians: Floats) -> SkinnedWarp:
    """Build the warp through (a, d) anchors and images, with (a, d, d) Jacobians there.

    It carries a smooth warp that approximates it.
    """
    rows = spread(len(anchors), 300)
    observed = Observations(np.arange(len(rows)), images[rows], np.ones(len(rows)), 0, noise=0.01)
    smooth = Regressor(anchors[rows], None, left_out=0.05).fit(observed, _SMOOTH_WIDTH).warp
    parts = smooth.linear.matrix, smooth.centres, smooth.weights, smooth.widths
    return SkinnedWarp(*parts, anchors, images, jacobians)


def _cayley(vectors: Floats) -> Floats:
    """Map (c, 3) vectors to rotations by Cayley's transform, which never overshoots a half turn."""
    cross = np.zeros((len(vectors), 3, 3))
    cross[:, (2, 0, 1), (1, 2, 0)], cross[:, (1, 2, 0), (2, 0, 1)] = vectors / 2, -vectors / 2
    size = 1 + np.square(vectors).sum(axis=1)[:, None, None] / 4
    return np.eye(3) + 2 * (cross + cross @ cross) / size


@inlined
def _rotated(rotations: Floats, patch: int, vectors: Floats, row: int) -> Vector:
    x, y, z = vectors[row, 0], vectors[row, 1], vectors[row, 2]
    return (
        rotations[patch, 0, 0] * x + rotations[patch, 0, 1] * y + rotations[patch, 0, 2] * z,
        rotations[patch, 1, 0] * x + rotations[patch, 1, 1] * y + rotations[patch, 1, 2] * z,
        rotations[patch, 2, 0] * x + rotations[patch, 2, 1] * y + rotations[patch, 2, 2] * z,
    )


@inlined
def _add_residual(
    blocks: Floats,
    rhs: Floats,
    patch: int,
    lever: Vector,
    direction: Vector,
    residual: Vector,
    weight: float,
) -> None:
    """Add one residual's component along ``direction`` to a patch's normal equations.

    ``lever`` leads from the patch's node to the point.
    """
    jacobian, error = direction + cross(lever, direction), dot(direction, residual)
    for j in range(6):
        rhs[patch, j] += weight * error * jacobian[j]
        for k in range(6):
            blocks[patch, j, k] += weight * jacobian[j] * jacobian[k]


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
    """Fill in the (r, 3) ``moved`` points and ``rotated`` normals of ``rows``."""
    for i in range(len(rows)):
        patch = owners[rows[i]]
        lever = _rotated(rotations, patch, offsets, rows[i])
        normal = _rotated(rotations, patch, normals, rows[i])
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
    rhs: Floats,
) -> None:
    """Add ``Constraints`` to the (c, 6, 6) and (c, 6) normal equations: translation, rotation."""
    for i in range(len(rows)):
        patch = owners[rows[i]]
        lever = _rotated(rotations, patch, offsets, rows[i])
        residual = (
            targets[i, 0] - places[patch, 0] - lever[0],
            targets[i, 1] - places[patch, 1] - lever[1],
            targets[i, 2] - places[patch, 2] - lever[2],
        )
        normal = normals[i, 0], normals[i, 1], normals[i, 2]
        _add_residual(blocks, rhs, patch, lever, normal, residual, point_to_plane[i])
        for axis in range(3):
            direction = 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
            _add_residual(blocks, rhs, patch, lever, direction, residual, point_to_point[i])


@kernel
def _measure_ties(
    ties: Ints,
    halves: Floats,
    places: Floats,
    rotations: Floats,
    levers: Floats,
    residuals: Floats,
    bends: Floats,
) -> None:
    """Fill in the (t, 2, 3) ``levers`` from each tie's two nodes to its midpoint.

    ``residuals`` and ``bends``, (t, 3) each, are the translation and rotation that take the first
    patch to the second there.
    """
    for t in range(len(ties)):
        a, b = ties[t, 0], ties[t, 1]
        first, second = _rotated(rotations, a, halves, t), _rotated(rotations, b, halves, t)
        trace = 0.0
        for axis in range(3):
            levers[t, 0, axis], levers[t, 1, axis] = first[axis], -second[axis]
            residuals[t, axis] = places[b, axis] - second[axis] - places[a, axis] - first[axis]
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
    residuals: Floats,
    bends: Floats,
    blocks: Floats,
    rhs: Floats,
) -> None:
    """Add the ties to the right-hand side and to the diagonal blocks alone. ``bending`` is (t,)."""
    for t in range(len(ties)):
        for end in range(2):
            patch, sign = ties[t, end], 1.0 - 2 * end
            lever = levers[t, end, 0], levers[t, end, 1], levers[t, end, 2]
            residual = sign * residuals[t, 0], sign * residuals[t, 1], sign * residuals[t, 2]
            for axis in range(3):
                direction = 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
                _add_residual(blocks, rhs, patch, lever, direction, residual, stretching)
                blocks[patch, 3 + axis, 3 + axis] += bending[t]
                rhs[patch, 3 + axis] += sign * bending[t] * bends[t, axis]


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
    solution, direction, product, preconditioned = work[0], work[1], work[2], work[3]
    last_rho = largest_rho = 0.0
    for step in range(_CG_ITERATIONS):
        _multiply(inverses, residual, preconditioned)
        rho = _inner(residual, preconditioned)
        largest_rho = max(largest_rho, rho)
        if rho <= 1e-4 * largest_rho:
            return
        beta, last_rho = rho / last_rho if step else 0.0, rho
        for patch in range(len(direction)):
            for j in range(6):
                direction[patch, j] = preconditioned[patch, j] + beta * direction[patch, j]
        _multiply(blocks, direction, product)
        for t in range(len(ties)):
            a, b = ties[t, 0], ties[t, 1]
            lever_a = levers[t, 0, 0], levers[t, 0, 1], levers[t, 0, 2]
            lever_b = levers[t, 1, 0], levers[t, 1, 1], levers[t, 1, 2]
            swing_a = cross((direction[a, 3], direction[a, 4], direction[a, 5]), lever_a)
            swing_b = cross((direction[b, 3], direction[b, 4], direction[b, 5]), lever_b)
            force = (
                stretching * (direction[a, 0] + swing_a[0] - direction[b, 0] - swing_b[0]),
                stretching * (direction[a, 1] + swing_a[1] - direction[b, 1] - swing_b[1]),
                stretching * (direction[a, 2] + swing_a[2] - direction[b, 2] - swing_b[2]),
            )
            torque_a, torque_b = cross(lever_a, force), cross(lever_b, force)
            for axis in range(3):
                twist = bending[t] * (direction[a, 3 + axis] - direction[b, 3 + axis])
                product[a, axis] += force[axis]
                product[b, axis] -= force[axis]
                product[a, 3 + axis] += torque_a[axis] + twist
                product[b, 3 + axis] -= torque_b[axis] + twist
        alpha = rho / _inner(direction, product)
        for patch in range(len(direction)):
            for j in range(6):
                solution[patch, j] += alpha * direction[patch, j]
                residual[patch, j] -= alpha * product[patch, j]
