"""A caller's points, cleaned and moved into a frame of their own."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Any, TypeVar

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, median
from zacreg.core.distinct import distinct_rows
from zacreg.errors import InputError
from zacreg.memo import Memo
from zacreg.transforms import RigidTransform

Derived = TypeVar("Derived")

FEWEST_POINTS = 3
_FRAME_SAMPLE = 2048


class PointSet:
    """Points that ``zacreg.prepare`` made ready. ``register`` takes one in place of an array.

    Everything inside zacreg works on ``points``: the distinct finite rows, centred and divided by
    their typical radius, so that no result depends on units or origin.
    """

    faces: Ints | None = None  # Also in sets that 0.1.0 pickled.

    def __init__(self, given: Floats, name: str, triangles: Ints | None = None) -> None:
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
        self.centre: Floats = median(sample)
        self.size = float(median(np.hypot.reduce(sample - self.centre, axis=1)))
        for axis, middle in enumerate(self.centre):  # Broadcasting short rows is slower.
            self.points[:, axis] -= middle
        self.points /= self.size
        self.faces = None if triangles is None else self._checked_faces(triangles, name)
        """A mesh's (f, 3) triangles, as rows of ``points``."""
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

    @property
    def triangles_of_rows(self) -> Ints | None:
        """``faces``, as rows of ``given``."""
        return None if self.faces is None else self.rows[self.faces]

    def mirrored(self, flip: RigidTransform) -> PointSet:
        """The mirror image, row for row, under a reflection of the caller's coordinates."""
        image = copy(self)
        image.given, image.centre = flip(self.given), flip(self.centre)
        image.points, image._derived = self.points @ flip.rotation.T, Memo()
        image.faces = None if self.faces is None else self.faces[:, ::-1].copy()
        return image

    def derived(self, build: Callable[..., Derived], *args: Any) -> Derived:
        """``build(self, *args)``, kept so that a set in many pairs is processed once."""
        return self._derived.get((build, *args), lambda: build(self, *args))

    def mask_of_rows(self, chosen: Ints | Mask) -> Mask:
        """A mask over the caller's rows: the ``chosen`` of ``points``, and their repeats."""
        mask = np.zeros(len(self) + 1, bool)  # The last entry stands for the holes.
        mask[:-1][chosen] = True
        return mask.take(self.places)

    def _checked_faces(self, triangles: Ints, name: str) -> Ints | None:
        """The triangles that have three distinct finite corners."""
        if triangles.size and not 0 <= triangles.min() <= triangles.max() < len(self.given):
            raise InputError(
                f"a face of {name} names a vertex that is not among its {len(self.given)}"
            )
        faces = self.places[triangles]
        a, b, c = faces.T
        whole = (faces.min(axis=1) >= 0) & (a != b) & (b != c) & (c != a)
        return faces[whole] if whole.any() and self.dim == 3 else None
