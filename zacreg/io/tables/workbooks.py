"""The sheets of an Excel workbook as lines of text, through openpyxl."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import openpyxl

from zacreg.io.checks import MOST_TEXT_BYTES, check_size


class Fraction(str):
    """A cell that is stored as a number, so that its point is a decimal mark for certain."""


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[list[str]]
    """From the first row and ``first_column`` on."""
    first_column: int
    hidden: bool
    uncalculated: list[tuple[int, int]]
    """The places in ``rows`` of formulas that were saved without a value."""

    def lines(self) -> Iterator[str]:
        """As tab-separated text, one line for each row."""
        for row in self.rows:
            cells = (re.sub(r"[\t\r\n]+", " ", cell).replace('"', '""') for cell in row)
            yield "\t".join(f'"{cell}"' if '"' in cell else cell for cell in cells) + "\n"


def load(data: bytes, **options: bool) -> Any:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), MOST_TEXT_BYTES)
    with warnings.catch_warnings(action="ignore"):  # Of styles that it does not know.
        return openpyxl.load_workbook(io.BytesIO(data), **options)


def read_sheets(data: bytes) -> list[Sheet]:
    with (
        closing(load(data, read_only=True, data_only=True)) as values,
        closing(load(data, read_only=True)) as formulas,
    ):
        return [_sheet(sheet, formulas[sheet.title]) for sheet in values.worksheets]


def _rows(sheet: Any) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    with warnings.catch_warnings(action="ignore"):
        return list(sheet.iter_rows(values_only=True))


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return Fraction(cell)
    return "" if cell is None else str(cell).strip()


def _sheet(values: Any, formulas: Any) -> Sheet:
    rows = _rows(values)
    filled = {place for row in rows for place, cell in enumerate(row) if cell is not None}
    gaps = []
    if any(None in row for row in rows):
        gaps = [
            (line, place)
            for line, (row, typed) in enumerate(zip(rows, _rows(formulas), strict=True))
            for place, (cell, formula) in enumerate(zip(row, typed, strict=True))
            if cell is None and formula is not None
        ]
    used = filled | {place for _, place in gaps}
    first, end = min(used, default=0), max(used, default=-1) + 1
    cells = ([*row[first:end], *[None] * (end - max(len(row), first))] for row in rows)
    return Sheet(
        values.title,
        [list(map(_text, row)) for row in cells],
        first + 1,
        values.sheet_state != "visible",
        [(line, place - first) for line, place in gaps],
    )
