"""The thin-plate spline."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zacreg.core.arrays import Floats
from zacreg.errors import InputError
from zacreg.transforms.linear import AffineTransform, RigidTransform, fit_affine
from zacreg.transforms.warp import InverseWarp, Warp

MOST_CENTRES = 8000  # The system is dense: this many take half a gigabyte.
_STEP = 1e-5  # In widths, for derivatives.
_FLAT = 1e-7  # Of the centres' longest extent: along a shorter one, only the linear part acts.


class SplineWarp(Warp):
    """x -> matrix·x + the thin-plate spline that has the value weights[j] at centres[j].

    The spline is SciPy's, with the kernel r²·log r in either dimension (Duchon 1977; Bookstein
    1989). ``smoothing`` is its λ, with r in units of ``widths``.
    """

    _kind, _version = "spline-warp", 3

    def __init__(
        self,
        matrix: ArrayLike,
        centres: ArrayLike,
        weights: ArrayLike,
        widths: ArrayLike,
        smoothing: float,
    ) -> None:
        from scipy.interpolate import RBFInterpolator

        self._smoothing = smoothing
        super().__init__(matrix, centres, weights, widths)
        if len(self._centres) > MOST_CENTRES:
            raise InputError(
                f"an exact spline takes up to {MOST_CENTRES:,} points, not {len(self._centres):,}: "
                "thin them, or leave outliers on, which fits a smooth warp to any number"
            )
        self._middle = self._centres.mean(axis=0)
        _, extents, axes = np.linalg.svd(self._centres - self._middle, full_matrices=False)
        self._axes = axes[extents > _FLAT * extents[0]].T / self._widths[0]
        try:
            self._spline = RBFInterpolator(self._own(self._centres), self._weights, None, smoothing)
        except (np.linalg.LinAlgError, ValueError) as cause:
            raise InputError(f"no spline passes through these points: {cause}") from None

    @classmethod
    def through(cls, src: Floats, dst: Floats, smoothing: float) -> SplineWarp:
        """From (n, d) distinct points and their images, with λ in their own units."""
        linear = fit_affine(src, dst)
        return cls(linear.matrix, src, dst - linear(src), 1.0, smoothing)

    def inverse(self) -> InverseWarp:
        inverse = InverseSplineWarp.__new__(InverseSplineWarp)
        inverse._warp = self  # Its constructor would solve the system again.
        return inverse

    def __repr__(self) -> str:
        return f"SplineWarp({self.dim}-D, {len(self._centres)} centres)"

    def _own(self, points: Floats) -> Floats:
        return (points - self._middle) @ self._axes

    def _apply(self, points: Floats) -> Floats:
        return self._linear(points) + self._spline(self._own(points))

    def _jacobian(self, points: Floats) -> Floats:
        own, step = self._own(points), _STEP * self._widths[0]
        rises = [self._spline(own + way) - self._spline(own - way) for way in step * self._axes]
        return self._linear.jacobian(points) + np.stack(rises, axis=2) / (2 * step)

    def _between(self, before: RigidTransform, after: AffineTransform) -> Warp:
        return SplineWarp(**super()._between(before, after)._fields(), smoothing=self._smoothing)

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {"smoothing": self._smoothing}


class InverseSplineWarp(InverseWarp):
    """The inverse of the ``SplineWarp`` with the same arguments."""

    _kind, _version = "inverse-spline-warp", 3

    def __init__(
        self,
        matrix: ArrayLike,
        centres: ArrayLike,
        weights: ArrayLike,
        widths: ArrayLike,
        smoothing: float,
    ) -> None:
        self._warp = SplineWarp(matrix, centres, weights, widths, smoothing)
