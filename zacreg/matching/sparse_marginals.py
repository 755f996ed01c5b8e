"""The probability of each candidate pair over all one-to-one matchings, by belief propagation."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel

_SWEEPS = 24
_SURE = 25.0  # Nats; surer pairs would lose the others' odds to rounding.


def marginals(pairs: Ints, cost: Floats) -> tuple[Floats, float]:
    """Return the (c,) marginals of (c, 2) pairs, and the matchings' Bethe entropy.

    ``cost`` is the log-odds against each pair.
    """
    probabilities = np.empty(len(cost))
    sums = np.empty((2, int(pairs.max()) + 1))
    entropy = _propagate(pairs, np.exp(-np.clip(cost, -_SURE, _SURE)), sums, probabilities)
    return probabilities, max(entropy, 0.0)


@kernel
def _propagate(pairs: Ints, odds: Floats, sums: Floats, messages: Floats) -> float:
    for c in range(len(odds)):
        messages[c] = odds[c]
    # Messages go from rows to columns and back; each leaves out what its receiver sent.
    for sweep in range(2 * _SWEEPS + 1):
        side = sweep % 2
        for node in range(sums.shape[1]):
            sums[side, node] = 1.0
        for c in range(len(odds)):
            sums[side, pairs[c, side]] += messages[c]
        for c in range(len(odds)):
            total = sums[side, pairs[c, side]]
            messages[c] = (
                odds[c] / (total - messages[c]) if sweep < 2 * _SWEEPS else messages[c] / total
            )
    entropy = 0.0
    for node in range(sums.shape[1]):
        sums[0, node] = sums[1, node] = 1.0
    for c in range(len(odds)):
        chance = messages[c]
        sums[0, pairs[c, 0]] -= chance
        sums[1, pairs[c, 1]] -= chance
        entropy += (1 - chance) * np.log(1 - chance + 1e-300) - chance * np.log(chance + 1e-300)
    for side in range(2):
        for node in range(sums.shape[1]):
            if sums[side, node] > 0:
                entropy -= sums[side, node] * np.log(sums[side, node])
    return entropy
