"""Trimmed ICP (Chetverikov, Svirko, Stepanov and Krsek 2002)."""

from __future__ import annotations

import numpy as np

from zacreg.baselines.motion import Motion
from zacreg.baselines.pairing import closest_pairs
from zacreg.baselines.task import Outcome, Task, spread
from zacreg.core.arrays import Floats

_EXACT = 1e-5  # In spreads of dst: smaller gaps count alike.


def trimmed_icp(task: Task, free_scale: bool) -> Outcome:
    """Fit to the closest share of the nearest neighbours: k of them, or the estimated overlap."""
    from scipy.spatial import KDTree

    size, tree = spread(task.dst), KDTree(task.dst)
    motion = Motion(task, free_scale, size)
    tolerance = task.problem.options.setting("tolerance") * size
    limit = task.problem.options.max_iterations or 100
    history = []
    for step in range(limit):
        task.problem.report("icp", step / limit)
        gaps, nearest = tree.query(motion.moved)
        order = np.argsort(gaps)
        kept = order[: task.k or _overlap(gaps[order] + _EXACT * size, task)]
        mass = np.bincount(kept, minlength=len(gaps)).astype(float)
        variance = float(np.mean(gaps[kept] ** 2)) / task.problem.dim
        travel = motion.fit(mass[:, None] * task.dst[nearest], mass, variance)
        left = np.linalg.norm(motion.moved[kept] - task.dst[nearest[kept]], axis=1)
        history.append(float(left.mean()))
        if motion.record:
            pairs = np.column_stack([kept, nearest[kept]])
            motion.record.add(pairs, mass[kept], motion.transform(), "distances")
        if converged := travel < tolerance:
            break
    pairs = closest_pairs(task, motion.moved, left.max() + _EXACT * size)
    return Outcome(motion.transform(), pairs, converged, history, motion.record.trace())


def _overlap(sorted_gaps: Floats, task: Task) -> int:
    """The count that minimises the mean squared gap over the cube of the share kept."""
    counts = np.arange(1.0, len(sorted_gaps) + 1)
    least = max(task.fewest, 3, int(task.problem.options.setting("least_overlap") * task.most))
    return least + int(np.argmin((np.cumsum(sorted_gaps**2) / counts**4)[least - 1 :]))
