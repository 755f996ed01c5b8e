"""From a table of text to a cloud."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Floats
from zacreg.errors import InputError
from zacreg.io.arrays.shapes import lies_on_its_side
from zacreg.io.cells import PADDED, TEXT, WHOLE, is_whole, plain, spells_number
from zacreg.io.checks import MOST_TEXT_BYTES, check_size
from zacreg.io.cloud import Cloud
from zacreg.io.columns.choice import Table, column_names, coordinate_columns, reading_of
from zacreg.io.columns.headers import names_coordinates
from zacreg.io.fields import (
    COLOURS,
    LARGEST_EXACT,
    NORMALS,
    Fields,
    Spelling,
    attribute_names,
    distinct_names,
    whole_if_possible,
)
from zacreg.io.lines import Lines, binary_data
from zacreg.io.notes import warn
from zacreg.io.request import Request
from zacreg.io.text.blocks import Blocks, row_end
from zacreg.io.text.decimals import OTHER, SURE, decimal_mark, first_cell, restore_thousands
from zacreg.io.text.layout import COMMENT, SAMPLE, find_layout, is_blank
from zacreg.io.text.scan import Scan

_TOTAL = re.compile(r"((grand )?totals?|summe|sum|mean|average):?", re.IGNORECASE)
_OCTAVE_MATRIX = re.compile(r"# type: [\w ]*matrix")


@dataclass(frozen=True)
class Source:
    """What it takes to write a table back as it was."""

    scan: Scan
    decimal: str
    row_names: list[str] | None = None
    """Set where each line is one coordinate of all points: the lines' labels, if they have any."""


def read(path: Path, request: Request) -> Cloud:
    check_size(path.stat().st_size, MOST_TEXT_BYTES)
    scan = scan_table(Blocks(lambda: path.open("rb")), keep_text=not request.bare)
    if len({row for row, line in scan.asides if _OCTAVE_MATRIX.fullmatch(line)}) > 1:
        raise InputError("it holds several of Octave's variables: rename it to end in .mat")
    return text_cloud(scan, request)


def scan_table(blocks: Blocks, keep_text: bool = True) -> Scan:
    return Scan(blocks, find_layout(_head(blocks), blocks.delimiter), keep_text)


def text_cloud(scan: Scan, request: Request) -> Cloud:
    if not len(scan.values):
        raise InputError("it holds no points")
    if (row_names := _row_names(scan, request)) is not None:
        return _sideways_cloud(scan, request, row_names)
    _refuse_totals(scan)
    layout = scan.layout
    seen = [int(np.bitwise_or.reduce(column)) for column in scan.bits.T]
    numbers = [_numbers(scan, place, bits) for place, bits in enumerate(seen)]
    _refuse_short_rows(scan, [place for place, v in enumerate(numbers) if v is not None])
    integers = [bits & ~(PADDED | TEXT) == WHOLE for bits in seen]
    header = layout.header or (layout.last_comment if request.chooser else None)
    table = Table(numbers, header, integers, layout.aliases)
    places = coordinate_columns(table, request)
    _refuse_short_rows(scan, places)
    decimal = _settle_numbers(scan, seen, places, request)
    _doubt_first_row(scan)
    scan.warn_of_doubts()
    names = distinct_names(column_names(table, places, request.suffix))
    if request.columns is None and not table.header:
        _doubt_orientation(table, names)
    axes, reading = tuple(names[place] for place in places), reading_of(table, places)
    if request.bare:
        spare = {
            n: v for n, v in zip(names, numbers, strict=True) if v is not None and n not in axes
        }
        normals = {n: spare[n].copy() for n in attribute_names(spare, NORMALS, len(places))}
        del numbers, table, spare  # They are views of what is about to shrink.
        return Cloud(scan.narrowed_to(places), normals, axes=axes, reading=reading)
    others = [place for place in range(layout.width) if place not in places]
    fields, spellings = _fields(scan, seen, {names[place]: place for place in others}, decimal)
    if request.suffix == ".xyzrgb" and all(name in fields for name in COLOURS):
        fields, spellings = _as_shades(fields, spellings)
    return Cloud(
        np.take(scan.values, places, axis=1),
        fields,
        axes=axes,
        order=tuple(names),
        reading=reading,
        spellings=spellings,
        native=Source(scan, decimal),
    )


def _head(blocks: Blocks) -> Lines:
    """The opening comments, and enough lines after them to show the layout."""
    texts: list[str] = []
    numbers: list[int] = []
    line, plain_lines = 1, 0
    for block in blocks:
        at = 0
        while at < len(block) and plain_lines < SAMPLE:
            end = row_end(block, at) or block.index(b"\n", at)
            if b"\0" in block[at:end]:
                raise binary_data(line)
            if not is_blank(text := blocks.decode(block[at:end])):
                texts.append(text)
                numbers.append(line)
                plain_lines += bool(plain_lines) or not COMMENT.match(text)
            line, at = line + 1 + block.count(b"\n", at, end), end + 1
        if plain_lines >= SAMPLE:
            break
    if not texts:
        raise InputError("it holds only blank lines")
    return Lines(texts, numbers)


def _numbers(scan: Scan, place: int, bits: int) -> Floats | None:
    """A column's values if it is one of numbers, but for the odd damaged cell."""
    values = scan.values[:, place]
    words = np.count_nonzero(scan.bits[:, place] == TEXT) if bits & TEXT else 0
    if bits and not words:
        return values
    return values if np.count_nonzero(~np.isnan(values)) >= max(words, 1) else None


