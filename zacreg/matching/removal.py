"""The paper's solver: Frank-Wolfe, with outliers identified and removed between rounds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.matching.dense import DenseObjective


def solve_with_removal(
    objective_among: Callable[[Ints, Ints], DenseObjective],
    shape: tuple[int, int],
    k: int,
    *,
    rounds: int,
    tolerance: float,
) -> Floats:
    """Return the soft matrix P of ``shape``, zero on the rows and columns that were removed.

    ``objective_among(rows, columns)`` builds the objective on the nodes that remain.
    """
    rows, columns = np.arange(shape[0]), np.arange(shape[1])
    for done in range(1, rounds + 1):
        objective = objective_among(rows, columns)
        soft = objective.minimise(objective.assign(objective.cost, k), k, tolerance=tolerance)
        kept_rows, kept_columns = identify_inliers(soft, k)
        if done == rounds or (kept_rows.all() and kept_columns.all()):
            break
        rows, columns = rows[kept_rows], columns[kept_columns]
    whole = np.zeros(shape)
    whole[np.ix_(rows, columns)] = soft
    return whole


def identify_inliers(soft: Floats, k: int) -> tuple[Mask, Mask]:
    """Mark the rows and columns, at least k of each, that P does not leave near zero.

    As in the paper's section 4.2, rows and columns are coupled by the rank of their mass, and the
    couples are clustered by 2-means. An outlier is in the lighter cluster and has a mass under 0.5.
    """
    masses = soft.sum(1), soft.sum(0)
    orders = [np.argsort(-mass, kind="stable") for mass in masses]
    couples = np.zeros((max(soft.shape), 2))
    for side, (mass, order) in enumerate(zip(masses, orders, strict=True)):
        couples[: len(mass), side] = mass[order]
    count = max(k, two_means_split(couples))
    rows, columns = (mass >= 0.5 for mass in masses)
    rows[orders[0][:count]] = columns[orders[1][:count]] = True
    return rows, columns


def two_means_split(couples: Floats) -> int:
    """The size of the first cluster of the best 2-means clustering of points in falling order.

    A straight boundary cuts such a chain once, so trying every cut is exact and needs no seed.
    """
    if len(couples) < 2:
        return len(couples)
    sizes = np.arange(1, len(couples))
    sums = np.cumsum(couples - couples.mean(0), axis=0)[:-1]
    return int(sizes[np.argmax(np.square(sums).sum(1) / (sizes * (len(couples) - sizes)))])
