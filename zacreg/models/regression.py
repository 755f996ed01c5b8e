"""The smooth model: Gaussian-process regression of a warp on pairs, in closed form.

dst = similarity(src) + a·(linear part + kernel part) + noise. The two parts have standard normal
weights, so one eigendecomposition gives the marginal likelihood of every stiffness σ² / a²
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
_STIFFNESSES = np.geomspace(1e-9, 1e3, 49)
_SHIFT, _LINEAR = 3.0, 0.5  # Their prior spreads, next to the kernel part's.
_BROAD = 1.0  # A narrower kernel is laid over wider ones, up to this.
_AMPLITUDE = 0.3  # a, unless the pairs are to choose it.
_LEAST_SIGMA = 1e-4
_LANDMARK_WEIGHT = 20.0  # In pairs. The last step of all makes the warp pass through them.


@dataclass(frozen=True)
class Observations:
    """Where some ``rows`` of the source should land."""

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
    """The variance of each moved point, over σ². Only for unknown noise that is alike all round."""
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
        """The kernel, and the (m + l, f) features of ``src`` and the landmarks."""
        if width not in self._bases:
            points = self.src if self.landmarks is None else np.r_[self.src, self.landmarks[0]]
            basis = KernelBasis(points, width, self.left_out, _BROAD)
            features = np.c_[np.full(len(points), _SHIFT), _LINEAR * points, basis.features]
            self._bases[width] = basis, features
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

    def fit(
        self, observed: Observations, width: float, amplitude: float = _AMPLITUDE
    ) -> Regression:
        """Solve (ΦᵀWΦ + σ²/a²·I)·c = ΦᵀW·(targets − similarity(src)) for the weights c of Φ."""
        (basis, features), (size, dim) = self.basis(self.smoothness or width), self.src.shape
        rows, targets, weights = observed.rows, observed.targets, observed.weights
        coupled = weights.ndim == 3
        mass = np.einsum("ijj->i", weights) if coupled else weights
        rotation, shift, scale = procrustes(self.src[rows], targets, mass, self.scale)
        matrix = homogeneous(scale * rotation, shift)
        rigid = self.src @ matrix[:-1, :-1].T + shift
        seen, gaps = features[rows], targets - rigid[rows]
        forces = (weights @ gaps[:, :, None])[..., 0] if coupled else weights[:, None] * gaps

        def stacked(columns: Floats) -> Floats:
            """Coupled coordinates make one long system; otherwise they share a short one."""
            return columns.T.reshape(-1, 1) if coupled else columns

        gram = _coupled_gram(seen, weights) if coupled else seen.T * weights @ seen
        pull, sigma = stacked(seen.T @ forces), observed.noise
        stiffness, log_likelihood, leverage = (sigma / amplitude) ** 2, 0.0, np.zeros(size)
        if not sigma:
            sizes, ways = np.linalg.eigh(gram)
            sizes, total = np.maximum(sizes, 0), (forces * gaps).sum()
            stiffness, sigma, log_likelihood = _by_evidence(
                sizes, ways.T @ pull, total, observed.count, dim, fixed=self.smoothness is not None
            )
            if not coupled:
                leverage = np.square(features[:size] @ ways) @ (1 / (sizes + stiffness))
        if self.landmarks is not None and len(pins := features[size:]):
            gaps = self.landmarks[1] - self.landmarks[0] @ matrix[:-1, :-1].T - shift
            gram += _LANDMARK_WEIGHT * np.kron(np.eye(dim if coupled else 1), pins.T @ pins)
            pull += _LANDMARK_WEIGHT * stacked(pins.T @ gaps)
        gram.flat[:: len(gram) + 1] += stiffness
        solved = np.linalg.solve(gram, pull)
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
            sigma / np.sqrt(stiffness),
            leverage,
            log_likelihood,
        )


def _coupled_gram(seen: Floats, weights: Floats) -> Floats:
    """ΦᵀWΦ, (d·f, d·f), from (k, f) features and (k, d, d) weights."""
    size, dim = seen.shape[1], weights.shape[1]
    gram, columns = np.zeros((dim, size, dim, size)), seen.T.copy()

    def fill(block: tuple[int, int]) -> None:
        j, k = block
        gram[j, :, k] = gram[k, :, j] = (columns * weights[:, j, k].copy()) @ seen

    each(fill, [(j, k) for j in range(dim) for k in range(j + 1)])
    return gram.reshape(dim * size, -1)


def _by_evidence(
    sizes: Floats, pull: Floats, total: float, count: float, dim: int, *, fixed: bool
) -> tuple[float, float, float]:
    """The likeliest stiffness, its σ and its log marginal likelihood.

    ``sizes`` (f,) are the eigenvalues of ΦᵀWΦ, and ``pull`` (f, c) is ΦᵀWr along its eigenvectors.
    """
    squares, ridged = np.square(pull).sum(axis=1), sizes + _STIFFNESSES[:, None]
    unexplained = np.maximum(total - (squares / ridged).sum(axis=1), 0)
    variance = np.maximum(unexplained / count, _LEAST_SIGMA**2)
    volume = pull.shape[1] / 2 * np.log(ridged / _STIFFNESSES[:, None]).sum(axis=1)
    # The similarity was fitted first, so it is paid for as far as the prior does not cover it.
    amplitude, blur = variance / _STIFFNESSES, variance / count
    volume += dim / 2 * np.log1p(1 / (_SHIFT**2 * amplitude + blur))
    volume += (dim - 1) * np.log1p(1 / (_LINEAR**2 * amplitude + blur))
    likelihood = -count / 2 * np.log(2 * np.pi * variance) - unexplained / (2 * variance) - volume
    at = np.argmin(np.abs(np.log(amplitude / _AMPLITUDE**2))) if fixed else np.argmax(likelihood)
    return _STIFFNESSES[at], np.sqrt(variance[at]), likelihood[at]
