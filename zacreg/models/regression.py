"""The closed-form warp through given pairs, with its width, stiffness and noise by evidence.

dst = similarity(src) + a·(linear part + kernel part) + noise. The two parts have standard normal
weights, so one eigendecomposition gives the marginal likelihood of every stiffness σ² / a².
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints
from zacreg.models.kernel_basis import KernelBasis
from zacreg.transforms import Warp
from zacreg.transforms.linear import homogeneous, procrustes

WIDTHS = (4.0, 2.6, 1.7, 1.1, 0.7, 0.45, 0.3, 0.2)  # In radii of the source.
USUAL_WIDTH = 1.1
_STIFFNESSES = np.geomspace(1e-9, 1e3, 49)
_SHIFT, _LINEAR = 3.0, 0.5  # Their prior spreads, next to the kernel part's.
_SET_AMPLITUDE = 0.3  # The kernel part's prior spread, where the caller sets the smoothness.
_LEAST_SIGMA = 1e-4
_PINNED_WEIGHT = 1e4


@dataclass(frozen=True)
class Observations:
    """Where some ``rows`` of the source should land."""

    rows: Ints
    targets: Floats
    weights: Floats
    """A number for each, or a (d, d) matrix where the noise differs by direction."""
    count: float
    """How many measured numbers they amount to."""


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

    def __init__(self, src: Floats, smoothness: float | None, left_out: float = 1e-6) -> None:
        self.src, self.smoothness, self._left_out = src, smoothness, left_out
        self._bases: dict[float, KernelBasis] = {}

    def basis(self, width: float) -> KernelBasis:
        if width not in self._bases:
            self._bases[width] = KernelBasis(self.src, width, self._left_out)
        return self._bases[width]

    def best(self, observed: Observations, best: Regression) -> Regression:
        """The fit at the best width, found by climbing the ladder from a fit to the same pairs."""
        if self.smoothness is not None:
            return best
        start = at = WIDTHS.index(best.basis.width)
        for way in (-1, 1):
            while 0 <= at + way < len(WIDTHS):
                other = self.fit(observed, WIDTHS[at + way])
                if other.log_likelihood <= best.log_likelihood + way:  # Near ties go to the wider.
                    break
                best, at = other, at + way
            if at != start:
                break
        return best

    def fit(self, observed: Observations, width: float, pinned: int = 0) -> Regression:
        """The warp passes through the first ``pinned`` pairs."""
        basis, dim = self.basis(self.smoothness or width), self.src.shape[1]
        rows, targets, weights = observed.rows, observed.targets, observed.weights
        coupled = weights.ndim == 3
        mass = np.einsum("ijj->i", weights) if coupled else dim * weights
        rotation, shift, scale = procrustes(self.src[rows], targets, mass)
        matrix = homogeneous(scale * rotation, shift)
        rigid = self.src @ matrix[:-1, :-1].T + matrix[:-1, -1]
        features = np.hstack([np.full((len(rigid), 1), _SHIFT), _LINEAR * self.src, basis.features])
        seen, gaps = features[rows], targets - rigid[rows]
        forces = (weights @ gaps[:, :, None])[..., 0] if coupled else weights[:, None] * gaps

        def stacked(columns: Floats) -> Floats:
            """Coupled coordinates make one long system; otherwise they share a short one."""
            return columns.T.reshape(-1, 1) if coupled else columns

        gram = _coupled_gram(seen, weights) if coupled else seen.T * weights @ seen
        sizes, ways = np.linalg.eigh(gram)
        sizes, pull = np.maximum(sizes, 0), ways.T @ stacked(seen.T @ forces)
        stiffness, sigma, log_likelihood, complexity = _by_evidence(
            sizes,
            pull,
            (forces * gaps).sum(),
            observed.count,
            dim,
            fixed=self.smoothness is not None,
        )
        spread = ways / np.sqrt(sizes + stiffness)
        solved = spread @ (pull / np.sqrt(sizes + stiffness)[:, None])
        if pinned:
            lever = np.kron(np.eye(dim if coupled else 1), seen[:pinned])
            reach = lever @ spread
            system = reach @ reach.T + np.eye(len(reach)) / _PINNED_WEIGHT
            solved += (
                spread @ reach.T @ np.linalg.solve(system, stacked(gaps[:pinned]) - lever @ solved)
            )
        if coupled:
            solved, leverage = solved.reshape(dim, -1).T, np.zeros(len(features))
        else:
            leverage = np.square(features @ spread).sum(axis=1)
        matrix[:-1, -1] += _SHIFT * solved[0]
        matrix[:-1, :-1] += _LINEAR * solved[1 : dim + 1].T
        moved, bends = rigid + features @ solved, solved[dim + 1 :]
        return Regression(basis, matrix, bends, moved, sigma, leverage, log_likelihood, complexity)


def _coupled_gram(seen: Floats, weights: Floats) -> Floats:
    """Only the lower blocks, which are all that ``eigh`` reads."""
    size, dim = seen.shape[1], weights.shape[1]
    gram, columns = np.zeros((dim, size, dim, size)), seen.T.copy()

    def fill(block: tuple[int, int]) -> None:
        j, k = block
        gram[j, :, k] = (columns * weights[:, j, k].copy()) @ seen

    each(fill, [(j, k) for j in range(dim) for k in range(j + 1)])
    return gram.reshape(dim * size, -1)


def _by_evidence(
    sizes: Floats, pull: Floats, total: float, count: float, dim: int, *, fixed: bool
) -> tuple[float, float, float, float]:
    """The likeliest stiffness, its σ, its log marginal likelihood and the complexity in that."""
    squares, ridged = np.square(pull).sum(axis=1), sizes + _STIFFNESSES[:, None]
    unexplained = np.maximum(total - (squares / ridged).sum(axis=1), 0)
    variance = np.maximum(unexplained / count, _LEAST_SIGMA**2)
    volume = pull.shape[1] / 2 * np.log(ridged / _STIFFNESSES[:, None]).sum(axis=1)
    # The similarity was fitted first, so it is paid for as far as the prior does not cover it.
    amplitude, blur = variance / _STIFFNESSES, variance / count
    volume += dim / 2 * np.log1p(1 / (_SHIFT**2 * amplitude + blur))
    volume += (dim - 1) * np.log1p(1 / (_LINEAR**2 * amplitude + blur))
    likelihood = -count / 2 * np.log(2 * np.pi * variance) - unexplained / (2 * variance) - volume
    at = (
        np.argmin(np.abs(np.log(amplitude / _SET_AMPLITUDE**2))) if fixed else np.argmax(likelihood)
    )
    bending = (squares / ridged[at] ** 2).sum() / (2 * amplitude[at])
    return _STIFFNESSES[at], np.sqrt(variance[at]), likelihood[at], volume[at] + bending
