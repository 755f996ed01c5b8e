"""Frank-Wolfe for ZAC and ZACR, over a dense matrix P or a sparse list of candidate pairs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from zacreg.core.arrays import Floats

COUNT_WEIGHT = 1.0  # λ0, on ZACR's term (ΣP − k)².


class Objective(Protocol):
    """F(P) = λ1·<D, P> + λ2·(|A − PBPᵀ|²_E + |B − PᵀAP|²_E'). ``soft`` is P, throughout."""

    def gradient(self, soft: Floats) -> Floats: ...

    def quartic(self, soft: Floats, vertex: Floats) -> Floats:
        """The five coefficients, constant first, of F(soft + α·(vertex − soft)) in α."""

    def assign(self, cost: Floats, k: int | None) -> Floats:
        """The cheapest partial permutation, shaped as ``cost``: of k pairs, or of any number."""


@dataclass(frozen=True)
class Solution:
    soft: Floats
    values: list[float]
    """The objective at the start and after each step."""


def frank_wolfe(
    objective: Objective,
    start: Floats,
    k: float,
    *,
    regularised: bool = False,
    max_steps: int = 100,
    tolerance: float = 1e-6,
) -> Solution:
    """Minimise F with ΣP = k (ZAC), or F + λ0·(ΣP − k)² (ZACR), with exact line searches."""
    soft, values = start, list[float]()
    for _ in range(max_steps):
        gradient, excess = objective.gradient(soft), float(soft.sum()) - k
        if regularised:
            vertex = objective.assign(gradient + 2 * COUNT_WEIGHT * excess, None)
        else:
            vertex = objective.assign(gradient, round(k))
        quartic = objective.quartic(soft, vertex)
        if regularised:
            change = float(vertex.sum() - soft.sum())
            quartic[:3] += COUNT_WEIGHT * np.array([excess**2, 2 * excess * change, change**2])
        step, value = lowest_point(quartic)
        if not values:
            values.append(float(quartic[0]))
        if step > 0:
            soft = soft + step * (vertex - soft)
            values.append(value)
        if quartic[0] - value <= tolerance * abs(value):
            break
    return Solution(soft, values)


def lowest_point(quartic: Floats) -> tuple[float, float]:
    """Return the minimiser in [0, 1] of a quartic, constant first, and its value."""
    c0, c1, c2, c3, c4 = quartic.tolist()

    def slope(x: float) -> float:
        return c1 + x * (2 * c2 + x * (3 * c3 + x * 4 * c4))

    # Between the inflections the slope is monotone, so each piece holds at most one minimum.
    a, b, c = 6 * c4, 3 * c3, c2
    q = -(b + math.copysign(max(b * b - 4 * a * c, 0) ** 0.5, b)) / 2
    inflections = [top / bottom for top, bottom in ((q, a), (c, q)) if abs(top) < abs(bottom)]
    ends = [0.0, *sorted(float(x) for x in inflections if x > 0), 1.0]
    steps = [0.0, 1.0]
    for low, high in pairwise(ends):
        if slope(low) < 0 < slope(high):
            # Newton's steps, or halving where they would leave the piece.
            x = (low + high) / 2
            for _ in range(40):
                low, high = (x, high) if (rise := slope(x)) < 0 else (low, x)
                newton = x - rise / (2 * c + x * (2 * b + x * 2 * a) or 1e-300)
                if abs(newton - x) < 1e-12:
                    break
                x = newton if low < newton < high else (low + high) / 2
            steps.append(x)
    value, step = min((c0 + x * (c1 + x * (c2 + x * (c3 + x * c4))), x) for x in steps)
    return step, value
