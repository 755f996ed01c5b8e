"""The Gaussian-kernel warp and its numerical inverse."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zacreg.core.arrays import Floats, Mask, as_numbers, dots, frozen
from zacreg.errors import InputError
from zacreg.transforms.base import Transform, reflects
from zacreg.transforms.composed import Nonlinear
from zacreg.transforms.linear import AffineTransform, RigidTransform

_KERNEL_ENTRIES = 1 << 18  # Evaluated at once: this bounds memory for any number of points.
_NEWTON_STEPS = 60


def gaussian_kernel(points: Floats, centres: Floats, widths: Floats | float) -> Floats:
    """The (points, centres) matrix exp(−distance² / (2·width²))."""
    # One product gives all the exponents. About the centres' middle, it loses few digits.
    middle = centres.mean(axis=0)
    points, centres = points - middle, centres - middle
    with np.errstate(invalid="ignore", over="ignore"):
        left = np.column_stack([points, dots(points, points), np.ones(len(points))])
        right = np.vstack([-2 * centres.T, np.ones(len(centres)), dots(centres, centres)])
        exponents = left @ (right * (-0.5 / np.square(widths)))
    # A point whose square overflows is far from every centre. A hole stays one by the linear part.
    exponents[~(left[:, -2] < 1e200)] = -np.inf
    return np.exp(exponents, out=exponents)


class Warp(Nonlinear):
    """x -> matrix·x + Σ weights[j]·exp(−|x − centres[j]|² / (2·widths[j]²)).

    >>> bump = Warp(np.eye(3), centres=[[0, 0]], weights=[[0, 0.5]], widths=1)
    >>> bump([0, 0])
    array([0. , 0.5])
    """

    _kind = "warp"

    def __init__(
        self, matrix: ArrayLike, centres: ArrayLike, weights: ArrayLike, widths: ArrayLike
    ) -> None:
        self._linear = AffineTransform(matrix)
        self._centres: Floats = frozen(as_numbers(centres, "centres"))
        self._weights: Floats = frozen(as_numbers(weights, "weights"))
        spans = as_numbers(widths, "widths")
        shape = self._centres.shape
        if shape[1:] != (self.dim,) or self._weights.shape != shape or not shape[0]:
            raise InputError(f"centres and weights must both have shape (c, {self.dim}), c > 0")
        if spans.shape not in ((), shape[:1]) or not (spans > 0).all():
            raise InputError("widths must be one positive number, or one for each centre")
        self._widths: Floats = frozen(np.broadcast_to(spans, shape[:1]))
        if not all(np.isfinite(part).all() for part in self._fields().values()):
            raise InputError("the warp holds NaN or inf")

    @property
    def dim(self) -> int:
        return self._linear.dim

    @property
    def linear(self) -> AffineTransform:
        """The linear part, which is all that acts far from the centres."""
        return self._linear

    @property
    def centres(self) -> Floats:
        return self._centres

    @property
    def weights(self) -> Floats:
        return self._weights

    @property
    def widths(self) -> Floats:
        return self._widths

    def folds(self, points: ArrayLike) -> Mask:
        """Where the warp turns space inside out: its Jacobian's determinant is not positive.

        For a warp that reflects, where it is not negative.
        """
        with np.errstate(invalid="ignore"):
            return np.linalg.det(self.jacobian(points)) * (-1 if self.reflects else 1) <= 0

    @property
    def reflects(self) -> bool:
        """Whether it makes a mirror image."""
        return reflects(self, self._centres)

    def inverse(self) -> InverseWarp:
        return InverseWarp(*self._fields().values())

    def __repr__(self) -> str:
        return f"Warp({self.dim}-D, {len(self._centres)} centres)"

    def _landmarks(self) -> Floats:
        """Points whose images give the inverse its first guesses."""
        return self._centres

    def _plus(self, bumps: Warp) -> Warp:
        """With the kernels of ``bumps`` added."""
        own, other = ([x.centres, x.weights, x.widths] for x in (self, bumps))
        return Warp(self._linear.matrix, *map(np.concatenate, zip(own, other, strict=True)))

    def _absorbing(self, first: Transform, second: Transform) -> Warp | None:
        still = RigidTransform(np.eye(self.dim), np.zeros(self.dim))
        if isinstance(second, AffineTransform):
            return self._between(still, second)
        # Only a true rotation keeps the kernels round, and a rounded one is accepted as rigid too.
        if isinstance(first, RigidTransform):
            skew = first.rotation @ first.rotation.T - still.rotation
            return self._between(first, still) if np.abs(skew).max() < 1e-12 else None
        return None

    def _between(self, before: RigidTransform, after: AffineTransform) -> Warp:
        return Warp(
            (after @ self._linear @ before).matrix,
            before.inverse()(self._centres),
            self._weights @ after.matrix[:-1, :-1].T,
            self._widths / before.scale,
        )

    def _blocks(self, points: Floats) -> Iterator[tuple[slice, Floats]]:
        step = max(1, _KERNEL_ENTRIES // len(self._centres))
        for start in range(0, len(points), step):
            rows = slice(start, start + step)
            yield rows, gaussian_kernel(points[rows], self._centres, self._widths)

    def _apply(self, points: Floats) -> Floats:
        moved = self._linear(points)
        for rows, kernel in self._blocks(points):
            moved[rows] += kernel @ self._weights
        return moved

    def _jacobian(self, points: Floats) -> Floats:
        jacobian = self._linear.jacobian(points)
        slopes = self._weights / self._widths[:, None] ** 2
        for rows, kernel in self._blocks(points):
            for axis in range(self.dim):
                offsets = self._centres[:, axis] - points[rows, axis, None]
                jacobian[rows, :, axis] += (kernel * offsets) @ slopes
        return jacobian

    def _fields(self) -> dict[str, Any]:
        return {
            "matrix": self._linear.matrix,
            "centres": self._centres,
            "weights": self._weights,
            "widths": self._widths,
        }


class InverseWarp(Nonlinear):
    """The inverse of ``Warp(matrix, centres, weights, widths)``, by damped Newton steps.

    Where the warp folds, a point has several origins: one is returned, or NaN if none is found.
    """

    _kind = "inverse-warp"

    def __init__(
        self, matrix: ArrayLike, centres: ArrayLike, weights: ArrayLike, widths: ArrayLike
    ) -> None:
        self._warp = Warp(matrix, centres, weights, widths)

    @property
    def dim(self) -> int:
        return self._warp.dim

    def inverse(self) -> Warp:
        return self._warp

    def __repr__(self) -> str:
        return f"{self._warp!r}.inverse()"

    def _apply(self, points: Floats) -> Floats:
        from scipy.spatial import KDTree

        warp = self._warp
        origins = np.full(points.shape, np.nan)
        known = warp._landmarks()
        images = KDTree(warp(known))
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        for start in range(0, len(finite), _KERNEL_ENTRIES):
            rows = finite[start : start + _KERNEL_ENTRIES]
            # The nearest centre is the better first guess inside the data, the linear part outside.
            origins[rows] = self._solve(points[rows], known[images.query(points[rows])[1]])
            rows = rows[np.isnan(origins[rows, 0])]
            origins[rows] = self._solve(points[rows], warp.linear.inverse()(points[rows]))
        return origins

    def _solve(self, goals: Floats, guesses: Floats) -> Floats:
        warp = self._warp
        size = np.linalg.norm(warp.linear.matrix[:-1, :-1]) * warp.widths.min()
        rounding = 1e-14 * (np.abs(goals).max(axis=1) + np.abs(warp.weights).sum())
        tolerance = 1e-10 * size + rounding
        misses = goals - warp(guesses)
        damping = np.ones(len(goals))
        for _ in range(_NEWTON_STEPS):
            rows = np.flatnonzero(np.linalg.norm(misses, axis=1) > tolerance)
            if not len(rows):
                break
            slopes = warp.jacobian(guesses[rows])
            slopes[np.linalg.det(slopes) == 0] = np.eye(self.dim)
            steps = np.linalg.solve(slopes, misses[rows, :, None])[..., 0]
            trials = guesses[rows] + damping[rows, None] * steps
            left = goals[rows] - warp(trials)
            closer = np.linalg.norm(left, axis=1) < np.linalg.norm(misses[rows], axis=1)
            guesses[rows[closer]], misses[rows[closer]] = trials[closer], left[closer]
            damping[rows] = np.where(closer, np.minimum(1, 2 * damping[rows]), damping[rows] / 4)
        guesses[np.linalg.norm(misses, axis=1) > tolerance] = np.nan
        return guesses

    def _jacobian(self, points: Floats) -> Floats:
        return np.linalg.inv(self._warp.jacobian(self._apply(points)))

    def _fields(self) -> dict[str, Any]:
        return self._warp._fields()


def between(before: RigidTransform, middle: Transform, after: AffineTransform) -> Transform:
    """The transform x -> after(middle(before(x)))."""
    if isinstance(middle, AffineTransform):
        return after @ middle @ before
    assert isinstance(middle, Warp)
    return middle._between(before, after)
