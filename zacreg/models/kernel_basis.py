"""A low-rank Gaussian kernel: features whose weights are independent under the prior."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, padded
from zacreg.core.kernels import kernel
from zacreg.core.memo import lazy
from zacreg.transforms import Warp
from zacreg.transforms.warp import gaussian_kernel

_MOST_CENTRES = 160


class KernelBasis:
    """Pivoted Cholesky factors of the kernel on ``points``: the pivots become the centres."""

    def __init__(self, points: Floats, width: float, left_out: float) -> None:
        """``left_out`` is the share of a point's prior variance that the features may miss."""
        self.width = width
        factors = np.zeros((min(_MOST_CENTRES, len(points)), len(points)))
        pivots = np.empty(len(factors), np.int64)
        rank = _pivoted_cholesky(padded(points), float(width), left_out, factors, pivots)
        self.centres, self.features = points[pivots[:rank]], factors[:rank].T.copy()
        self._pivots = pivots[:rank]

    @lazy
    def _to_weights(self) -> Floats:
        return np.linalg.inv(self.features[self._pivots].T)

    def at(self, points: Floats) -> Floats:
        """The features of any other points."""
        return gaussian_kernel(points, self.centres, self.width) @ self._to_weights

    def leading(self, count: int) -> Floats:
        """The ``count`` combinations of features that vary most over the points."""
        centred = self.features - self.features.mean(axis=0)
        return self.features @ np.linalg.eigh(centred.T @ centred)[1][:, : -count - 1 : -1]

    def warp(self, matrix: Floats, coefficients: Floats) -> Warp:
        return Warp(matrix, self.centres, self._to_weights @ coefficients, self.width)


@kernel
def _pivoted_cholesky(
    points: Floats, width: float, left_out: float, factors: Floats, pivots: Ints
) -> int:
    left, pivot = np.empty(len(points)), 0
    for i in range(len(points)):
        left[i] = 1.0
    for rank in range(len(factors)):
        if left[pivot] < left_out:
            return rank
        pivots[rank], root = pivot, np.sqrt(left[pivot])
        for i in range(len(points)):
            square = 0.0
            for axis in range(3):
                square += (points[i, axis] - points[pivot, axis]) ** 2
            factors[rank, i] = np.exp(-square / (2 * width**2))
        for earlier in range(rank):
            weight = factors[earlier, pivot]
            for i in range(len(points)):
                factors[rank, i] -= weight * factors[earlier, i]
        for i in range(len(points)):
            factors[rank, i] /= root
            left[i] -= factors[rank, i] ** 2
        for i in range(len(points)):
            if left[i] > left[pivot]:
                pivot = i
    return len(factors)
