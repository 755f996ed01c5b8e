"""A few smooth functions that span the Gaussian kernel on a set of points."""

from __future__ import annotations

import numpy as np

from zacreg.arrays import Floats

_TOLERANCE = 1e-9
_MOST_MODES = 200


class KernelBasis:
    """Pivoted Cholesky: ``values @ values.T`` is exp(−distance²/(2·width²)), nearly."""

    def __init__(self, points: Floats, width: float) -> None:
        modes = np.zeros((min(_MOST_MODES, len(points)), len(points)))
        unexplained = np.ones(len(points))
        pivots: list[int] = []
        for rank, mode in enumerate(modes):
            pivot = int(unexplained.argmax())
            if unexplained[pivot] < _TOLERANCE:
                break
            column = np.exp(np.square(points - points[pivot]).sum(1) / (-2 * width**2))
            mode[:] = (column - modes[:rank, pivot] @ modes[:rank]) / np.sqrt(unexplained[pivot])
            unexplained -= mode**2
            pivots.append(pivot)
        self.values: Floats = np.ascontiguousarray(modes[: len(pivots)].T)
        self.centres, self.width, self._pivots = points[pivots], width, pivots

    def kernel_weights(self, amounts: Floats) -> Floats:
        """The weights of kernels at ``centres`` whose sum is ``values @ amounts``."""
        return np.linalg.solve(self.values[self._pivots].T, amounts)
