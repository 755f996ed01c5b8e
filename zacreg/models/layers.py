"""Displacements at several widths, laid over a warp that is already known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.models.kernel_basis import KernelBasis
from zacreg.transforms import AffineTransform, Transform, Warp

_LEFT_OUT = 0.02  # Of a layer's variance. The next layer has more of that detail.


@dataclass(frozen=True)
class Layer:
    """A Gaussian process. Lengths are in radii."""

    width: float
    spread: float


class Layers:
    """Features with standard normal weights, centred among ``points``.

    With ``affine``, the prior spread of a linear map, that and a shift come first.
    """

    def __init__(self, points: Floats, layers: Sequence[Layer], affine: float = 0.0) -> None:
        self._layers = [
            (layer.spread, KernelBasis(points, layer.width, _LEFT_OUT)) for layer in layers
        ]
        self._affine = affine * np.r_[np.ones(points.shape[1]), 3]

    def features(self, points: Floats) -> Floats:
        linear = np.c_[points, np.ones(len(points))] * self._affine
        return np.hstack([linear, *(spread * basis.at(points) for spread, basis in self._layers)])

    def added_to(self, base: Transform, coefficients: Floats) -> Warp:
        """``base`` plus features(x)·coefficients. A skinned warp keeps only its smooth part."""
        linear = base.linear if isinstance(base, Warp) else base
        assert isinstance(linear, AffineTransform)
        matrix, at = linear.matrix.copy(), len(self._affine)
        matrix[:-1] += coefficients[:at].T * self._affine
        parts = [base] if isinstance(base, Warp) else []
        for spread, basis in self._layers:
            parts.append(basis.warp(matrix, spread * coefficients[at : at + len(basis.centres)]))
            at += len(basis.centres)
        fields = zip(*((part.centres, part.weights, part.widths) for part in parts), strict=True)
        return Warp(matrix, *map(np.concatenate, fields))