def _refuse_totals(scan: Scan) -> None:
    """A spreadsheet's closing row of sums would pass for a point."""
    last = len(scan.values) - 1
    totals = [any(map(_TOTAL.fullmatch, scan.cells(row))) for row in (0, last)]
    if totals == [False, True]:
        raise scan.error(last, "looks like a row of totals, so delete it or relabel it")


def _refuse_short_rows(scan: Scan, places: list[int]) -> None:
    """A row may lack labels at its end, but never a number."""
    for row, count in scan.short_rows:
        if count <= max(places, default=0):
            raise scan.error(row, scan.misfit(count))


def _settle_numbers(scan: Scan, seen: list[int], places: list[int], request: Request) -> str:
    """Check that the coordinates are numbers, and return their decimal mark."""
    if any(seen[place] & TEXT for place in places):
        row, cell = first_cell(scan, places, TEXT)
        raise scan.error(row, f"holds {cell}, which is not a number")
    decimal = decimal_mark(scan, seen, places, request.settings.get("decimal"))
    restore_thousands(scan, seen, decimal)
    return decimal


def _doubt_first_row(scan: Scan) -> None:
    """pandas numbers unnamed columns, and some programs start with the table's shape."""
    rows, width = scan.values.shape
    headers = [*map(str, range(width))], [str(rows - 1), str(width)]
    if not scan.layout.header and scan.cells(0) in headers and "." in scan.line(rows - 1)[1]:
        warn(f"took line {scan.line(0)[0]} for a point; it may be a header")


def _doubt_orientation(table: Table, names: list[str]) -> None:
    """Two or three lines of nothing but fractions could be read either way."""
    fractions = all(column is not None for column in table.values) and not any(table.integers)
    if fractions and len(table.numbers(0)) in (2, 3) and names[-1].startswith("column_"):
        warn("took each of its few lines for a point: if each column is one, transpose it")


def _fields(
    scan: Scan, seen: list[int], places: dict[str, int], decimal: str
) -> tuple[Fields, tuple[Spelling, ...]]:
    """Each column as whole numbers, as floats or, where either would change it, as text."""
    fields: Fields = {}
    spellings = []
    for name, place in places.items():
        values: NDArray[Any] = scan.values[:, place]
        text = seen[place] & (TEXT | PADDED | SURE[OTHER[decimal]]) or np.isnan(values).all()
        if text or (seen[place] == WHOLE and np.fmax.reduce(np.abs(values)) >= LARGEST_EXACT):
            fields[name] = _labels(list(scan.column(place)), may_be_ids=not text)
        else:
            fields[name] = whole_if_possible(values) if seen[place] == WHOLE else values
            spellings.append(Spelling(fields[name], partial(_spelled, scan, place, decimal)))
    return fields, tuple(spellings)


def _labels(cells: list[str], may_be_ids: bool) -> NDArray[Any]:
    if may_be_ids and all(is_whole(cell) and len(cell) < 21 for cell in cells):
        ids = [int(cell) for cell in cells]
        if max(map(abs, ids)) < 2**63 and list(map(str, ids)) == cells:
            return np.array(ids, np.int64)
    if all(cell.lower() == "nan" for cell in cells):
        return np.full(len(cells), np.nan)
    return np.array(cells, object)


def _spelled(scan: Scan, place: int, decimal: str, wanted: str) -> Iterator[str]:
    cells = scan.column(place)
    if wanted == decimal:
        return cells
    return (plain(c, decimal).replace(".", wanted) if spells_number(c) else c for c in cells)


def _as_shades(
    fields: Fields, spellings: tuple[Spelling, ...]
) -> tuple[Fields, tuple[Spelling, ...]]:
    """Open3D's colours run from 0 to 1, even where they are written as 1 0 0."""
    floats = {
        id(fields[n]): fields[n].astype(float) for n in COLOURS if fields[n].dtype.kind == "i"
    }
    return (
        {name: floats.get(id(values), values) for name, values in fields.items()},
        tuple(replace(s, values=floats.get(id(s.values), s.values)) for s in spellings),
    )


def _row_names(scan: Scan, request: Request) -> list[str] | None:
    """If each line is a coordinate, the lines' labels, or an empty list for none."""
    rows, width = scan.values.shape
    if request.columns is not None or request.chooser or rows > 9 or scan.layout.open_ended:
        return None
    if names_coordinates(scan.layout.header or ()):
        return None
    labels = [scan.cells(row)[0] for row in range(rows)]
    if (scan.bits[:, 0] == TEXT).all() and names_coordinates(labels):
        return labels
    return [] if not scan.layout.header and lies_on_its_side(rows, width) else None


def _sideways_cloud(scan: Scan, request: Request, row_names: list[str]) -> Cloud:
    rows, width = scan.values.shape
    points = list(range(bool(row_names), width))
    _refuse_short_rows(scan, points)
    seen = np.bitwise_or.reduce(scan.bits).tolist()
    decimal = _settle_numbers(scan, seen, points, request)
    lines = list(scan.values[:, points])
    table = replace(Table.of(lines, row_names or None), is_array=True)
    places = list(range(rows))
    if row_names or rows > 3:
        places = coordinate_columns(table, request, "save it with one point a line")
    if not row_names:
        warn(
            f"took each of its {width:,} columns for a point, as it has only {rows} lines: "
            "if each line is one, name the coordinates with --columns"
        )
    names = distinct_names(column_names(table, places))
    return Cloud.of_columns(
        dict(zip(names, lines, strict=True)),
        tuple(names[place] for place in places),
        reading="rows " + ", ".join(str(place + 1) for place in places),
        native=Source(scan, decimal, row_names),
    )
