"""From the caller's sets, weights, features and picked landmarks to the problem that is solved."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from zacreg.core.arrays import Floats, Mask
from zacreg.core.progress import ProgressCallback
from zacreg.errors import InputError, warn_caller
from zacreg.io.points import as_points, is_path
from zacreg.options import Options
from zacreg.pointset import PointSet
from zacreg.problem import Problem
from zacreg.problem.attributes import check_comparable, checked_features, checked_weights
from zacreg.spatial.kdtree import KDTree

_SIDES = ("src", "dst")
_LIGHT = 0.1  # Of the weight that the typical unit of weight sits in.
_FEWEST_HEAVY = 10  # Points: fewer could not find a pose alone.


def problem_of(src: PointSet, dst: PointSet, options: Options, report: ProgressCallback) -> Problem:
    """Rows keep their numbers: those without weight become holes, and picked points come last."""
    sets, changes = [src, dst], _checked_attributes(src, dst, options)
    for side, name in enumerate(_SIDES):
        if (weights := changes.get(f"{name}_weights")) is not None and not weights.all():
            sets[side] = _only(sets[side], weights > 0, f"{name}, where its weight is above 0,")
    if (picked := _picked(options.landmarks, src, dst)) is not None:
        changes["landmarks"] = picked
        # A linear search needs only their places; the others have to match them.
        if options.model == "nonrigid" or not options.searches:
            sets = _with_picked(sets, picked, options, changes)
    try:
        problem = Problem(
            sets[0], sets[1], replace(options, **changes) if changes else options, report
        )
    except InputError as cause:
        if sets != [src, dst] and str(cause).endswith("which is not finite"):
            raise InputError(f"{cause}, or has a weight of 0") from None
        raise
    problem.callers = src, dst
    if options.src_features is not None and problem.features is None:
        warn_caller("the features have no effect: they are constant in a set, or share no label")
    graded = any(weights is not None for weights in problem.weights)
    if graded and not options.searches:
        warn_caller("this method leaves out the points of weight 0, and counts all others alike")
    elif graded and problem.model.bends:
        warn_caller("a warp leaves out the points of weight 0, and is fitted to all others alike")
    return problem


def without_light_points(problem: Problem) -> Problem:
    """The problem on the points that carry the weight. A warp counts all alike."""
    sets = [problem.src, problem.dst]
    for side, weights in enumerate(problem.weights):
        if weights is not None and not problem.model.bends:
            heavy = weights >= _LIGHT * (weights @ weights) / weights.sum()
            heavy[problem.landmarks[:, side]] = True
            if np.count_nonzero(heavy) >= _FEWEST_HEAVY and not heavy.all():
                sets[side] = _only(sets[side], sets[side].mask_of_rows(heavy), _SIDES[side])
    if sets == [problem.src, problem.dst]:
        return problem
    return Problem(
        sets[0], sets[1], replace(problem.options, k=None), problem.report, problem.pivot
    )


def _checked_attributes(src: PointSet, dst: PointSet, options: Options) -> dict[str, Any]:
    checked = {}
    for name, points in zip(_SIDES, (src, dst), strict=True):
        for option, check in (
            (f"{name}_weights", checked_weights),
            (f"{name}_features", checked_features),
        ):
            if (values := getattr(options, option)) is not None:
                checked[option] = check(values, option, len(points.given))
    if ("src_features" in checked) != ("dst_features" in checked):
        raise InputError("features are compared, so give both src_features and dst_features")
    if "src_features" in checked:
        check_comparable(checked["src_features"], checked["dst_features"])
    return checked


def _only(points: PointSet, kept: Mask, name: str) -> PointSet:
    given = np.where(kept[:, None], points.usable, np.nan)
    return PointSet(given, name, points.triangles_of_rows, points.normals_of_rows)


def _picked(landmarks: Any, *sets: PointSet) -> Floats | None:
    """(2, l, d) coordinates, if that is how the landmarks were given."""
    if not (isinstance(landmarks, tuple | list) or getattr(landmarks, "ndim", 0) == 3):
        return None
    if not len(landmarks) or not (is_path(landmarks[0]) or _is_table(landmarks[0])):
        return None
    if len(landmarks) != 2:
        raise InputError(
            "landmarks as coordinates must be (src_points, dst_points), each with a row for each "
            f"landmark, not {len(landmarks)} items"
        )
    src, dst = (
        as_points(p, f"the landmarks of {name}") for p, name in zip(landmarks, _SIDES, strict=True)
    )
    if src.shape != dst.shape:
        raise InputError(
            f"landmarks are paired in order, but src has {len(src)} in {src.shape[1]}-D and dst "
            f"{len(dst)} in {dst.shape[1]}-D"
        )
    if {src.shape[1]} != {points.dim for points in sets}:
        raise InputError(f"the landmarks are {src.shape[1]}-D and the points are {sets[0].dim}-D")
    picked = np.array([src, dst])
    placed = sets[0].reaches(src) & sets[1].reaches(dst)
    if not placed.all():
        warn_caller(
            f"left out {np.count_nonzero(~placed)} of the landmarks, which hold NaN or inf, or lie "
            "absurdly far from their set"
        )
    return picked[:, placed]


def _is_table(value: Any) -> bool:
    try:
        return np.ndim(value) == 2
    except ValueError:
        return True  # Ragged: reading it as points will say so.


def _with_picked(
    sets: list[PointSet], picked: Floats, options: Options, changes: dict[str, Any]
) -> list[PointSet]:
    """The sets with the picked points as further rows, which ``changes`` then names."""
    count, ends = picked.shape[1], [len(points.given) for points in sets]
    changes["landmarks"] = np.arange(count)[:, None] + ends
    longer = []
    for name, points, marks in zip(_SIDES, sets, picked, strict=True):
        given, normals = np.vstack([points.usable, marks]), points.normals_of_rows
        normals = None if normals is None else np.vstack([normals, np.zeros_like(marks)])
        longer.append(PointSet(given, name, points.triangles_of_rows, normals))
        options_of_rows = [key for key in (f"{name}_weights", f"{name}_features") if key in changes]
        if options_of_rows:
            nearest = points.rows[
                KDTree(points.points).nearest(points.frame.inverse()(marks), 1)[0][:, 0]
            ]
            changes |= {
                key: np.concatenate([changes[key], changes[key][nearest]])
                for key in options_of_rows
            }
    if options.k is not None and (isinstance(options.k, Integral) or options.k > 1):
        new = [
            points.rows[points.places[end:]] >= end
            for points, end in zip(longer, ends, strict=True)
        ]
        changes["k"] = int(options.k) + int(np.count_nonzero(new[0] | new[1]))
    return longer
