"""Which columns of a table are the coordinates: read right, or refused, or taken with a warning."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.errors import InputError
from zacreg.io.cloud import Cloud
from zacreg.io.columns.headers import Reading, is_attribute, is_on_x_or_y, readings, words_in
from zacreg.io.fields import AXES, COLOURS, NORMALS, Fields, is_number
from zacreg.io.notes import listed, warn
from zacreg.io.request import CURE, Request

_XYZ_FIRST = (".xyz", ".xyzn", ".xyzrgb", ".pts", ".asc")
_SIX_COLUMNS = (".xyzn", ".xyzrgb")
_NAMELESS = re.compile(r"(v|x|c|f|var|col|column|field)?[\W_]*\d+", re.IGNORECASE)
_TELLING_ROWS = 8  # With fewer, any whole numbers are likely to be distinct.


@dataclass(frozen=True)
class Table:
    values: Sequence[NDArray[Any] | None]
    """Each column's numbers, or ``None`` for text."""
    header: Sequence[str] | None = None
    integers: Sequence[bool] = ()
    """Which columns are stored or written as integers, and not merely equal to some."""
    aliases: Sequence[Sequence[str]] = ()
    """Further rows of the header."""
    is_array: bool = False
    """Arrays nearly always start with their coordinates, and text may start with anything."""
    indices: Collection[str] = ()
    """The columns that the table's metadata says are its index."""

    @classmethod
    def of(cls, columns: Sequence[NDArray[Any]], header: Sequence[str] | None) -> Table:
        values = [v if is_number(v) and v.ndim == 1 else None for v in columns]
        return cls(values, header, [v.dtype.kind in "iub" for v in columns], is_array=not header)

    @property
    def names(self) -> list[str]:
        given = self.header or [""] * len(self.values)
        return [name.strip() or f"column_{place + 1}" for place, name in enumerate(given)]

    def numbers(self, place: int) -> NDArray[Any]:
        values = self.values[place]
        assert values is not None
        return values

    def called(self, places: Sequence[int]) -> str:
        """The columns as ``--columns`` takes them."""
        return ",".join(self.names[p] if self.header else str(p + 1) for p in places)


def coordinate_columns(table: Table, request: Request, cure: str = CURE) -> list[int]:
    """The places of x, y and perhaps z."""
    if request.chooser:
        return request.chooser(table.header)
    if request.columns is not None:
        return request.places(table.names, table.aliases)
    reading = find_reading(table, request.suffix, cure)
    if reading.doubt:
        taken = f"took columns {table.called(reading.places)} for the coordinates"
        warn(f"{taken}, but {reading.doubt}: to confirm or change this, {cure}")
    return reading.places


def find_reading(table: Table, suffix: str, cure: str = CURE) -> Reading:
    names = table.names
    named = readings(table.header or ())
    if len(named) > 1:
        options = " or ".join(table.called(reading.places) for reading in named[:3])
        raise InputError(f"its columns are ambiguous, as {options} could be the points: {cure}")
    said = {word for name in table.header or () for word in words_in(name)[:1]}
    if not named and said & {"lat", "latitude"}:
        raise InputError(f"latitude and longitude are angles: project them to metres, or {cure}")
    # These are attributes only in each other's company.
    known = {*"rgb"} if {*"rgb"} <= {name.lower() for name in names} else set()
    boxes = {word for name in names for word in words_in(name)} & {"w", "width"}
    known |= {name.lower() for name in names if boxes and {"h", "height"} & {*words_in(name)}}
    free = [
        place
        for place, name in enumerate(names)
        if table.values[place] is not None
        and name not in table.indices
        and not (table.header and (name.lower() in known or is_attribute(table.header[place])))
    ]
    if named:
        return _with_any_third(table, named[0], free)
    numeric = [place for place, values in enumerate(table.values) if values is not None]
    if len(free) < 2 and len(numeric) in (2, 3):
        return Reading(numeric, "they are named like attributes")
    if len(free) < 2:
        raise InputError(f"it has no two columns of coordinates among {listed(names)}: {cure}")
    reading = _by_values(table, free, suffix, cure)
    if {"ra", "dec"} <= said:
        return Reading(reading.places, "right ascension and declination are angles")
    chosen = [names[place] for place in reading.places]
    if len(free) > 2 and not all(map(_NAMELESS.fullmatch, chosen)):
        return Reading(reading.places, reading.doubt or "none is named x or y")
    return reading


