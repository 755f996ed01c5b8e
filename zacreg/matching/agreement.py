"""ZAC on proposed pairs, where an edge says how well two of them keep their distance.

The candidates are the pairs themselves. An edge has the attribute A = 1 in ``src``, and its
agreement B, from 0 to 1, in ``dst``. With no node costs, the objective is F(p) = Σ (1 − p_c·B·p_d)²
over the edges (c, d), under Σp = k and one pair for each point. Edges with B = 0 are left out.
"""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.matching.frank_wolfe import frank_wolfe
from zacreg.matching.sparse import LinkedObjective

_EDGE_WEIGHT = 1.0
_STEPS, _TOLERANCE = 5, 1e-3


def agreements(stretches: Floats, loose: float, tight: float) -> Floats:
    """B = log(loose / |stretch|) / log(loose / tight), cut to [0, 1]; 0 for NaN.

    A stretch is the log of an edge's length in ``dst`` over what it should be. Chance gives one
    as small in proportion to its size, so B is a log-likelihood ratio at any level of noise.
    """
    sizes = np.fmin(np.maximum(np.abs(stretches), tight), loose)
    return np.log(loose / sizes) / float(np.log(loose / tight))


def most_consistent(ends: Ints, agreement: Floats, k: int) -> Ints:
    """Return the indices of up to k of m pairs that agree best, by Frank-Wolfe.

    ``ends`` (m, 2) numbers each pair's two points, and ``agreement`` (m, m) is B.
    """
    order = np.argsort(ends[:, 0], kind="stable")
    rows, cols = (np.unique(column, return_inverse=True)[1] for column in ends[order].T)
    upper = np.triu(agreement[np.ix_(order, order)], 1)
    linked = np.ascontiguousarray(np.argwhere(upper), np.int32)
    links = upper[linked[:, 0], linked[:, 1]].astype(float)
    side = np.ones(len(links)), np.arange(len(links) + 1), linked, links
    objective = LinkedObjective(rows, cols, np.zeros(len(ends)), [side], _EDGE_WEIGHT)
    start = np.full(len(ends), min(k / len(ends), 1))
    soft = frank_wolfe(objective, start, k, max_steps=_STEPS, tolerance=_TOLERANCE).soft
    return order[objective.assign(-soft, k) > 0]
