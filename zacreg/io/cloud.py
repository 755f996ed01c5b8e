"""A file's points, with everything that came with them."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Floats, Ints
from zacreg.errors import InputError
from zacreg.transforms import AffineTransform, Transform

Fields = dict[str, NDArray[Any]]

AXES = ("x", "y", "z")
NORMALS = ("nx", "ny", "nz")
COLOURS = ("red", "green", "blue")

# The names that attributes travel under between formats, and how programs spell them.
_SPELLINGS = {
    NORMALS: [rf"(n|(nor)?normals?){axis}|normals{place}" for place, axis in enumerate(AXES)],
    COLOURS: [rf"(diffuse|colou?r)?({name}|{name[0]}f?)" for name in COLOURS],
    ("intensity",): ["(scalar)?intensity"],
}


@dataclass(frozen=True)
class Lists:
    """Rows of varying length, such as a mesh's faces, laid end to end."""

    counts: Ints
    values: NDArray[Any]

    @classmethod
    def of_equal_rows(cls, rows: NDArray[Any]) -> Lists:
        return cls(np.full(len(rows), rows.shape[1]), rows.ravel())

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
        return self.values[np.column_stack([first, second, second + 1])]


def steps_within(counts: Ints) -> Ints:
    """0 to count − 1, for each count in turn."""
    return np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)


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
    loose_normals: tuple[Ints, Floats] | None = None
    """Normals that belong to corners of faces: the row of each one's point, and the vectors."""
    kind: str = ""
    """The format that it was read from."""
    native: Any = None
    """What only that format's writer can put back."""

    @classmethod
    def of_columns(
        cls, columns: Fields, axes: tuple[str, ...], faces: Lists | None = None, native: Any = None
    ) -> Cloud:
        points = np.stack([columns[axis] for axis in axes], axis=1, dtype=np.float64)
        fields = {name: values for name, values in columns.items() if name not in axes}
        return cls(points, fields, faces, axes, tuple(columns), native=native)

    def columns(self, coordinates: NDArray[Any]) -> Fields:
        """The fields, with ``coordinates`` among them where the file had its own."""
        named = dict(zip(self.axes, coordinates.T, strict=False)) | self.fields
        return {name: named[name] for name in self.order} | named

    def names_of(self, attribute: tuple[str, ...]) -> list[str]:
        """The fields that hold ``NORMALS`` or ``COLOURS``; none unless all are there."""
        plain = {
            re.sub(r"[\W_]", "", name).lower(): name
            for name, values in self.fields.items()
            if is_number(values) and values.ndim == 1
        }
        wanted = _SPELLINGS[attribute][: self.points.shape[1] if attribute == NORMALS else None]
        found = [next((plain[key] for key in plain if re.fullmatch(w, key)), "") for w in wanted]
        return found if all(found) else []

    def stacked(self, names: list[str]) -> Floats:
        return np.stack([self.fields[name] for name in names], axis=1, dtype=np.float64)

    def colours(self) -> NDArray[np.uint8] | None:
        """(n, 3) bytes, from bytes, 16-bit numbers or fractions."""
        if not (names := self.names_of(COLOURS)):
            return None
        values = np.nan_to_num(self.stacked(names))
        if self.fields[names[0]].dtype.kind == "f" and values.max() <= 1:
            values *= 255
        elif values.max() > 255:
            values //= 256
        return values.round().clip(0, 255).astype(np.uint8)

    def portable(self) -> Cloud:
        """For another format: one column a field, under the names that every writer knows."""
        flat: Fields = {}
        for name, values in self.fields.items():
            parts = list(values.T) if values.ndim > 1 else []
            flat |= {f"{name}_{i}": part for i, part in enumerate(parts)} or {name: values}
        cloud = Cloud(self.points, flat)
        renamed = {
            name: common
            for attribute in _SPELLINGS
            for name, common in zip(cloud.names_of(attribute), attribute, strict=False)
        }
        names = distinct_names([*AXES, *(renamed.get(name, name) for name in flat)])[3:]
        return Cloud(self.points, dict(zip(names, flat.values(), strict=True)), self.faces)

    def moved(self, transform: Transform) -> Cloud:
        """The points moved, and their normals turned with them."""
        if transform.dim != self.points.shape[1]:
            raise InputError(
                f"the transform is {transform.dim}-D and the points are {self.points.shape[1]}-D"
            )
        fields, loose = dict(self.fields), self.loose_normals
        if names := self.names_of(NORMALS):
            turned = _turned(self.stacked(names), self.points, transform)
            for name, values in zip(names, turned.T, strict=True):
                single = fields[name].dtype == np.float32
                fields[name] = values.astype(np.float32) if single else values
        if loose:
            loose = loose[0], _turned(loose[1], self.points[loose[0]], transform)
        return replace(self, points=transform(self.points), fields=fields, loose_normals=loose)


def _turned(normals: Floats, places: Floats, transform: Transform) -> Floats:
    """Normals follow the inverse transpose of the Jacobian, and keep their length."""
    with np.errstate(invalid="ignore"):
        if isinstance(transform, AffineTransform):
            turned = normals @ np.linalg.pinv(transform.matrix[:-1, :-1])
        else:
            slopes = transform.jacobian(np.nan_to_num(places, posinf=0, neginf=0))
            slopes[np.linalg.det(slopes) == 0] = np.eye(transform.dim)
            turned = np.linalg.solve(slopes.swapaxes(1, 2), normals[..., None])[..., 0]
        before, after = np.linalg.norm(normals, axis=1), np.linalg.norm(turned, axis=1)
        return turned * (before / np.where(after > 0, after, 1))[:, None]


def is_number(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "biuf"


def distinct_names(names: list[str]) -> list[str]:
    """``names``, with a number added to each repeat."""
    distinct: dict[str, None] = {}
    for name in names:
        unused, repeat = name, 1
        while unused in distinct:
            repeat += 1
            unused = f"{name}_{repeat}"
        distinct[unused] = None
    return list(distinct)


def header_words(names: list[str]) -> list[str]:
    """``names`` as distinct single words, for headers that are split at spaces."""
    return distinct_names([re.sub(r"\s+", "_", name) for name in names])


def records(columns: Fields) -> NDArray[np.void]:
    """The columns interleaved, little-endian, as binary formats store them."""
    layout = [("", v.dtype.newbyteorder("<"), v.shape[1:]) for v in columns.values()]
    table = np.empty(len(next(iter(columns.values()))), layout)
    for name, values in zip(table.dtype.names or (), columns.values(), strict=True):
        table[name] = values
    return table


def narrowed(values: NDArray[Any]) -> NDArray[Any]:
    """The same numbers in a type that PLY and PCD have: no booleans, halves or 64-bit integers."""
    if values.dtype.kind == "b":
        return values.astype(np.uint8)
    if values.dtype.kind == "f":
        return values.astype(np.float32 if values.itemsize <= 4 else np.float64, copy=False)
    if values.itemsize < 8:
        return values
    small = values.astype(np.int32)
    return small if (small == values).all() else values.astype(np.float64)
