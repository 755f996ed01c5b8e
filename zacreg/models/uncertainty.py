"""The covariance of a linear pose, from the last fit's normal equations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.models.motions import generators

_EIGENVALUE_FLOOR = 1e-12  # A floor on the information's eigenvalues, as a share of the largest.
_LOCKED = 1e-6  # Of the least variance of a free motion, for a motion that the model forbids.


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The information on small motions after a pose, about ``centre``, in units of ``size``."""

    information: Floats
    """(f, f): JᵀWJ over the variance of a residual."""
    basis: Floats
    """(f, d, d + 1): the motions that were free."""
    centre: Floats
    size: float
    rigid: bool

    def covariance(self) -> Floats:
        """Return the covariance of a small motion about ``dst``'s origin.

        Its axes are the rotations and then the translations, or an affine matrix's entries by row.
        """
        jacobian = self._to_origin()
        return jacobian @ self._local_covariance() @ jacobian.T

    def covariance_of(self, places: Floats) -> Floats:
        """Return the (k·d, k·d) covariance of (k, d) moved points."""
        centred = np.c_[places - self.centre, np.full(len(places), self.size)]
        jacobian = np.einsum("aij,kj->kia", self._axes(), centred).reshape(places.size, -1)
        return jacobian @ self._local_covariance() @ jacobian.T

    def inverse_covariance(self) -> Floats:
        """The inverse of ``covariance``."""
        return self._information(np.linalg.inv(self._to_origin()))

    def src_information(self, matrix: Floats) -> Floats:
        """Adᵀ·Λ·Ad: the information of a small motion made before the pose, about ``src``'s origin.

        ``matrix`` is the (d + 1, d + 1) pose X. Its adjoint Ad takes a motion G before it to
        X·G·X⁻¹ after it. Each Ad·G is found about ``centre``, not about a map's far origin.
        """
        dim, back = len(self.centre), np.linalg.inv(matrix[:-1, :-1])
        to_src = np.eye(dim + 1)  # From (x − centre, size).
        to_src[:dim, :dim], to_src[:dim, dim] = back, back @ (self.centre - matrix[:dim, dim])
        to_src[:, dim] /= self.size
        return self._information(self._coordinates(matrix[:-1, :-1] @ self._axes() @ to_src))

    def _information(self, jacobian: Floats) -> Floats:
        """Return Jᵀ·Σ⁻¹·J. Σ is inverted about the centre, as map coordinates would cost digits."""
        local = self._local_covariance()
        free = np.diag(local)[np.diag(local) > 0]
        local += _LOCKED * free.min() * np.eye(len(local))
        return jacobian.T @ np.linalg.inv(local) @ jacobian

    def _axes(self) -> Floats:
        return generators(len(self.centre), affine=not self.rigid, free_scale=False, up=None)

    def _coordinates(self, motions: Floats) -> Floats:
        """Return each motion's coordinates along the reported axes, (axes, f). Scaling has none."""
        axes = self._axes()
        return np.einsum("aij,fij->af", axes, motions) / np.square(axes).sum(axis=(1, 2))[:, None]

    def _local_covariance(self) -> Floats:
        eigenvalues, eigenvectors = np.linalg.eigh(self.information)
        axes = self._coordinates(self.basis) @ eigenvectors
        return axes / np.maximum(eigenvalues, _EIGENVALUE_FLOOR * eigenvalues[-1]) @ axes.T

    def _to_origin(self) -> Floats:
        motions = self._axes()
        motions[:, :, -1] = self.size * motions[:, :, -1] - motions[:, :, :-1] @ self.centre
        return self._coordinates(motions)


def point_system(
    basis: Floats, points: Floats, residuals: Floats, weights: Floats | None
) -> Floats:
    """Return the (f, f + 1) normal equations [JᵀWJ | JᵀWr] of point-to-point pairs.

    ``points`` (k, d) are moved, less the pose's translation; ``residuals`` (k, d) lead from the
    moved points to their partners.
    """
    homogeneous = np.ones((len(points), points.shape[1] + 1))
    homogeneous[:, :-1] = points
    weighted = homogeneous if weights is None else homogeneous * weights[:, None]
    flat = basis.reshape(len(basis), -1)
    moments = np.concatenate([basis @ (homogeneous.T @ weighted), (residuals.T @ weighted)[None]])
    return flat @ moments.reshape(len(basis) + 1, -1).T
