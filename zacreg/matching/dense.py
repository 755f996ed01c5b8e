"""The ZAC objective over a dense correspondence matrix."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel
from zacreg.matching.assignment import as_matrix, k_assignment
from zacreg.matching.frank_wolfe import frank_wolfe
from zacreg.matching.graph import Graph

_ZACR_ROUNDS = 3
_TOLERANCE = 1e-3  # Frank-Wolfe only zigzags once a step gains less than this share of F.


class DenseObjective:
    """F(P) = <cost, P> + |A − PBPᵀ|²_E + |B − PᵀAP|²_E', with cost = (λ1/λ2)·D."""

    def __init__(self, cost: Floats, src: Graph, dst: Graph) -> None:
        self.cost, self._graphs = cost, (src, dst)
        self._soft: Floats | None = None

    def value(self, soft: Floats) -> float:
        forward, backward = self._terms_at(soft)
        return float(np.vdot(self.cost, soft)) + forward.value() + backward.value()

    def gradient(self, soft: Floats) -> Floats:
        forward, backward = self._terms_at(soft)
        return self.cost + forward.gradient() + backward.gradient().T

    def quartic(self, soft: Floats, vertex: Floats) -> Floats:
        forward, backward = self._terms_at(soft)
        rows, columns = np.divmod(np.flatnonzero(vertex > 0), vertex.shape[1])
        quartic = forward.quartic(rows, columns) + backward.quartic(columns, rows)
        unary = np.vdot(self.cost, soft)
        quartic[:2] += unary, self.cost[rows, columns].sum() - unary
        return quartic

    def assign(self, cost: Floats, k: int | None) -> Floats:
        return as_matrix(k_assignment(cost, k), cost.shape)

    def uniform(self, k: int) -> Floats:
        return np.full(self.cost.shape, k / self.cost.size)

    def minimise(
        self, start: Floats, k: int, *, regularised: bool = False, tolerance: float = _TOLERANCE
    ) -> Floats:
        """Return the P that Frank-Wolfe reaches from ``start``. ZACR repeats with k = ΣP."""
        soft, mass = start, float(k)
        for _ in range(_ZACR_ROUNDS):
            soft = frank_wolfe(self, soft, mass, regularised=regularised, tolerance=tolerance).soft
            before, mass = mass, float(soft.sum())
            if abs(mass - before) < 0.5:
                break
        return soft

    def _terms_at(self, soft: Floats) -> tuple[_EdgeTerm, _EdgeTerm]:
        """The line search reuses the products that the gradient needed."""
        if soft is not self._soft:
            src, dst = self._graphs
            self._soft = soft
            soft = soft.astype(src.attributes.dtype, copy=False)
            self._terms = _EdgeTerm(src, dst, soft), _EdgeTerm(dst, src, soft.T)
        return self._terms


def strongest(soft: Floats, cost: Floats, k: int) -> Ints:
    """Round an (m, n) P to the (k, 2) pairs that hold most of it. ``cost`` breaks ties."""
    return k_assignment(1e-6 * cost / (np.ptp(cost) or 1) - soft, k)


class _EdgeTerm:
    """The term |A − PBPᵀ|²_E at one P. ``own`` has A and E, and ``other`` has B."""

    def __init__(self, own: Graph, other: Graph, soft: Floats) -> None:
        self._own, self._other = own, other
        self._pb = soft @ other.attributes
        self._pbt = soft @ other.attributes.transpose(0, 2, 1) if other.directed else self._pb
        self._pbp = self._pb @ soft.T

    def value(self) -> float:
        return float((self._own.weights * (self._pbp - self._own.attributes) ** 2).sum())

    def gradient(self) -> Floats:
        residual = self._own.weights * (self._pbp - self._own.attributes)
        if self._own.directed or self._other.directed:
            return 2 * (residual @ self._pbt + residual.transpose(0, 2, 1) @ self._pb).sum(0)
        return 4 * (residual @ self._pb).sum(0)

    def quartic(self, rows: Ints, columns: Ints) -> Floats:
        partner = np.full(len(self._own), -1)
        partner[rows] = columns
        own, other = self._own, self._other.attributes
        products = self._pb, self._pbt, self._pbp
        return np.array(_edge_quartic(own.attributes, own.weights, other, *products, partner))


@kernel
def _edge_quartic(
    own: Floats, weights: Floats, other: Floats, pb: Floats, pbt: Floats, pbp: Floats, partner: Ints
) -> tuple[float, float, float, float, float]:
    """Return the term's five coefficients in α, along P + α·(V − P).

    V is the partial permutation ``partner``, so the products VBPᵀ, PBVᵀ and VBVᵀ are gathers.
    """
    c0 = c1 = c2 = c3 = c4 = 0.0
    for channel in range(len(own)):
        for i in range(len(partner)):
            a = partner[i]
            for j in range(len(partner)):
                b = partner[j]
                mixed = pbt[channel, j, a] if a >= 0 else 0.0
                mixed += pb[channel, i, b] if b >= 0 else 0.0
                end = other[channel, a, b] if a >= 0 and b >= 0 else 0.0
                start, weight = pbp[channel, i, j], weights[i, j]
                # The residual is r0 + r1·α + r2·α².
                r0, r1, r2 = start - own[channel, i, j], mixed - 2 * start, start - mixed + end
                c0 += weight * r0 * r0
                c1 += weight * 2 * r0 * r1
                c2 += weight * (r1 * r1 + 2 * r0 * r2)
                c3 += weight * 2 * r1 * r2
                c4 += weight * r2 * r2
    return c0, c1, c2, c3, c4
