"""One-to-one matches for the methods that work without them."""

from __future__ import annotations

import numpy as np

from zacreg.baselines.task import Task
from zacreg.core.arrays import Floats, Ints


def closest_pairs(task: Task, moved: Floats, reach: float) -> Ints:
    """The task's k closest one-to-one pairs or, with k unset, those within ``reach``."""
    from scipy.spatial import KDTree

    pairs, wanted = task.landmarks, task.k or task.fewest
    while len(pairs) < task.most:
        rows = np.delete(np.arange(len(moved)), pairs[:, 0])
        columns = np.delete(np.arange(len(task.dst)), pairs[:, 1])
        gaps, nearest = KDTree(task.dst[columns]).query(moved[rows])
        # Each point of dst accepts the closest of those that chose it.
        order = np.argsort(gaps, kind="stable")
        winners = order[np.sort(np.unique(nearest[order], return_index=True)[1])]
        count = 0 if task.k else np.count_nonzero(gaps[winners] <= reach)
        winners = winners[: max(count, wanted - len(pairs))]
        pairs = np.vstack([pairs, np.column_stack([rows[winners], columns[nearest[winners]]])])
        if len(pairs) >= wanted:
            break
    return pairs
