"""A caller's points, cleaned and moved into a frame of their own."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Any, TypeVar

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, median, spread
from zacreg.core.distinct import distinct_rows
from zacreg.core.kernels import kernel
from zacreg.core.memo import Memo, lazy
from zacreg.errors import InputError
from zacreg.transforms import RigidTransform

Derived = TypeVar("Derived")

FEWEST_POINTS = 3
FURTHEST = 1e4
"""In radii. A row further from the middle is a no-data value or a blunder, and is left out."""
_FRAME_SAMPLE = 2048
SIZES = 1e-40, 1e40  # The cube of a ratio of two sizes, squared, must stay a finite float.
_FEWEST_DIGITS = 1e3  # A set's radius, in steps between the floats at its middle.


class PointSet:
    """Points that ``zacreg.prepare`` made ready. ``register`` takes one in place of an array.

    Everything inside zacreg works on ``points``: the distinct rows that are finite and not absurdly
    far, centred and divided by their typical radius, so that no result depends on units or origin.
    """

    # Also in sets that earlier releases pickled.
    faces: Ints | None = None
    far = 0
    """How many finite rows were left out."""
    normals_of_rows: Floats | None = None
    """The normals that came with ``given``, of any length."""

    def __init__(
        self, given: Floats, name: str, triangles: Ints | None = None, normals: Floats | None = None
    ) -> None:
        self.given, usable, self.normals_of_rows = given, given, normals
        while len(far := self._take(usable, name)):
            usable = np.where(self.mask_of_rows(far)[:, None], np.nan, usable)
            self.far += int(np.count_nonzero(self.mask_of_rows(far)))
        _check_units(self.centre, self.size, name)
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
    def usable(self) -> Floats:
        """``given``, with holes for the far rows too."""
        return np.where(self.places[:, None] < 0, np.nan, self.given) if self.far else self.given

    @property
    def triangles_of_rows(self) -> Ints | None:
        """``faces``, as rows of ``given``."""
        return None if self.faces is None else self.rows[self.faces]

    @lazy
    def normals(self) -> Floats | None:
        """(n, d) unit normals of ``points``, as they came; a row of zeros where one is missing.

        Their signs may mean nothing: ``spatial.sides.sides_of`` checks that.
        """
        if self.normals_of_rows is None:
            return None
        normals = self.normals_of_rows.take(self.rows, axis=0).astype(np.float64)
        lengths = np.hypot.reduce(normals, axis=1, keepdims=True)
        known = np.isfinite(lengths) & (lengths > 0)
        if known.mean() < 0.5:  # Some writers fill the columns with zeros.
            return None
        return np.divide(normals, lengths, out=np.zeros_like(normals), where=known)

    def reaches(self, points: Floats) -> Mask:
        """Which of the caller's (n, d) points are finite, and not absurdly far from this set."""
        return np.abs(points - self.centre).max(axis=1) <= FURTHEST * self.size

    def mirrored(self, flip: RigidTransform) -> PointSet:
        """The mirror image, row for row, under a reflection of the caller's coordinates."""
        image = copy(self)
        image.given, image.centre = flip(self.usable), flip(self.centre)
        image.points, image._derived = self.points @ flip.rotation.T, Memo()
        image.faces = None if self.faces is None else self.faces[:, ::-1].copy()
        if self.normals_of_rows is not None:
            with np.errstate(invalid="ignore"):
                image.normals_of_rows = self.normals_of_rows @ flip.rotation.T
            vars(image).pop("normals", None)
        return image

    def derived(self, build: Callable[..., Derived], *args: Any) -> Derived:
        """``build(self, *args)``, kept so that a set in many pairs is processed once."""
        return self._derived.get((build, *args), lambda: build(self, *args))

    def mask_of_rows(self, chosen: Ints | Mask) -> Mask:
        """A mask over the caller's rows: the ``chosen`` of ``points``, and their repeats."""
        mask = np.zeros(len(self) + 1, bool)  # The last entry stands for the holes.
        mask[:-1][chosen] = True
        return mask.take(self.places)

    def _take(self, usable: Floats, name: str) -> Ints:
        """Set the points and their frame from the finite rows. Returns those that lie too far."""
        usable = np.require(usable, requirements=["C", "W"])
        self.rows, self.places = distinct_rows(usable)
        if len(self.rows) < FEWEST_POINTS:
            raise InputError(
                f"{name} has too few distinct finite points: {len(self.rows)} in {len(usable)} "
                f"rows, and registration needs {FEWEST_POINTS}"
                + f". Another {self.far} lie absurdly far from those"
                * bool(self.far)
            )
        # Medians, because a few stray far points must not set the frame.
        sample = usable[self.rows[spread(len(self.rows), _FRAME_SAMPLE)]]
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            self.centre: Floats = median(sample)
            self.size = float(median(np.hypot.reduce(sample - self.centre, axis=1)))
        self.points: Floats = np.empty((len(self.rows), usable.shape[1]))
        if not SIZES[0] <= self.size <= SIZES[1]:
            return np.empty(0, int)
        if _normalise(usable, self.rows, self.centre, self.size, self.points) <= FURTHEST:
            return np.empty(0, int)
        return np.flatnonzero(np.abs(self.points).max(axis=1) > FURTHEST)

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


@kernel
def _normalise(given: Floats, rows: Ints, centre: Floats, size: float, points: Floats) -> float:
    """points (k, d) = (given[rows] − centre) / size, in one pass. Returns the largest |entry|."""
    largest = 0.0
    for i in range(len(rows)):
        for axis in range(len(centre)):
            points[i, axis] = (given[rows[i], axis] - centre[axis]) / size
            largest = max(largest, abs(points[i, axis]))
    return largest


def _check_units(centre: Floats, size: float, name: str) -> None:
    if not SIZES[0] <= size <= SIZES[1]:
        raise InputError(
            f"{name} has a radius of {size:.3g}, which cannot be computed with: change its units "
            f"so that this lies between {SIZES[0]:g} and {SIZES[1]:g}"
        )
    if size < _FEWEST_DIGITS * np.spacing(offset := np.abs(centre).max()):
        raise InputError(
            f"{name} has a radius of {size:.3g} and lies {offset:.3g} from the origin, so its "
            "shape is lost in rounding: remove any no-data values, or move it nearer"
        )
