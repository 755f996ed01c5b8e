"""A low-rank Gaussian kernel: features whose weights are independent under the prior."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, padded
from zacreg.core.kernels import kernel
from zacreg.core.memo import lazy
from zacreg.transforms import Warp
from zacreg.transforms.warp import gaussian_kernel

_MOST_CENTRES = 160
_OCTAVE = 2.4  # From one width to the next.
_HURST = 1.1  # A layer's amplitude goes with this power of its width: so their strains are alike.


class KernelBasis:
    """Pivoted Cholesky factors of a kernel on (n, d) ``points``: the pivots become the centres.

    k(r) = Σ aₗ·exp(−r² / 2wₗ²), over widths from ``width`` up to the first that is ``widest``.
    ``left_out`` is the share of the narrowest layer's variance that the features may miss.
    """

    def __init__(self, points: Floats, width: float, left_out: float, widest: float = 0.0) -> None:
        layers = 1 + int(np.ceil(np.log(max(widest / width, 1)) / np.log(_OCTAVE)))
        self.width, self._widths = width, width * _OCTAVE ** np.arange(layers)
        self._variances = (self._widths / self._widths[-1]) ** (2 * _HURST)
        factors = np.zeros((min(_MOST_CENTRES, len(points)), len(points)))
        pivots, least = np.empty(len(factors), np.int64), left_out * self._variances[0]
        rank = _pivoted_cholesky(
            padded(points), self._widths, self._variances, least, factors, pivots
        )
        self.centres, self.features = points[pivots[:rank]], factors[:rank].T.copy()
        self._pivots = pivots[:rank]

    @lazy
    def _to_weights(self) -> Floats:
        return np.linalg.inv(self.features[self._pivots].T)

    def at(self, points: Floats) -> Floats:
        """Return the (k, rank) Nyström features of any (k, d) points."""
        layers = zip(self._variances, self._widths, strict=True)
        kernels = [share * gaussian_kernel(points, self.centres, width) for share, width in layers]
        return np.sum(kernels, axis=0) @ self._to_weights

    def leading(self, count: int) -> Floats:
        """Return the features' first ``count`` principal components, (n, count)."""
        centred = self.features - self.features.mean(axis=0)
        return self.features @ np.linalg.eigh(centred.T @ centred)[1][:, : -count - 1 : -1]

    def warp(self, matrix: Floats, coefficients: Floats) -> Warp:
        """Build the warp with this affine ``matrix`` and (rank, d) weights on the features."""
        weights = np.kron(self._variances[:, None], self._to_weights @ coefficients)
        centres = np.tile(self.centres, (len(self._widths), 1))
        return Warp(matrix, centres, weights, np.repeat(self._widths, len(self.centres)))


@kernel
def _pivoted_cholesky(
    points: Floats, widths: Floats, variances: Floats, least: float, factors: Floats, pivots: Ints
) -> int:
    """Fill ``factors`` (r, n) and ``pivots`` (r,) until no point has ``least`` variance left."""
    left, pivot = np.empty(len(points)), 0
    for i in range(len(points)):
        left[i] = 0.0
        for variance in variances:
            left[i] += variance
    for rank in range(len(factors)):
        if left[pivot] < least:
            return rank
        pivots[rank], root = pivot, np.sqrt(left[pivot])
        for i in range(len(points)):
            square = 0.0
            for axis in range(3):
                square += (points[i, axis] - points[pivot, axis]) ** 2
            for layer in range(len(widths)):
                factors[rank, i] += variances[layer] * np.exp(-square / (2 * widths[layer] ** 2))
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
