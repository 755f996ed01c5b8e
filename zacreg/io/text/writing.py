"""From a cloud to a table of text: laid out as it was read, or as its extension usually is."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import padded
from zacreg.errors import InputError
from zacreg.io.arrays.shapes import lies_on_its_side
from zacreg.io.cloud import Cloud
from zacreg.io.columns.choice import Table, find_reading
from zacreg.io.fields import AXES, COLOURS, NORMALS, Fields, header_words, is_number
from zacreg.io.lines import number_cells
from zacreg.io.notes import warn
from zacreg.io.spreadsheet import inert
from zacreg.io.text.layout import COMMENT, remark_in, split
from zacreg.io.text.reading import Source


@dataclass
class Style:
    delimiter: str
    decimal: str = "."
    open_ended: bool = False
    guarded: list[str] = field(default_factory=list)
    """The cells that had to be kept from running as formulas."""

    def text(self, cell: str, last: bool = False) -> str:
        safe = str(inert(cell))
        if safe != cell:
            self.guarded.append(cell)
        if last and self.open_ended and not re.search(r'["\n\r]|(^|[,;\t])\s*[=@]', safe):
            return safe
        return self.quoted(safe)

    def quoted(self, cell: str) -> str:
        spaced = self.delimiter == " " and len(cell.split()) != 1
        if spaced or self.delimiter in cell or re.search('["\n\r]', cell) or COMMENT.match(cell):
            return '"' + cell.replace('"', '""') + '"'
        return cell

    def aside(self, line: str) -> str:
        """A title or a header as it was, unless a spreadsheet would run part of it."""
        cells = split(line, self.delimiter)
        if all(inert(cell) == cell for cell in cells) or not any(map(str.isalnum, line)):
            return line
        return self.delimiter.join(map(self.text, cells))

    def column(self, cloud: Cloud, values: NDArray[Any], last: bool) -> Iterator[str]:
        if not is_number(values):
            return (self.text(_as_text(cell), last) for cell in values)
        if spelling := cloud.spelling(values):
            cells = spelling.cells(self.decimal)
            if self.delimiter == " ":
                return (cell.replace(" ", "") or "nan" for cell in cells)
            return (f'"{cell}"' if self.delimiter in cell else cell for cell in cells)
        cells = number_cells(values.astype(np.uint8) if values.dtype == bool else values)
        if self.decimal == ".":
            return cells
        return (self.quoted(_with_comma(cell)) for cell in cells)

    def rows(self, cloud: Cloud, table: Sequence[NDArray[Any]]) -> Iterator[str]:
        columns = [self.column(cloud, values, values is table[-1]) for values in table]
        rows = map(self.delimiter.join, zip(*columns, strict=True))
        return (row.rstrip(self.delimiter) for row in rows) if self.open_ended else rows


def _as_text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None or cell != cell else str(cell)


def _with_comma(number: str) -> str:
    """A fourth decimal keeps 1,234 from looking like a thousand."""
    return number.replace(".", ",") + "0" * (number[-4:-3] == "." and "e" not in number)


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    if isinstance(source := cloud.native, Source):
        layout, blocks = source.scan.layout, source.scan.blocks
        style = Style(layout.delimiter, source.decimal, layout.open_ended)
        encoding = "utf-8-sig" if blocks.marked else blocks.encoding
        save_lines(path, _as_it_was(cloud, source, style), style, encoding, blocks.newline)
        return cloud.fields
    style = Style({".csv": ",", ".tsv": "\t"}.get(suffix, " "))
    table, head = _arranged(cloud, suffix, style)
    words = chain(table, *(values for values in table.values() if not is_number(values)))
    # Excel takes UTF-8 for the local code page unless it is marked.
    encoding = "utf-8" if all(_as_text(word).isascii() for word in words) else "utf-8-sig"
    save_lines(path, chain(head, style.rows(cloud, list(table.values()))), style, encoding)
    return table


def save_lines(
    path: Path, lines: Iterable[str], style: Style, encoding: str = "utf-8", newline: str = "\n"
) -> None:
    errors = "surrogateescape" if encoding == "cp1252" else "backslashreplace"
    with path.open("w", -1, encoding, errors, "") as stream:
        stream.writelines(line + newline for line in lines)
    if style.guarded:
        warn(
            f"put an apostrophe before {len(style.guarded):,} of its labels, such as "
            f"{style.guarded[0]!r}, so that no spreadsheet runs them"
        )


def _as_it_was(cloud: Cloud, source: Source, style: Style) -> Iterator[str]:
    table = list(cloud.columns(cloud.points).values())
    rows = style.rows(cloud, table)
    if source.row_names is not None:
        labels = [[style.text(name)] for name in source.row_names] or [[]] * len(table)
        rows = (
            style.delimiter.join(chain(label, style.column(cloud, values, False)))
            for label, values in zip(labels, table, strict=True)
        )
    if style.delimiter == " ":
        rows = (row + remark_in(old) for row, old in zip(rows, source.scan.texts(), strict=True))
    asides = defaultdict(list)
    for place, line in source.scan.asides:
        asides[place].append(style.aside(line))
    for place, row in enumerate(rows):
        yield from asides.pop(place, ())
        yield row
    yield from chain(*asides.values())


def _arranged(cloud: Cloud, suffix: str, style: Style) -> tuple[Fields, list[str]]:
    """The columns that are usual for an extension, and the lines above them."""
    table, count = cloud.columns(cloud.points), len(cloud.points)
    if suffix in (".csv", ".tsv"):
        return table, [style.delimiter.join(map(style.text, table))]
    head = []
    if suffix in (".xyzrgb", ".xyzn", ".pts"):  # Their readers go by position alone.
        table = dict(zip(AXES, padded(cloud.points).T, strict=True))
    if suffix == ".xyzrgb":
        shades = cloud.shades()
        shades = np.full((count, 3), 0.5) if shades is None else shades.round(6)
        table |= dict(zip(COLOURS, shades.T, strict=True))
    elif suffix == ".xyzn":
        normals = cloud.normals()
        normals = np.zeros((count, 3)) if normals is None else padded(normals)
        table |= dict(zip(NORMALS, normals.T, strict=True))
    elif suffix == ".pts":
        head, colours = [str(count)], cloud.colours()
        if cloud.names_of(("intensity",)):
            table["intensity"] = cloud.fields["intensity"]
        if colours is not None:
            table.setdefault("intensity", np.zeros(count, int))
            table |= dict(zip(COLOURS, colours.T, strict=True))
    elif cloud.fields or not _explains_itself(table, suffix):
        head = ["# " + " ".join(map(style.text, header_words(list(table))))]
    return table, head


def _explains_itself(table: Fields, suffix: str) -> bool:
    """Whether these columns would be read back with no doubt, and with no header."""
    values = list(table.values())
    try:
        reading = find_reading(Table(values, None, [False] * len(values)), suffix)
    except InputError:
        return False
    return not reading.doubt and not lies_on_its_side(len(values[0]), len(values))
