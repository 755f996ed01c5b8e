"""CPD (Myronenko and Song 2010) and GLS (Ma, Zhao and Yuille 2016).

Both fit, by expectation maximisation, a Gaussian on each moved point plus uniform outliers.
"""

from __future__ import annotations

import numpy as np

from zacreg.baselines.motion import Motion
from zacreg.baselines.pairing import closest_pairs
from zacreg.baselines.task import Outcome, Task, spread
from zacreg.core.arrays import Floats
from zacreg.matching.assignment import k_assignment
from zacreg.spatial.shape_context import shape_context_cost

_RENEWAL_STEPS = 5
_LEAST_VARIANCE = 1e-12
_REACH = 4.0  # Matches lie within this many standard deviations.


def maximise_likelihood(task: Task, free_scale: bool) -> Outcome:
    """CPD; or GLS, where shape contexts set the mixing weights and w is only a first guess.

    Lengths are in spreads of ``dst``, as both papers normalise them.
    """
    problem, dst, size = task.problem, task.dst, spread(task.dst)
    setting, local = problem.options.setting, problem.options.method == "gls"
    motion = Motion(task, free_scale, size)
    variance = _first_variance(task, motion.moved)
    # CPD gives outliers the density 1/n; GLS spreads them over the box.
    sides = np.maximum(np.ptp(dst, axis=0), 0.1 * size)
    volume = sides.prod() if local else len(dst) * size**problem.dim
    outliers, mixing = setting("w"), None
    moments = np.column_stack([dst, np.square(dst).sum(1), np.ones(len(dst))])
    limit = problem.options.max_iterations or 150
    history = []
    for step in range(limit):
        problem.report(problem.options.method, step / limit)
        if local and step % _RENEWAL_STEPS == 0:
            mixing = _mixing_weights(motion.moved, dst, setting("tau"), problem.model.rigid)
        floor = (2 * np.pi * variance) ** (problem.dim / 2) * outliers / (1 - outliers) / volume
        density = _densities(motion.moved, moments, variance, mixing)
        # The posterior P is density / totals. Only the record needs it whole.
        totals = density.sum(0) + floor * len(task.src)
        sums = density @ (moments / totals[:, None])
        pull, mass = sums[:, :-2], sums[:, -1]
        travel = motion.fit(pull, mass, variance)
        if motion.record:
            by = "shape contexts" if local else "distances"
            motion.record.add_dense(density / totals, motion.transform(), by)

        moved, total, before = motion.moved, mass.sum(), variance
        squares = sums[:, -2].sum() + np.vdot(moved, mass[:, None] * moved - 2 * pull)
        variance = max(squares / (total * problem.dim), _LEAST_VARIANCE)
        if local:
            outliers = min(max(1 - total / len(dst), 0.01), 0.99)
        history.append(float(np.sqrt(max(squares / total, 0))))
        change = max(travel, abs(variance**0.5 - before**0.5))
        if converged := change < setting("tolerance") * size:
            break
    pairs = closest_pairs(task, motion.moved, _REACH * variance**0.5)
    return Outcome(motion.transform(), pairs, converged, history, motion.record.trace())


def _first_variance(task: Task, moved: Floats) -> float:
    """From the mean over all pairs; after a guided start, from the nearest, so as to keep it."""
    if task.guided:
        from scipy.spatial import KDTree

        return max(float(np.mean(KDTree(task.dst).query(moved)[0] ** 2)), _LEAST_VARIANCE)
    apart = np.square(moved.mean(0) - task.dst.mean(0)).sum()
    return float(apart + spread(moved) ** 2 + spread(task.dst) ** 2) / task.problem.dim


def _densities(moved: Floats, moments: Floats, variance: float, mixing: Floats | None) -> Floats:
    """(m, n): mixing·exp(−|y − x|² / 2σ²). A row of ``moments`` is (y, |y|², 1)."""
    terms = np.empty((len(moved), moments.shape[1]))
    terms[:, :-2], terms[:, -2], terms[:, -1] = -2 * moved, 1, np.square(moved).sum(1)
    density = (terms / (-2 * variance)) @ moments.T
    np.exp(np.clip(density, -200, 0, out=density), out=density)  # Subnormal numbers are slow.
    if mixing is not None:
        density *= mixing
    return density


def _mixing_weights(moved: Floats, dst: Floats, tau: float, invariant: bool) -> Floats:
    """GLS's weight of each Gaussian for each point of ``dst``, relative to the uniform 1/m.

    The partner that shape contexts assign gets ``tau``, and the others share the rest.
    """
    cost = shape_context_cost(moved, dst, invariant=invariant)
    rows, columns = k_assignment(cost, min(cost.shape)).T
    weights = np.ones(cost.shape)
    weights[:, columns] = (1 - tau) * len(moved) / (len(moved) - 1)
    weights[rows, columns] = tau * len(moved)
    return weights
