"""The smooth model: Gaussian-process regression of a warp on pairs, in closed form.

dst = similarity(src) + a·(linear part + kernel part) + noise. The two parts have standard normal
weights, so one eigendecomposition gives the marginal likelihood of every ridge σ² / a²
(Rasmussen and Williams 2006, sections 2.1 and 5.4).
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints
from zacreg.models.kernel_basis import KernelBasis
from zacreg.transforms import Warp
from zacreg.transforms.linear import homogeneous, procrustes

WIDTHS = (4.0, 2.6, 1.7, 1.1, 0.7, 0.45, 0.3, 0.2)  # In radii of the source.
USUAL_WIDTH = 1.1
_RIDGES = np.geomspace(1e-9, 1e3, 49)
_SHIFT, _LINEAR = 3.0, 0.5  # Prior standard deviations of these parts, over the kernel part's.
_BROAD = 1.0  # A narrower kernel is laid over wider ones, up to this.
_AMPLITUDE = 0.3  # a, unless the pairs are to choose it.
_LEAST_SIGMA = 1e-4
_LANDMARK_WEIGHT = 20.0  # In pairs. The last step of all makes the warp pass through them.


@dataclass(frozen=True)
class Observations:
    """The (k, d) ``targets`` at which some ``rows`` of the source should land."""

    rows: Ints
    targets: Floats
    weights: Floats
    """A number for each, or a (d, d) matrix where the noise differs by direction."""
    count: float
    """How many measured numbers they amount to."""
    noise: float = 0.0
    """Their σ, if it is known. Otherwise it and the amplitude are the likeliest."""


@dataclass(frozen=True)
class Regression:
    """A warp fitted to pairs. The arrays have a row for each of the source's points."""

    basis: KernelBasis
    matrix: Floats
    coefficients: Floats
    moved: Floats
    sigma: float
    amplitude: float
    leverage: Floats
    """The variance of each moved point, over σ². It is 0 unless σ is unknown and isotropic."""
    log_likelihood: float

    @property
    def warp(self) -> Warp:
        return self.basis.warp(self.matrix, self.coefficients)


@dataclass(frozen=True)
class Regressor:
    """Fits warps of (m, d) ``src``. ``smoothness`` fixes the kernel's width and amplitude."""

    src: Floats
    smoothness: float | None
    left_out: float = 1e-6
    scale: float | None = None
    """Of the similarity, if it is known."""
    landmarks: Floats | None = None
    """(2, l, d) further pairs, which have no say in the noise."""
    _bases: dict[float, tuple[KernelBasis, Floats]] = field(default_factory=dict)

    def basis(self, width: float) -> tuple[KernelBasis, Floats]:
        """Return the kernel, and the (m + l, f) features Φ of ``src`` and the landmarks."""
        if width not in self._bases:
            points = self.src if self.landmarks is None else np.r_[self.src, self.landmarks[0]]
            basis = KernelBasis(points, width, self.left_out, _BROAD)
            features = np.c_[np.full(len(points), _SHIFT), _LINEAR * points, basis.features]
            self._bases[width] = basis, features
        return self._bases[width]

    def best(self, observed: Observations, best: Regression) -> Regression:
        """Hill-climb over ``WIDTHS`` by marginal likelihood, from a fit to the same pairs."""
        if self.smoothness is not None:
            return best
        start = at = WIDTHS.index(best.basis.width)
        for step in (-1, 1):  # Near ties go to the wider kernel.
            while 0 <= at + step < len(WIDTHS):
                other = self.fit(observed, WIDTHS[at + step])
                if other.log_likelihood <= best.log_likelihood + step:
                    break
                best, at = other, at + step
            if at != start:
                break
        return best

    def fit(
        self, observed: Observations, width: float, amplitude: float = _AMPLITUDE
    ) -> Regression:
        """Solve (ΦᵀWΦ + σ²/a²·I)·c = ΦᵀW·(targets − similarity(src)) for the weights c of Φ."""
        (basis, features), (size, dim) = self.basis(self.smoothness or width), self.src.shape
        rows, targets, weights = observed.rows, observed.targets, observed.weights
        coupled = weights.ndim == 3
        mass = np.einsum("ijj->i", weights) if coupled else weights
        rotation, translation, scale = procrustes(self.src[rows], targets, mass, self.scale)
        matrix = homogeneous(scale * rotation, translation)
        rigid = self.src @ matrix[:-1, :-1].T + translation
        design, residuals = features[rows], targets - rigid[rows]
        if coupled:
            weighted = (weights @ residuals[:, :, None])[..., 0]
        else:
            weighted = weights[:, None] * residuals

        def stacked(columns: Floats) -> Floats:
            """Coupled coordinates make one long system; otherwise they share a short one."""
            return columns.T.reshape(-1, 1) if coupled else columns

        gram = _coupled_gram(design, weights) if coupled else design.T * weights @ design
        rhs, sigma = stacked(design.T @ weighted), observed.noise
        ridge, log_likelihood, leverage = (sigma / amplitude) ** 2, 0.0, np.zeros(size)
        if not sigma:
            eigenvalues, eigenvectors = np.linalg.eigh(gram)
            eigenvalues, total = np.maximum(eigenvalues, 0), (weighted * residuals).sum()
            fixed = self.smoothness is not None
            ridge, sigma, log_likelihood = _maximise_likelihood(
                eigenvalues, eigenvectors.T @ rhs, total, observed.count, dim, fixed=fixed
            )
            if not coupled:
                leverage = np.square(features[:size] @ eigenvectors) @ (1 / (eigenvalues + ridge))
        if self.landmarks is not None and len(anchors := features[size:]):
            residuals = self.landmarks[1] - self.landmarks[0] @ matrix[:-1, :-1].T - translation
            gram += _LANDMARK_WEIGHT * np.kron(np.eye(dim if coupled else 1), anchors.T @ anchors)
            rhs += _LANDMARK_WEIGHT * stacked(anchors.T @ residuals)
        gram.flat[:: len(gram) + 1] += ridge
        solved = np.linalg.solve(gram, rhs)
        solved = solved.reshape(dim, -1).T if coupled else solved
        matrix[:-1, -1] += _SHIFT * solved[0]
        matrix[:-1, :-1] += _LINEAR * solved[1 : dim + 1].T
        moved = rigid + features[:size] @ solved
        return Regression(
            basis,
            matrix,
            solved[dim + 1 :],
            moved,
            sigma,
            sigma / np.sqrt(ridge),
            leverage,
            log_likelihood,
        )


