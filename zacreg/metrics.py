"""How good a registration or a matching is, against a known answer."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from zacreg.core.arrays import Floats, Ints, as_numbers
from zacreg.errors import InputError
from zacreg.io.points import as_points
from zacreg.transforms import AffineTransform
from zacreg.transforms.linear import nearest_rotation

__all__ = [
    "average_inlier_error",
    "f_measure",
    "precision",
    "recall",
    "rotation_error",
    "translation_error",
]


def average_inlier_error(moved: ArrayLike, dst: ArrayLike, pairs: ArrayLike) -> float:
    """The mean distance between the rows of ``moved`` and ``dst`` that ``pairs`` links.

    >>> average_inlier_error([[0, 0], [9, 9]], [[5, 5], [3, 4]], [[0, 1]])
    5.0
    """
    first, second, rows = as_points(moved, "moved"), as_points(dst, "dst"), _pairs(pairs, "pairs")
    if first.shape[1] != second.shape[1]:
        raise InputError(f"moved is {first.shape[1]}-D and dst is {second.shape[1]}-D")
    if not len(rows):
        raise InputError("pairs is empty, so there is no error to average")
    if (rows >= (len(first), len(second))).any():
        raise InputError(f"pairs must be rows of {len(first)} and {len(second)} points")
    return float(np.hypot.reduce(first[rows[:, 0]] - second[rows[:, 1]], axis=1).mean())


def precision(matches: ArrayLike, truth: ArrayLike) -> float:
    """The share of ``matches`` that are in ``truth``, both (l, 2) rows; 0 with no matches."""
    right, found, _ = _counts(matches, truth)
    return right / max(found, 1)


def recall(matches: ArrayLike, truth: ArrayLike) -> float:
    """The share of ``truth`` that is in ``matches``; 0 with no true pairs."""
    right, _, true = _counts(matches, truth)
    return right / max(true, 1)


def f_measure(matches: ArrayLike, truth: ArrayLike) -> float:
    """The harmonic mean of precision and recall.

    >>> f_measure([[0, 0], [1, 2]], [[0, 0], [1, 1], [2, 2]])
    0.4
    """
    right, found, true = _counts(matches, truth)
    return 2 * right / max(found + true, 1)


def rotation_error(
    estimate: AffineTransform | ArrayLike, truth: AffineTransform | ArrayLike
) -> float:
    """The angle in degrees between two linear transforms or homogeneous matrices."""
    first, second = (nearest_rotation(matrix[:-1, :-1]) for matrix in _matrices(estimate, truth))
    # The chord, unlike the trace, keeps its precision at small angles.
    return float(np.degrees(2 * np.arcsin(min(np.linalg.norm(first - second) / 8**0.5, 1))))


def translation_error(
    estimate: AffineTransform | ArrayLike, truth: AffineTransform | ArrayLike
) -> float:
    """The distance between the places to which two linear transforms take the origin."""
    first, second = _matrices(estimate, truth)
    return float(np.hypot.reduce(first[:-1, -1] - second[:-1, -1]))


def _pairs(pairs: ArrayLike, name: str) -> Ints:
    rows = as_numbers(pairs, name)
    if not rows.size:
        return np.empty((0, 2), np.int64)
    if rows.shape[1:] != (2,) or not ((rows >= 0) & (rows < 2**53) & (rows == rows.round())).all():
        raise InputError(f"{name} must be (l, 2) whole numbers from 0: a row of src, a row of dst")
    return rows.astype(np.int64)


def _counts(matches: ArrayLike, truth: ArrayLike) -> tuple[int, int, int]:
    found = set(map(tuple, _pairs(matches, "matches").tolist()))
    true = set(map(tuple, _pairs(truth, "truth").tolist()))
    return len(found & true), len(found), len(true)


def _matrices(*transforms: AffineTransform | ArrayLike) -> list[Floats]:
    linear = [x if isinstance(x, AffineTransform) else AffineTransform(x) for x in transforms]
    if linear[0].dim != linear[1].dim:
        raise InputError(f"estimate is {linear[0].dim}-D and truth is {linear[1].dim}-D")
    return [transform.matrix for transform in linear]
