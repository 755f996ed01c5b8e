"""The tangent space of poses: its generators, its exponential map and the Gauss-Newton step."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel


def generators(dim: int, *, affine: bool, free_scale: bool, up: Floats | None) -> Floats:
    """Return the Lie algebra's (f, d, d + 1) basis: rotations, translations, then any scaling.

    The affine basis is the matrix's entries, by row.
    """
    entries = np.eye(dim * (dim + 1)).reshape(-1, dim, dim + 1)
    if affine:
        return entries
    if dim == 2:
        linear = [np.array([[0.0, -1.0], [1.0, 0.0]])]
    else:
        axes = np.eye(3) if up is None else [up]
        linear = [np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) for x, y, z in axes]
    basis = np.zeros((len(linear) + dim + free_scale, dim, dim + 1))
    basis[: len(linear), :, :dim] = linear
    basis[len(linear) : len(linear) + dim, :, dim] = np.eye(dim)
    basis[len(linear) + dim :, :, :dim] = np.eye(dim)
    return basis


def exponential(motion: Floats) -> Floats:
    """Return the homogeneous matrix exp(motion) of a (d, d + 1) motion, by scaling and squaring."""
    halvings = int(np.abs(motion).sum() * 64).bit_length()
    matrix = np.eye(motion.shape[1])
    _exponentiate(np.ascontiguousarray(motion / 2**halvings), halvings, matrix)
    return matrix


@kernel
def _exponentiate(small: Floats, squarings: int, matrix: Floats) -> None:
    """Horner's rule on the series, from an identity ``matrix``, and then the squarings."""
    dim, size = small.shape
    product = np.empty((dim, size))
    for order in range(7, -squarings, -1):
        for i in range(dim):
            for j in range(size):
                total = 0.0
                for k in range(size):
                    total += (small[i, k] if order > 0 else matrix[i, k]) * matrix[k, j]
                product[i, j] = (i == j) + total / order if order > 0 else total
        for i in range(dim):
            for j in range(size):
                matrix[i, j] = product[i, j]


def weakest_motion(points: Floats, stiffness: Floats, basis: Floats) -> Floats | None:
    """Return the (d, d + 1) motion that (n, d) points constrain least, at unit RMS displacement.

    It is the lowest generalised eigenvector of JᵀKJ against JᵀJ. K is ``stiffness``, (n, d, d),
    which is large across the surface or curve. ``None`` means that some motion moves no point at
    all, as when a line rotates about itself.
    """
    centre = points.mean(axis=0)
    jacobian = np.column_stack([points - centre, np.ones(len(points))]) @ basis.transpose(0, 2, 1)
    flat = jacobian.reshape(len(basis), -1)
    eigenvalues, eigenvectors = np.linalg.eigh(flat @ flat.T / len(points))
    if eigenvalues[0] <= 1e-10 * eigenvalues[-1]:
        return None
    weighted = (stiffness @ jacobian.transpose(1, 2, 0)).reshape(-1, len(basis))
    whiten = eigenvectors / np.sqrt(eigenvalues)
    easiest = whiten @ np.linalg.eigh(whiten.T @ flat @ weighted @ whiten)[1][:, 0]
    motion = basis.transpose(1, 2, 0) @ easiest
    motion[:, -1] -= motion[:, :-1] @ centre
    return motion


@kernel
def gauss_newton_step(poses: Floats, systems: Floats, basis: Floats, freedoms: Ints) -> None:
    """Solve each pose's normal equations, and move it in place.

    ``poses`` is (p, d, d + 1) and ``basis`` (f, d, d + 1); motions are about each pose's image of
    the origin. ``systems`` is (p, f, f + 1): the upper triangle of JᵀWJ, then JᵀWr. It is used up.
    Only the first ``freedoms[p]`` motions are free.
    """
    dim, last = poses.shape[1], len(basis)
    motion, term, after = np.empty((dim, dim + 1)), np.empty(dim), np.empty(dim)
    for p in range(len(poses)):
        system, count, size = systems[p], freedoms[p], 0.0
        for j in range(count):
            for k in range(j + 1, count):
                for column in range(k, last + 1):
                    system[k, column] -= system[j, k] / system[j, j] * system[j, column]
        for j in range(count - 1, -1, -1):
            for k in range(j + 1, count):
                system[j, last] -= system[j, k] * system[k, last]
            system[j, last] /= system[j, j]
        for i in range(dim):
            for j in range(dim + 1):
                motion[i, j] = 0.0
                for f in range(count):
                    motion[i, j] += system[f, last] * basis[f, i, j]
                size += motion[i, j] ** 2 * (j < dim)
        if not size < np.inf:
            continue
        # The exponential's series. A step of over a radian is beyond the linearisation: shorten it.
        length = 1 / max(1.0, np.sqrt(size))
        for column in range(dim + 1):
            for i in range(dim):
                term[i] = poses[p, i, column] if column < dim else 0.0
            for order in range(1, 18):
                largest = 0.0
                for i in range(dim):
                    after[i] = motion[i, dim] if column == dim and order == 1 else 0.0
                    for j in range(dim):
                        after[i] += motion[i, j] * term[j]
                for i in range(dim):
                    term[i] = after[i] * length / order
                    poses[p, i, column] += term[i]
                    largest = max(largest, abs(term[i]))
                if largest < 1e-15:
                    break
