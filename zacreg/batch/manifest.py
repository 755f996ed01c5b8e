"""A table of pairs to register, read row by row, however it was saved."""

from __future__ import annotations

import codecs
import csv
import hashlib
import json
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from zacreg.errors import InputError
from zacreg.io.formats import is_point_file, module_of
from zacreg.io.lines import quoted
from zacreg.io.notes import any_failure, naming
from zacreg.io.text.layout import split

INPUTS, OUTPUTS = ("src", "dst", "init"), ("out", "transform")
_SYNONYMS = {"source": "src", "moving": "src", "target": "dst", "fixed": "dst", "output": "out"}
_DELIMITERS = "\t;,| "
_HEAD_LINES = 50
_END = "\uffff"


@dataclass(frozen=True)
class Row:
    line: int
    files: dict[str, str]
    """The filled cells of ``INPUTS`` and ``OUTPUTS``, as written."""
    labels: dict[str, str]
    """The filled cells of any other columns."""
    folder: Path

    @property
    def key(self) -> str:
        """The same for the same cells, wherever the row is moved to."""
        cells = json.dumps([self.files, self.labels], sort_keys=True)
        return hashlib.blake2b(cells.encode(), digest_size=8).hexdigest()

    def path(self, column: str) -> Path | None:
        if column not in self.files:
            return None
        cell = os.path.expanduser(self.files[column])
        path = self.folder / cell
        if "\\" in cell and not os.path.lexists(path):  # Written on Windows.
            return self.folder / cell.replace("\\", "/")
        return path


def read_manifest(path: Path) -> Iterator[Row]:
    """Relative paths start at the manifest's folder."""
    folder = path.absolute().parent
    with naming("read", path):
        lines = _lines(path)
        head = list(islice(lines, _HEAD_LINES))
        delimiter, names, first = _layout(head)
        for line, cells in _table(chain(head, lines), delimiter):
            if line < first or not any(cells) or _is_comment(cells):
                continue
            if any(cells[len(names) :]):
                raise InputError(
                    f"line {line} has more cells than the {len(names)} columns: name every "
                    f"column in a header, and quote a path that holds {delimiter!r}"
                )
            if [_column(cell) for cell in cells[: len(names)]] == names:
                continue  # The header again, where manifests were joined.
            filled = {name: cell for name, cell in zip(names, cells, strict=False) if cell}
            files = {name: filled.pop(name) for name in (*INPUTS, *OUTPUTS) if name in filled}
            if any(re.search("[\n\0]", cell) for cell in files.values()):
                raise InputError(
                    f"line {line} has a path that runs over a line's end, or holds NUL"
                )
            yield Row(line, files, filled, folder)


def _lines(path: Path) -> Iterator[str]:
    if not path.is_file() and path.stat():
        raise InputError("it is a folder or a device, not a file")
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"PK\x03\x04" and path.suffix.lower() == ".xlsx":
        yield from _sheet_lines(path)
        return
    if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        raise InputError("it is a spreadsheet: save it as CSV or .xlsx")
    with path.open(encoding=_encoding(start), errors="surrogateescape") as text:
        try:
            for line in text:
                if re.search("[\udc80-\udcff]", line):
                    warnings.warn(
                        f"{path} is not UTF-8, so it was read as Windows-1252: if names look "
                        "wrong, save it as UTF-8",
                        stacklevel=1,
                    )
                    line = line.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
                yield line.lstrip("\ufeff").rstrip("\x1a")
        except UnicodeError as cause:
            raise InputError(f"it is cut off, or is not text: {cause}") from None


def _sheet_lines(path: Path) -> Iterator[str]:
    """The first sheet that names a point file."""
    module_of("xlsx")
    from zacreg.io.tables.workbooks import read_sheets

    with any_failure("it is cut off, damaged or not XLSX"):
        sheets = sorted(read_sheets(path.read_bytes()), key=lambda sheet: sheet.hidden)
    listing = [each for each in sheets if any(map(_names_a_file, each.lines()))] or sheets[:1]
    if len(listing) > 1:
        warnings.warn(f"{path}: took sheet {listing[0].name} alone", stacklevel=1)
    for row, _ in listing[0].uncalculated[:1]:
        raise InputError(f"line {row + 1} has a formula with no value: open it, and save it again")
    return listing[0].lines()


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Unmarked UTF-16 shows in the zero half of its first letter.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(start.find(0), "utf-8")


def _table(lines: Iterator[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line, and its cells."""
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    # Comments and Markdown's fences go first, so that a quote in one opens no cell.
    lines = ("\n" if re.match(r"\s*(#(\s|#|$)|```)", line) else line for line in lines)
    # An open quote would swallow the rest of the file, and then this last line too.
    reader = csv.reader(chain(lines, ["\n", _END]), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                raise csv.Error
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} opens a quote and leaves it open, or is not text") from None


def _layout(head: list[str]) -> tuple[str, list[str], int]:
    """The delimiter, the columns, and the first line of data. Titles may stand above a header."""
    for number, text in enumerate(head, 1):
        tables = {mark: split(text, mark) for mark in _DELIMITERS}
        for mark, cells in tables.items():
            names = [_column(cell) for cell in cells]
            if {"src", "dst"} <= set(names) and (mark != " " or set(names) <= {*INPUTS, *OUTPUTS}):
                names = [name or f"column_{place}" for place, name in enumerate(names, 1)]
                if repeated := [name for name in names if names.count(name) > 1]:
                    raise InputError(f"line {number} names the column {repeated[0]} twice")
                return mark, names, number + 1
        for mark, cells in tables.items():
            if sum(map(is_point_file, cells[:2])) == 2 and not _is_comment(cells):
                # An earlier line that names any point file is a bad pair, not a title.
                first = next(n for n, line in enumerate(head, 1) if _names_a_file(line))
                return mark, ["src", "dst"], first
    start = next((f": it starts {quoted(text)}" for text in head if text.strip()), ": it is empty")
    raise InputError(
        f"a manifest has a header with src and dst, or two point files on each line{start}"
    )


def _column(cell: str) -> str:
    word = cell.lower()
    return _SYNONYMS.get(word, word if word in (*INPUTS, *OUTPUTS) else cell)


def _is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith("#") and not re.match(r"#\d", cells[0])


def _names_a_file(line: str) -> bool:
    return any(map(is_point_file, re.split(f'[{_DELIMITERS}"\n]', line)))
