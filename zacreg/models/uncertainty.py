"""How well the data pin a linear pose: the last fit's normal equations, and their inverse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.models.motions import generators

_UNPINNED = 1e-12  # Of the stiffest motion: what is left to a motion that moves no point.
_LOCKED = 1e-6  # Of the least variance of a free turn, for a turn that the model forbids.


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Of small motions after the transform, about ``centre`` and in units of ``size``."""

    information: Floats
    """(f, f): JᵀWJ over the variance of a residual."""
    basis: Floats
    """(f, d, d + 1): the motions that were free."""
    centre: Floats
    size: float
    rigid: bool

    def covariance(self) -> Floats:
        """About ``dst``'s origin: turns and then shifts, or an affine matrix's entries by row."""
        outward = self._outward()
        return outward @ self._about_centre() @ outward.T

    def covariance_of(self, places: Floats) -> Floats:
        """Of (k, d) moved points, flattened."""
        arms = np.c_[places - self.centre, np.full(len(places), self.size)]
        moves = np.einsum("aij,kj->kia", self._axes(), arms).reshape(places.size, -1)
        return moves @ self._about_centre() @ moves.T

    def inverse_covariance(self) -> Floats:
        """The inverse of ``covariance``."""
        return self._information(np.linalg.inv(self._outward()))

    def src_information(self, matrix: Floats) -> Floats:
        """Adᵀ·Λ·Ad: the information of a small motion made before the pose, about ``src``'s origin.

        ``matrix`` is the (d + 1, d + 1) pose X. Its adjoint Ad takes a motion G before it to
        X·G·X⁻¹ after it. Each Ad·G is found about ``centre``, not about a map's far origin.
        """
        dim, back = len(self.centre), np.linalg.inv(matrix[:-1, :-1])
        to_src = np.eye(dim + 1)  # From (x − centre, size).
        to_src[:dim, :dim], to_src[:dim, dim] = back, back @ (self.centre - matrix[:dim, dim])
        to_src[:, dim] /= self.size
        return self._information(self._parts(matrix[:-1, :-1] @ self._axes() @ to_src))

    def _information(self, inward: Floats) -> Floats:
        """Inverted about the centre, where map coordinates have not yet eaten the digits."""
        local = self._about_centre()
        free = np.diag(local)[np.diag(local) > 0]
        local += _LOCKED * free.min() * np.eye(len(local))
        return inward.T @ np.linalg.inv(local) @ inward

    def _axes(self) -> Floats:
        return generators(len(self.centre), affine=not self.rigid, free_scale=False, up=None)

    def _parts(self, motions: Floats) -> Floats:
        """(axes, motions): each motion along the reported axes. Growth lies along none."""
        axes = self._axes()
        return np.einsum("aij,fij->af", axes, motions) / np.square(axes).sum(axis=(1, 2))[:, None]

    def _about_centre(self) -> Floats:
        stiffness, ways = np.linalg.eigh(self.information)
        parts = self._parts(self.basis) @ ways
        return parts / np.maximum(stiffness, _UNPINNED * stiffness[-1]) @ parts.T

    def _outward(self) -> Floats:
        motions = self._axes()
        motions[:, :, -1] = self.size * motions[:, :, -1] - motions[:, :, :-1] @ self.centre
        return self._parts(motions)


def point_system(basis: Floats, arms: Floats, gaps: Floats, weights: Floats | None) -> Floats:
    """The (f, f + 1) normal equations of point-to-point pairs, from (k, d) arms and gaps."""
    levers = np.ones((len(arms), arms.shape[1] + 1))
    levers[:, :-1] = arms
    weighted = levers if weights is None else levers * weights[:, None]
    flat = basis.reshape(len(basis), -1)
    pulled = np.concatenate([basis @ (levers.T @ weighted), (gaps.T @ weighted)[None]])
    return flat @ pulled.reshape(len(basis) + 1, -1).T