def _with_any_third(table: Table, reading: Reading, free: list[int]) -> Reading:
    """Two named coordinates are all there are only if every other number is known to be none."""
    names, (x, y, *third) = table.names, reading.places
    if third and table.values[third[0]] is None and words_in(names[third[0]]) != ["z"]:
        return Reading([x, y], f"{names[third[0]]} holds no numbers")
    unknown = [p for p in free if p not in (x, y) and not is_on_x_or_y(names[p])]
    if third or not unknown:
        return reading
    on_map = {*words_in(names[x])} & {"east", "easting", "e"}
    if on_map and unknown[0] == max(x, y) + 1 and not _is_whole(table.numbers(unknown[0])):
        return Reading([x, y, unknown[0]], f"{names[unknown[0]]} may be no height")
    return Reading([x, y], f"{listed([names[p] for p in unknown], 3)} may hold a third")


def _by_values(table: Table, free: list[int], suffix: str, cure: str) -> Reading:
    """The reading of columns whose names say nothing."""
    if len(free) == 2:
        return Reading(free)
    whole = [place for place in free if _is_whole(table.numbers(place))]
    fractional = [place for place in free if place not in whole]
    first, lead = table.numbers(free[0]), free[:3]
    if _are_normals([table.numbers(place) for place in fractional[3:6]]):
        del fractional[3:6]
    if len(fractional) == 6 and suffix == ".xyzrgb":
        del fractional[3:]
    run = len(fractional) == 3 and fractional[2] - fractional[0] == 2
    numbered = free[0] in whole and _are_ids(first, among_fractions=free[1] not in whole)
    odd = [place for place in lead if place in whole and np.ptp(table.numbers(place)) != 0]
    # Whole numbers may stand before the points' fractions, as a scanner's row and column do.
    fixed = suffix in _SIX_COLUMNS and len(free) == 6
    displaced = lead[0] in whole and len(fractional) > 1 + (lead[1] not in whole) and not fixed
    displaced = displaced and not _are_normals([table.numbers(place) for place in free[3:6]])
    gridded = displaced and lead[1] in whole and lead[2] not in whole
    suspects = lead[:1] if numbered or displaced else []
    suspects += [place for place in odd if counts_up(table.numbers(place))]
    if len(odd) == 1 and len(first) > 2 and not set(lead) <= set(whole):
        suspects += odd
    doubt = ""
    if suspects:
        column = table.called(suspects[:1])
        doubt = f"column {column} holds whole numbers, and may be an id or a label"
    sure_of_ids = numbered and table.integers[free[0]] and free[1] not in whole
    leading = len(free) == 3 or suffix in _XYZ_FIRST or table.is_array
    if run and (numbered or gridded or not leading or fractional == lead):
        beside = [p for p in free if p < fractional[0] and not table.integers[p]]
        flat = len(beside) > numbered or len({*lead} & {*whole}) > 1 + numbered
        return _on_the_map(table, fractional, "the whole numbers before them may be" * flat)
    if leading and not sure_of_ids:
        rest = [table.numbers(place) for place in free[3:]]
        if rest and suffix not in _XYZ_FIRST and not _are_colours(rest):
            doubt = doubt or f"{len(free)} of them hold numbers"
        return _on_the_map(table, lead, doubt)
    why = "the first may be an id" if numbered else f"{len(free)} of them hold numbers"
    raise InputError(f"its columns are ambiguous, as {why} and none is named x or y: {cure}")


