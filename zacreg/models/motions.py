"""Small motions of a model, and the one that a surface or curve resists least."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats


def generators(dim: int, *, affine: bool, free_scale: bool, up: Floats | None) -> Floats:
    """A basis of the model's small motions, as (freedoms, dim, dim + 1) matrices."""
    entries = np.eye(dim * (dim + 1)).reshape(-1, dim, dim + 1)
    if affine:
        return entries
    if dim == 2:
        linear = [np.array([[0.0, -1.0], [1.0, 0.0]])]
    else:
        axes = np.eye(3) if up is None else [up]
        linear = [np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) for x, y, z in axes]
    if free_scale:
        linear.append(np.eye(dim))
    basis = np.zeros((len(linear) + dim, dim, dim + 1))
    basis[: len(linear), :, :dim], basis[len(linear) :, :, dim] = linear, np.eye(dim)
    return basis


def exponential(motion: Floats) -> Floats:
    """The homogeneous matrix reached by following a (dim, dim + 1) small motion for unit time."""
    size = motion.shape[1]
    halvings = int(np.abs(motion).sum() * 64).bit_length()
    small = np.zeros((size, size))
    small[:-1] = motion / 2**halvings
    matrix = identity = np.eye(size)
    for order in range(7, 0, -1):
        matrix = identity + small @ matrix / order
    return np.linalg.matrix_power(matrix, 2**halvings)


def easiest_slide(points: Floats, stiffness: Floats, basis: Floats) -> Floats | None:
    """The motion that points resist least, scaled to move them by one unit (root mean square).

    ``stiffness`` holds a (dim, dim) matrix for each point, large across its surface or curve.
    ``None`` means that some motion moves no point at all, as a line's turn about itself.
    """
    centre = points.mean(axis=0)
    moves = np.c_[points - centre, np.ones(len(points))] @ basis.transpose(0, 2, 1)
    flat = moves.reshape(len(basis), -1)
    sizes, ways = np.linalg.eigh(flat @ flat.T / len(points))
    if sizes[0] <= 1e-10 * sizes[-1]:
        return None
    resisted = (stiffness @ moves.transpose(1, 2, 0)).reshape(-1, len(basis))
    whiten = ways / np.sqrt(sizes)
    easiest = whiten @ np.linalg.eigh(whiten.T @ flat @ resisted @ whiten)[1][:, 0]
    motion = np.tensordot(easiest, basis, 1)
    motion[:, -1] -= motion[:, :-1] @ centre
    return motion


class PlaneSystem:
    """The weighted least squares of point-to-plane ``gaps``, for any basis of small motions."""

    def __init__(self, points: Floats, normals: Floats, gaps: Floats, weights: Floats) -> None:
        self._centre = points.mean(axis=0)
        arms = np.c_[points - self._centre, np.ones(len(points))]
        levers = (normals[:, :, None] * arms[:, None]).reshape(-1, 12)
        weighted = levers.T * weights
        self._force, self._spread = weighted @ gaps, np.kron(np.eye(3), arms.T @ arms / len(arms))
        # Damping holds still what the surface leaves free.
        damping = 1e-4 * weights.sum() * self._spread + 1e-18 * np.eye(12)
        self._stiffness, self._total = weighted @ levers + damping, float(weights @ gaps**2)

    def solve(self, basis: Floats) -> tuple[Floats, float, float]:
        """The best motion as a 4×4 matrix, how far it moves the points, and the residual left."""
        flat = basis.reshape(len(basis), 12)
        best = np.linalg.solve(flat @ self._stiffness @ flat.T, flat @ self._force) @ flat
        distance, left = (
            np.sqrt(abs(best @ self._spread @ best)),
            self._total - best @ self._force,
        )
        motion = best.reshape(3, 4)
        motion[:, 3] -= motion[:, :3] @ self._centre
        return exponential(motion), float(distance), max(float(left), 1e-18)
