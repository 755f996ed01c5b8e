"""Carrying labels and values from ``src``'s rows to ``dst``'s."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zacreg.core.arrays import Floats, Ints, Mask, detached
from zacreg.core.distinct import distinct_rows
from zacreg.errors import InputError
from zacreg.outputs.surfaces import Tangents
from zacreg.pointset import FEWEST_POINTS, PointSet
from zacreg.spatial.sample import Sample

_REACH = 4.0  # In the matches' median distances: 2.7σ across a surface.
_BETWEEN = 0.2  # Of the radius that holds a dozen points: about their spacing.
_ALL_MATCHED = 0.9  # Of the inliers. With fewer, the matches are a sample.
_FILLS = {"f": np.nan, "c": np.nan, "i": -1, "u": -1, "b": False, "U": "", "S": b"", "T": ""}


def partners(aligned: Floats, dst: PointSet, matches: Ints, inliers: tuple[Mask, Mask]) -> Ints:
    """For each of ``dst``'s rows, its row among the (n, d) ``aligned`` points, or −1.

    A row with no match of its own takes the nearest point, if it is an inlier, or lies as close to
    the aligned curve, surface or points as the matched rows do. So ``dst`` may be the denser.
    """
    rows = np.flatnonzero(dst.reaches(aligned))
    if len(rows) < FEWEST_POINTS or not len(matches):
        return np.full(len(dst.given), -1)
    rows = rows[distinct_rows(aligned[rows])[0]]
    points = dst.frame.inverse()(aligned[rows])
    distances, matched = Tangents(points).offsets(dst.points).distances, dst.places[matches[:, 1]]
    sample, reach = Sample(points, rows), _REACH * float(np.median(distances[matched])) + 1e-9
    if sample.dimension < dst.dim - 0.5:  # A curve or surface goes on between its points.
        reach = max(reach, _BETWEEN * sample.typical_reach)
    nearest = rows[sample.tree.nearest(dst.points, 1)[0][:, 0]]
    found = np.where((distances <= reach) | inliers[1][dst.rows], nearest, -1)
    if len(matches) >= _ALL_MATCHED * min(map(np.count_nonzero, inliers)):
        found[matched] = matches[:, 0]
    return np.append(found, -1)[dst.places]


def carried(values: ArrayLike, count: int, rows: Ints, fill: Any) -> NDArray[Any]:
    """``values[rows]``, of ``count`` values, with ``fill`` where a row is −1."""
    try:
        given = np.asarray(detached(values))
    except ValueError as cause:
        raise InputError(f"values must be a rectangular array: {cause}") from None
    if given.shape[:1] != (count,):
        raise InputError(
            f"values must have a label, a number or a row for each of src's {count:,} rows, not "
            f"shape {given.shape}"
        )
    fill = _FILLS.get(given.dtype.kind) if fill is None else fill
    try:
        found = given[rows].astype(_holding(given.dtype, fill))
        found[rows < 0] = fill
    except (TypeError, ValueError):
        raise InputError(f"fill={fill!r} cannot stand among values of {given.dtype}") from None
    return found


def _holding(kind: np.dtype[Any], fill: Any) -> np.dtype[Any]:
    """``kind``, widened only if ``fill`` needs that. Numbers never become text."""
    filler = np.asarray(fill)
    if (filler.dtype.kind in "SU") != (kind.kind in "SUT") and kind.kind != "O":
        raise TypeError
    if kind.kind in "SUT" or filler.dtype.kind == "O":
        return np.result_type(kind, filler.dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        exact = kind.kind in "fcO" or (filler.astype(kind) == filler).all()
    return kind if exact else np.result_type(kind, filler.dtype)
