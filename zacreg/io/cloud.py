"""A file's points, with everything that came with them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Floats, Ints
from zacreg.errors import InputError
from zacreg.io.fields import (
    ATTRIBUTES,
    AXES,
    COLOURS,
    NORMALS,
    Fields,
    Spelling,
    attribute_names,
    distinct_names,
    flattened,
)
from zacreg.io.orientation import turned_fields
from zacreg.transforms import Transform
from zacreg.transforms.base import reflects


@dataclass(frozen=True)
class Lists:
    """Rows of varying length, such as a mesh's faces, laid end to end."""

    counts: Ints
    values: NDArray[Any]

    @classmethod
    def of_equal_rows(cls, rows: NDArray[Any]) -> Lists:
        return cls(np.full(len(rows), rows.shape[1]), rows.ravel())

    @classmethod
    def of_strips(cls, strips: Lists) -> Lists:
        """The triangles of strips, within which −1 starts a new one."""
        corners = np.insert(strips.values.astype(np.int64), strips.counts.cumsum(), -1)
        rows = np.column_stack([corners[:-2], corners[1:-1], corners[2:]])
        places = np.arange(len(rows))
        odd = (places - np.maximum.accumulate(np.where(rows[:, 0] < 0, places + 1, 0))) % 2 == 1
        rows[odd] = rows[odd][:, [1, 0, 2]]
        return cls.of_equal_rows(rows[(rows >= 0).all(axis=1)])

    def __len__(self) -> int:
        return len(self.counts)

    def rows(self) -> list[list[Any]]:
        values, ends = self.values.tolist(), self.counts.cumsum().tolist()
        return [values[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def triangles(self) -> Ints:
        """Each polygon cut into a fan."""
        fans = np.maximum(self.counts - 2, 0)
        first = np.repeat(self.counts.cumsum() - self.counts, fans)
        second = first + 1 + steps_within(fans)
        return self.values[np.column_stack([first, second, second + 1])].astype(np.int64)

    def reversed(self, width: int = 1) -> Lists:
        """Each row backward, in runs of ``width`` values."""
        counts = self.counts // width
        order = np.repeat(counts.cumsum() - 1, counts) - steps_within(counts)
        return Lists(self.counts, self.values.reshape(-1, width)[order].ravel())

    def centres(self, points: Floats) -> Floats:
        """The mean of each polygon's corners."""
        owners = np.repeat(np.arange(len(self)), self.counts)
        sums = [np.bincount(owners, axis[self.values], len(self)) for axis in points.T]
        return np.column_stack(sums) / np.maximum(self.counts, 1)[:, None]


def steps_within(counts: Ints) -> Ints:
    """0 to count − 1, for each count in turn."""
    return np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)


class Oriented(ABC):
    """A format's own part that has a place or a direction, such as a viewpoint."""

    unmoved: tuple[str, ...] = ()
    """The names of what it has that did not follow a move."""

    @abstractmethod
    def moved(self, transform: Transform, cloud: Cloud) -> Oriented:
        """This part, once ``cloud`` is moved."""

    def rewound(self, cloud: Cloud) -> Oriented | None:
        """This part with its own copy of ``cloud``'s faces wound backward, if it can do that."""
        return self


@dataclass(frozen=True, eq=False)
class Cloud:
    points: Floats
    fields: Fields = field(default_factory=dict)
    """What else each point has, under the file's own names."""
    faces: Lists | None = None
    axes: tuple[str, ...] = AXES
    """What the file calls the coordinates."""
    order: tuple[str, ...] = ()
    """The file's order of ``axes`` and ``fields``, if the axes do not come first."""
    reading: str = ""
    """Where the coordinates were taken from, if ``axes`` does not say."""
    spellings: tuple[Spelling, ...] = ()
    space: str = ""
    """LPS or RAS, if the points are known to be in one of a patient's coordinate systems."""
    kind: str = ""
    """The format that it was read from."""
    native: Any = None
    """What only that format's writer can put back."""
    in_native: tuple[str, ...] = ()
    """The names of what a user would miss of ``native``."""
    unread: tuple[str, ...] = ()
    """The names of what the file held, and no writer gets."""
    unmoved: tuple[str, ...] = ()
    """The fields that seem to have a direction, and did not follow a move."""

    @classmethod
    def of_columns(cls, columns: Fields, axes: tuple[str, ...], **rest: Any) -> Cloud:
        points = np.stack([columns[axis] for axis in axes], axis=1, dtype=np.float64)
        fields = {name: values for name, values in columns.items() if name not in axes}
        return cls(points, fields, axes=axes, order=tuple(columns), **rest)

    def columns(self, coordinates: NDArray[Any]) -> Fields:
        """The fields, with ``coordinates`` among them where the file had its own."""
        named = dict(zip(self.axes, coordinates.T, strict=False)) | self.fields
        return {name: named[name] for name in self.order} | named

    def coordinates(self) -> str:
        """What was read as the coordinates, for a summary."""
        return self.reading or ", ".join(self.axes[: self.points.shape[1]])

    def names_of(self, attribute: tuple[str, ...]) -> list[str]:
        """The fields that hold ``NORMALS`` or ``COLOURS``; none unless all are there."""
        return attribute_names(self.fields, attribute, self.points.shape[1])

    def stacked(self, names: list[str]) -> Floats:
        return np.stack([self.fields[name] for name in names], axis=1, dtype=np.float64)

    def spelling(self, values: NDArray[Any]) -> Spelling | None:
        return next((found for found in self.spellings if found.values is values), None)

    def normals(self) -> Floats | None:
        return self.stacked(names) if (names := self.names_of(NORMALS)) else None

    def shades(self) -> Floats | None:
        """(n, 3) colours from 0 to 1, from bytes, 16-bit numbers or fractions."""
        if not (names := self.names_of(COLOURS)):
            return None
        values = np.nan_to_num(self.stacked(names))
        fractions = self.fields[names[0]].dtype.kind == "f" and values.max() <= 1
        return (values / (1 if fractions else 255 if values.max() <= 255 else 65535)).clip(0, 1)

    def colours(self) -> NDArray[np.uint8] | None:
        """``shades`` as bytes."""
        if (shades := self.shades()) is None:
            return None
        # Rounding down gives a byte back whether 256 or 257 times it was stored.
        deep = any(self.fields[name].max() > 255 for name in self.names_of(COLOURS))
        return ((65535 * shades).round() // 256 if deep else (255 * shades).round()).astype("u1")

    def portable(self) -> Cloud:
        """For another format: one column a field, under the names that every writer knows."""
        flat, dim = flattened(self.fields), self.points.shape[1]
        renamed = {name: f"{name}_2" for name in flat if name.lower() in AXES} | {
            name: common
            for attribute in ATTRIBUTES
            for name, common in zip(attribute_names(flat, attribute, dim), attribute, strict=False)
        }
        names = distinct_names([renamed.get(name, name) for name in flat])
        return Cloud(
            self.points,
            dict(zip(names, flat.values(), strict=True)),
            self.faces,
            spellings=self.spellings,
            space=self.space,
            unread=self.in_native + self.unread,
            unmoved=self.unmoved,
        )

    def moved(self, transform: Transform) -> Cloud:
        """The points moved, and whatever has a direction turned with them."""
        if transform.dim != self.points.shape[1]:
            raise InputError(
                f"the transform is {transform.dim}-D and the points are {self.points.shape[1]}-D"
            )
        fields, unmoved = turned_fields(self.fields, self.points, transform)
        native, faces = self.native, self.faces
        native = native.moved(transform, self) if isinstance(native, Oriented) else native
        if faces and reflects(transform, self.points):
            faces = faces.reversed()  # Or the mirror image would be inside out.
            if isinstance(native, Oriented) and not (native := native.rewound(self)):
                native = self.native.moved(transform, self)
                unmoved.append("the cells' winding in this format (a mirror turns them inside out)")
        return replace(
            self,
            points=transform(self.points),
            fields=fields,
            faces=faces,
            native=native,
            unmoved=tuple(dict.fromkeys([*self.unmoved, *unmoved])),
        )
