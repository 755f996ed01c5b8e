"""A caller's points, cleaned and moved into a frame of their own."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from zacreg.arrays import Floats, Ints, Mask, as_points
from zacreg.compute import each, thread_limit
from zacreg.errors import InputError
from zacreg.geometry.distinct import distinct_rows
from zacreg.memo import Memo
from zacreg.transforms import RigidTransform

Derived = TypeVar("Derived")

FEWEST_POINTS = 3
_WORTH_THREADS = 10_000
_FRAME_SAMPLE = 4096


class PointSet:
    """Points that ``zacreg.prepare`` made ready. ``register`` takes one in place of an array.

    Everything inside zacreg works on ``points``: the distinct finite rows, centred and divided by
    their typical radius, so that no result depends on units or origin.
    """

    def __init__(self, given: Floats, name: str) -> None:
        self.given = given
        self.rows, self.places = distinct_rows(given)
        if len(self.rows) < FEWEST_POINTS:
            raise InputError(
                f"{name} has too few distinct finite points: {len(self.rows)} in {len(given)} "
                f"rows, and registration needs {FEWEST_POINTS}"
            )
        self.points: Floats = given.take(self.rows, axis=0)
        # Medians, because a few stray far points must not set the frame.
        sample = self.points[:: 1 + len(self.points) // _FRAME_SAMPLE]
        self.centre: Floats = np.median(sample, axis=0)
        self.size = float(np.median(np.hypot.reduce(sample - self.centre, axis=1)))
        self.points -= self.centre
        self.points /= self.size
        self._derived = Memo()

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"PointSet({len(self):,} points, {self.dim}-D)"

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def frame(self) -> RigidTransform:
        """The transform from ``points`` back to the caller's coordinates."""
        return RigidTransform(np.eye(self.dim), self.centre, self.size)

    def derived(self, build: Callable[..., Derived], *args: Any) -> Derived:
        """``build(self, *args)``, kept so that a set in many pairs is processed once."""
        return self._derived.get((build, *args), lambda: build(self, *args))

    def mask_of_rows(self, chosen: Ints | Mask) -> Mask:
        """A mask over the caller's rows: the ``chosen`` of ``points``, and their repeats."""
        mask = np.zeros(len(self) + 1, bool)  # The last entry stands for the holes.
        mask[:-1][chosen] = True
        return mask[self.places]


def prepare(points: Any) -> PointSet:
    """Ready a template or map that takes part in many registrations.

    The set keeps its samples, normals and descriptors from one call to the next. Results are the
    same as with the plain array.
    """
    if isinstance(points, PointSet):
        return points
    return as_point_set(as_points(points, "points").copy(), "points")


def as_point_set(points: Any, name: str) -> PointSet:
    return as_point_sets(**{name: points})[0]


def as_point_sets(**named: Any) -> list[PointSet]:
    """Each argument as a set. Errors and warnings call it by its keyword."""
    arrays = {name: as_points(x, name) for name, x in named.items() if not isinstance(x, PointSet)}
    with thread_limit(1 if sum(map(len, arrays.values())) < _WORTH_THREADS else None):
        sets = each(lambda name: PointSet(arrays[name], name), list(arrays))
    for name, made in zip(arrays, sets, strict=True):
        named[name] = made
        if holes := int(np.count_nonzero(made.places < 0)):
            _warn_caller(
                f"{name}: left out {holes} of {len(made.given)} rows, which hold NaN or inf"
            )
    return list(named.values())


def _warn_caller(message: str) -> None:
    """Warn at the first line outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