def _coupled_gram(design: Floats, weights: Floats) -> Floats:
    """ΦᵀWΦ, (d·f, d·f), from (k, f) features and (k, d, d) weights."""
    size, dim = design.shape[1], weights.shape[1]
    gram, columns = np.zeros((dim, size, dim, size)), design.T.copy()

    def fill(block: tuple[int, int]) -> None:
        j, k = block
        gram[j, :, k] = gram[k, :, j] = (columns * weights[:, j, k].copy()) @ design

    each(fill, [(j, k) for j in range(dim) for k in range(j + 1)])
    return gram.reshape(dim * size, -1)


def _maximise_likelihood(
    eigenvalues: Floats, rhs: Floats, total: float, count: float, dim: int, *, fixed: bool
) -> tuple[float, float, float]:
    """Return the likeliest ridge, its σ and its log marginal likelihood.

    ``eigenvalues`` (f,) are those of ΦᵀWΦ, ``rhs`` (f, c) is ΦᵀWr along its eigenvectors, and
    ``total`` is rᵀWr. If ``fixed``, the ridge is the one that gives the default amplitude.
    """
    count = max(count, 1e-9)  # Soft pairs may all be unlikely.
    squares, ridged = np.square(rhs).sum(axis=1), eigenvalues + _RIDGES[:, None]
    unexplained = np.maximum(total - (squares / ridged).sum(axis=1), 0)
    variance = np.maximum(unexplained / count, _LEAST_SIGMA**2)
    complexity = rhs.shape[1] / 2 * np.log(ridged / _RIDGES[:, None]).sum(axis=1)
    # The similarity was fitted first, so it is paid for as far as the prior does not cover it.
    prior_variance, mean_variance = variance / _RIDGES, variance / count
    complexity += dim / 2 * np.log1p(1 / (_SHIFT**2 * prior_variance + mean_variance))
    complexity += (dim - 1) * np.log1p(1 / (_LINEAR**2 * prior_variance + mean_variance))
    data_fit = -count / 2 * np.log(2 * np.pi * variance) - unexplained / (2 * variance)
    likelihood = data_fit - complexity
    mismatch = np.abs(np.log(prior_variance / _AMPLITUDE**2))
    at = np.argmin(mismatch) if fixed else np.argmax(likelihood)
    return _RIDGES[at], np.sqrt(variance[at]), likelihood[at]