def _on_the_map(table: Table, places: list[int], doubt: str) -> Reading:
    """Surveyors list northing first, and a swap of two axes is a mirror."""
    first, second = (table.numbers(place) for place in places[:2])
    if not (doubt or table.is_array) and _within(first, 1e6, 1e7) and _within(second, 1e5, 9e5):
        doubt = "the first looks like a northing, and the second like an easting"
    return Reading(places, doubt)


def _within(values: NDArray[Any], low: float, high: float) -> bool:
    return bool(low <= np.fmin.reduce(values) and np.fmax.reduce(values) <= high)


def _is_whole(values: NDArray[Any]) -> bool:
    if values.dtype.kind != "f":
        return True
    # Fractions nearly always show in the first rows, which spares a pass over the rest.
    return all(not (np.abs(part - np.rint(part)) > 0).any() for part in (values[:64], values))


def _are_ids(whole: NDArray[Any], among_fractions: bool) -> bool:
    """Beside fractions, distinct numbers are ids. Among whole numbers they must also be a run."""
    if len(whole) < 3:
        return False
    steps = np.diff(np.sort(whole.astype(np.float64)))
    if not among_fractions:
        return len(whole) >= _TELLING_ROWS and bool((steps == 1).all())
    rising = (whole[1:] > whole[:-1]).all()
    return bool(rising or (len(whole) >= _TELLING_ROWS and steps.all()))


def counts_up(values: NDArray[Any]) -> bool:
    """Whether these are whole numbers that rise in every row, however they are stored."""
    head = values[:64]  # Nearly always enough to say no.
    return len(values) >= _TELLING_ROWS and all(
        _is_whole(part) and (part[1:] > part[:-1]).all() for part in (head, values)
    )


def _are_normals(columns: Sequence[NDArray[Any]]) -> bool:
    if len(columns) != 3:
        return False
    squares = sum(np.square(column, dtype=np.float32) for column in columns)
    squares = np.asarray(squares)[squares > 0]
    return len(squares) > 0 and bool((np.abs(squares - 1) < 0.02).all())


def _are_colours(columns: Sequence[NDArray[Any]]) -> bool:
    return len(columns) == 3 and all(_within(v, 0, 255) and _is_whole(v) for v in columns)


def column_names(table: Table, places: list[int], suffix: str = "") -> list[str]:
    """The header or, for want of one, names by the extension and by the values."""
    if table.header:
        return table.names
    width = len(table.values)
    names = {place: AXES[axis] for axis, place in enumerate(places)}
    if suffix == ".pts" and width in (4, 7):
        names.setdefault(3, "intensity")
    told = {".xyzn": NORMALS, ".xyzrgb": COLOURS}.get(suffix) if width == 6 else None
    if told and max(places) == 2:
        names |= dict(zip(range(3, 6), told, strict=True))
    for attribute, fits in ((NORMALS, _are_normals), (COLOURS, _are_colours)):
        for start in reversed(range(max(places) + 1, width - 2)):
            span = range(start, start + 3)
            numbers = [v for v in table.values[start : start + 3] if v is not None]
            if names.keys().isdisjoint(span) and fits(numbers):
                names |= dict(zip(span, attribute, strict=True))
                break
    return [names.get(place, f"column_{place + 1}") for place in range(width)]


def reading_of(table: Table, places: list[int]) -> str:
    """For ``Cloud.reading``."""
    return "" if table.header else "columns " + ", ".join(str(place + 1) for place in places)


def table_cloud(
    columns: Fields,
    request: Request,
    named: bool = True,
    cure: str = CURE,
    indices: Collection[str] = (),
) -> Cloud:
    """The cloud in a table whose columns already have their types."""
    values = list(columns.values())
    table = replace(Table.of(values, list(columns) if named else None), indices=indices)
    places = coordinate_columns(table, request, cure)
    names = list(columns) if named else column_names(table, places)
    if text := [names[place] for place in places if table.values[place] is None]:
        raise InputError(f"its column {text[0]!r} holds something other than numbers")
    axes = tuple(names[place] for place in places)
    renamed = dict(zip(names, values, strict=True))
    return Cloud.of_columns(renamed, axes, reading=reading_of(table, places))
