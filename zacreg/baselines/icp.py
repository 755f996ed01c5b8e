"""Trimmed ICP (Chetverikov, Svirko, Stepanov and Krsek 2002)."""

from __future__ import annotations

import numpy as np

from zacreg.baselines.motion import Motion
from zacreg.baselines.pairing import closest_pairs
from zacreg.baselines.task import Outcome, Task, spread
from zacreg.core.arrays import Floats

_LEAST_OVERLAP = 0.4
_TOLERANCE = 1e-5  # This and the kernel's width are in spreads of dst.
_KERNEL_WIDTH = 2.0
_STIFFNESS = 20.0


def trimmed_icp(task: Task, free_scale: bool) -> Outcome:
    """Fit to the closest share of the nearest neighbours: k of them, or the estimated overlap."""
    from scipy.spatial import KDTree

    size, tree = spread(task.dst), KDTree(task.dst)
    motion = Motion(task, free_scale, _KERNEL_WIDTH * size, _STIFFNESS / size**2)
    limit = task.problem.options.max_iterations or 100
    history = []
    for step in range(limit):
        task.problem.report("icp", step / limit)
        gaps, nearest = tree.query(motion.moved)
        order = np.argsort(gaps)
        kept = order[: task.k or _overlap(gaps[order] + _TOLERANCE * size, task)]
        mass = np.bincount(kept, minlength=len(gaps)).astype(float)
        variance = float(np.mean(gaps[kept] ** 2)) / task.problem.dim
        travel = motion.fit(mass[:, None] * task.dst[nearest], mass, variance)
        left = np.linalg.norm(motion.moved[kept] - task.dst[nearest[kept]], axis=1)
        history.append(float(left.mean()))
        if converged := travel < _TOLERANCE * size:
            break
    pairs = closest_pairs(task, motion.moved, left.max() + _TOLERANCE * size)
    return Outcome(motion.transform(), pairs, converged, history)


def _overlap(sorted_gaps: Floats, task: Task) -> int:
    """The count that minimises the mean squared gap over the cube of the share kept."""
    counts = np.arange(1.0, len(sorted_gaps) + 1)
    least = max(task.fewest, 3, int(_LEAST_OVERLAP * task.most))
    return least + int(np.argmin((np.cumsum(sorted_gaps**2) / counts**4)[least - 1 :]))
