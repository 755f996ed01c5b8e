"""Excel workbooks. A sheet is read as a table of text is, and only the cells that moved change."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
from openpyxl.cell import WriteOnlyCell

from zacreg.errors import InputError
from zacreg.io.cells import spells_number
from zacreg.io.cloud import Cloud
from zacreg.io.fields import Fields
from zacreg.io.notes import listed, warn
from zacreg.io.request import Request, by
from zacreg.io.tables.workbooks import Fraction, Sheet, load, read_sheets
from zacreg.io.text.blocks import Blocks
from zacreg.io.text.reading import Source, scan_table, text_cloud

_MOST_ROWS = 1 << 20
_LONGEST_NUMBER = 10**15  # Excel keeps 15 digits.
_NOT_IN_XML = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")


@dataclass(frozen=True)
class Extras:
    data: bytes
    sheet: Sheet
    source: Source
    fields: Fields
    """As they were read, to tell which have changed."""


def read(path: Path, request: Request) -> Cloud:
    data = path.read_bytes()
    sheets = read_sheets(data)
    place = request.part("sheet", [sheet.name for sheet in sheets])
    filled = [sheet for sheet in sheets if any(map(any, sheet.rows))]
    sheet = _first_with_points(filled, request) if place is None else sheets[place]
    cloud = _cloud(sheet, request)
    if {column for _, column in sheet.uncalculated} & set(map(cloud.order.index, cloud.axes)):
        raise InputError("its formulas were saved without their values: open it, and save it again")
    others = tuple(f"sheet {other.name}" for other in filled if other is not sheet)
    return replace(
        cloud,
        reading=f"{sheet.name}: {cloud.coordinates()}" if others else cloud.reading,
        native=Extras(data, sheet, cloud.native, cloud.fields),
        in_native=others,
    )


def _cloud(sheet: Sheet, request: Request) -> Cloud:
    text = "".join(sheet.lines()).encode()
    blocks = Blocks(lambda: io.BytesIO(text), delimiter="\t")
    try:
        scan = scan_table(blocks)
        # Only cells of text have a say in the decimal mark, and only they depend on it.
        for bits, line in zip(scan.bits, scan.line_numbers(), strict=True):
            cells = sheet.rows[line - 1][: len(bits)]
            bits[[place for place, cell in enumerate(cells) if isinstance(cell, Fraction)]] = 0
        cloud = text_cloud(scan, replace(request, bare=False))
    except InputError as cause:
        hint = " (it has formulas that were saved without values)" * bool(sheet.uncalculated)
        raise InputError(f"in sheet {sheet.name}, {cause}{hint}") from None
    return cloud if cloud.native.decimal == "." else replace(cloud, spellings=())


def _first_with_points(sheets: list[Sheet], request: Request) -> Sheet:
    sheets = [sheet for sheet in sheets if not sheet.hidden] or sheets
    if not sheets:
        raise InputError("all its sheets are empty")
    # A sheet with a fault in it counts too, or another would silently stand in for it.
    tables = [sheet for sheet in sheets if _has_numbers(sheet)] or sheets
    if len(tables) > 1:
        tables.sort(key=lambda sheet: not _can_be_read(sheet, request))
        warn(
            f"took sheet {tables[0].name}, not {listed([sheet.name for sheet in tables[1:]])}: "
            f"choose one {by('sheet=NAME')}"
        )
    return tables[0]


def _has_numbers(sheet: Sheet) -> bool:
    return any(sum(map(spells_number, row)) >= 2 for row in sheet.rows)


def _can_be_read(sheet: Sheet, request: Request) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            _cloud(sheet, request)
    except InputError:
        return False
    return True


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    if len(cloud.points) >= _MOST_ROWS:
        raise InputError(f"a sheet holds {_MOST_ROWS - 1:,} points at most: use .csv or .parquet")
    columns = cloud.columns(cloud.points)
    book = _updated(cloud.native, columns) if cloud.native else _new(columns)
    saved = io.BytesIO()
    book.save(saved)
    path.write_bytes(saved.getbuffer())
    return columns


def _updated(extras: Extras, columns: Fields) -> Any:
    book = load(extras.data, rich_text=True)
    sheet, scan = book[extras.sheet.name], extras.source.scan
    lines, names = scan.line_numbers(), extras.source.row_names
    for place, (name, values) in enumerate(columns.items()):
        if values is extras.fields.get(name):
            continue
        for row, value in enumerate(values.tolist()):
            line, column = (row, place) if names is None else (place, row + bool(names))
            cell = sheet.cell(lines[line], extras.sheet.first_column + column)
            cell.value = value if np.isfinite(value) else None
    with zipfile.ZipFile(io.BytesIO(extras.data)) as archive:
        if any(name.startswith("xl/drawings/drawing") for name in archive.namelist()):
            warn("its charts, shapes and pictures may be changed or missing")
    return book


def _new(columns: Fields) -> Any:
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "points"

    def cell(value: Any) -> Any:
        if value is None or value != value:
            return None
        longest = np.inf if isinstance(value, float) else _LONGEST_NUMBER
        if isinstance(value, int | float) and abs(value) < longest:
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
        text.data_type = "s"  # Never a formula.
        return text

    sheet.append([cell(name) for name in columns])
    for row in zip(*(values.tolist() for values in columns.values()), strict=True):
        cells = [cell(value) for value in row]
        sheet.append(cells if any(c is not None for c in cells) else [cell("nan") for _ in row])
    return book
