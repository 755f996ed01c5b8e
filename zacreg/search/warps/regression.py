"""The closed-form warp through given pairs, with its width, stiffness and noise by evidence.

dst = similarity(src) + a·(linear part + kernel part) + noise. The two parts have standard normal
weights, so one eigendecomposition gives the marginal likelihood of every stiffness σ² / a².
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.arrays import Floats, Ints
from zacreg.search.warps.basis import KernelBasis
from zacreg.transforms import Warp
from zacreg.transforms.linear import fit_rigid

WIDTHS = (4.0, 2.6, 1.7, 1.1, 0.7, 0.45, 0.3, 0.2)  # In radii of the source.
_STIFFNESSES = np.geomspace(1e-9, 1e3, 49)
_MOST_CENTRES = 140
_SHIFT, _LINEAR = 3.0, 0.5  # Their prior spreads, next to the kernel part's.
_SET_AMPLITUDE = 0.3  # The prior spread of the kernel part, where the caller sets the smoothness.
_LEAST_SIGMA = 1e-4
_PINNED_WEIGHT = 1e4


@dataclass(frozen=True)
class Regression:
    """A warp fitted to pairs. The arrays have a row for each of the source's points."""

    basis: KernelBasis
    matrix: Floats
    coefficients: Floats
    moved: Floats
    sigma: float
    leverage: Floats
    """The variance of each moved point, over σ²."""
    log_likelihood: float
    complexity: float
    """The nats that the warp's freedom costs."""

    @property
    def warp(self) -> Warp:
        return self.basis.warp(self.matrix, self.coefficients)


class Regressor:
    """Fits warps of ``src``. ``smoothness`` fixes the kernel's width and amplitude."""

    def __init__(self, src: Floats, smoothness: float | None) -> None:
        self.src, self.smoothness = src, smoothness
        self._bases: dict[float, KernelBasis] = {}

    def basis(self, width: float) -> KernelBasis:
        if width not in self._bases:
            self._bases[width] = KernelBasis(self.src, width, _MOST_CENTRES)
        return self._bases[width]

    def best(
        self, rows: Ints, targets: Floats, width: float, metric: Floats | None = None
    ) -> Regression:
        """The fit at the best width, found by climbing the ladder from ``width``."""
        if self.smoothness is not None:
            return self.fit(rows, targets, self.smoothness, metric)
        start = at = int(np.argmin(np.abs(np.log(np.divide(WIDTHS, width)))))
        best = self.fit(rows, targets, WIDTHS[at], metric)
        for way in (-1, 1):
            while 0 <= at + way < len(WIDTHS):
                other = self.fit(rows, targets, WIDTHS[at + way], metric)
                if other.log_likelihood <= best.log_likelihood + way:  # Near ties go to the wider.
                    break
                best, at = other, at + way
            if at != start:
                break
        return best

    def fit(
        self,
        rows: Ints,
        targets: Floats,
        width: float,
        metric: Floats | None = None,
        pinned: int = 0,
    ) -> Regression:
        """``metric`` holds a (d, d) weight for each pair, where noise differs by direction.

        The warp passes through the first ``pinned`` pairs.
        """
        basis, dim = self.basis(self.smoothness or width), self.src.shape[1]
        similarity = fit_rigid(self.src[rows], targets).matrix
        rigid = self.src @ similarity[:-1, :-1].T + similarity[:-1, -1]
        features = np.hstack([np.full((len(rigid), 1), _SHIFT), _LINEAR * self.src, basis.features])
        seen, gaps = features[rows], targets - rigid[rows]
        if metric is None:
            gram, pull, total = seen.T @ seen, seen.T @ gaps, np.square(gaps).sum()
        else:
            gram = np.block(
                [[seen.T * metric[:, j, k] @ seen for k in range(dim)] for j in range(dim)]
            )
            weighted = (metric @ gaps[:, :, None])[..., 0]
            pull, total = (seen.T @ weighted).T.reshape(-1, 1), (weighted * gaps).sum()
        sizes, ways = np.linalg.eigh(gram)
        sizes, pull = np.maximum(sizes, 0), ways.T @ pull
        count = gaps.size if metric is None else np.einsum("ijj", metric).sum()
        stiffness, sigma, log_likelihood, complexity = _by_evidence(
            sizes, pull, total, count, dim, fixed=self.smoothness is not None
        )
        spread = ways / np.sqrt(sizes + stiffness)
        weights = spread @ (pull / np.sqrt(sizes + stiffness)[:, None])
        if pinned:
            lever = seen[:pinned] if metric is None else np.kron(np.eye(dim), seen[:pinned])
            wanted = gaps[:pinned] if metric is None else gaps[:pinned].T.reshape(-1, 1)
            reach = lever @ spread
            system = reach @ reach.T + np.eye(len(reach)) / _PINNED_WEIGHT
            weights += spread @ reach.T @ np.linalg.solve(system, wanted - lever @ weights)
        if metric is None:
            leverage = np.square(features @ spread).sum(axis=1)
        else:
            weights, leverage = weights.reshape(dim, -1).T, np.zeros(len(features))
        similarity[:-1, -1] += _SHIFT * weights[0]
        similarity[:-1, :-1] += _LINEAR * weights[1 : dim + 1].T
        moved = rigid + features @ weights
        return Regression(
            basis,
            similarity,
            weights[dim + 1 :],
            moved,
            sigma,
            leverage,
            log_likelihood,
            complexity,
        )


def _by_evidence(
    sizes: Floats, pull: Floats, total: float, count: float, dim: int, *, fixed: bool
) -> tuple[float, float, float, float]:
    """The likeliest stiffness, its σ, its log marginal likelihood and the complexity in that."""
    squares, padded_sizes = np.square(pull).sum(axis=1), sizes + _STIFFNESSES[:, None]
    unexplained = np.maximum(total - (squares / padded_sizes).sum(axis=1), 0)
    variance = np.maximum(unexplained / count, _LEAST_SIGMA**2)
    volume = pull.shape[1] / 2 * np.log1p(sizes / _STIFFNESSES[:, None]).sum(axis=1)
    # The similarity was fitted first, so it is paid for as far as the prior does not cover it.
    amplitude, blur = variance / _STIFFNESSES, variance / count
    volume += dim / 2 * np.log1p(1 / (_SHIFT**2 * amplitude + blur))
    volume += (dim - 1) * np.log1p(1 / (_LINEAR**2 * amplitude + blur))
    log_likelihood = (
        -count / 2 * np.log(2 * np.pi * variance) - unexplained / (2 * variance) - volume
    )
    mismatch = np.abs(np.log(amplitude / _SET_AMPLITUDE**2))
    at = int(np.argmin(mismatch) if fixed else np.argmax(log_likelihood))
    bending = _STIFFNESSES[at] * (squares / padded_sizes[at] ** 2).sum() / (2 * variance[at])
    return _STIFFNESSES[at], np.sqrt(variance[at]), log_likelihood[at], volume[at] + bending
