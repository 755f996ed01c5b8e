"""Tables of text: CSV, TSV, TXT, XYZ and PTS."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import padded
from zacreg.errors import InputError
from zacreg.io import cells
from zacreg.io.cloud import COLOURS, Cloud, distinct_names, header_words, is_number
from zacreg.io.columns import Columns, coordinate_columns, guessed_names
from zacreg.io.layout import (
    COMMENT,
    SAMPLE,
    Layout,
    count_in,
    decimal_mark,
    find_layout,
    is_blank,
    joined_quotes,
    split,
)
from zacreg.io.lines import Lines, quoted, read_lines, text_rows
from zacreg.io.spreadsheet import inert

_XYZ_FIRST = (".xyz", ".xyzn", ".xyzrgb", ".pts", ".asc")
_TOTAL = re.compile(r"((grand )?totals?|summe|sum|mean|average):?", re.IGNORECASE)


def read(path: Path, columns: Columns) -> Cloud:
    texts, encoding = read_lines(path)
    lines = Lines.filled(["" if is_blank(line) else line for line in joined_quotes(texts)])
    if not len(lines):
        raise InputError("it holds only blank lines")
    layout, body = find_layout(lines)
    layout.encoding = encoding
    rows = _data_rows(body, layout)
    _refuse_totals(rows, layout)
    sample = _sample(rows, layout)
    table = {f"column_{place + 1}": _guess(column, layout) for place, column in enumerate(sample)}
    places = coordinate_columns(layout.header, table, columns, path.suffix.lower() in _XYZ_FIRST)
    # Labels such as 1.10 may differ from the coordinates in their decimal mark.
    coordinates = [cell for place in places for cell in sample[place]]
    layout.decimal, doubt = decimal_mark(coordinates, layout.delimiter)
    if doubt:
        layout.doubts.append(f"took the comma in {doubt!r} for a decimal mark")
    kinds = [cells.typed(column, layout.decimal).dtype for column in sample]
    values = _plain_columns(rows, layout, kinds, places) or _columns(rows, layout, kinds, places)
    if layout.header:
        names = [name or f"column_{place + 1}" for place, name in enumerate(layout.header)]
    else:
        names = guessed_names(values, places, path.suffix.lower() == ".pts")
        # pandas numbers unnamed columns, and some programs start with the table's shape.
        headers = [*map(str, range(len(values)))], [str(len(rows) - 1), str(len(values))]
        if split(rows.texts[0], layout.delimiter) in headers and "." in rows.texts[-1]:
            layout.doubts.append(f"took line {rows.numbers[0]} for a point; it may be a header")
    for doubt in layout.doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=4)
    names = distinct_names(names)
    axes = tuple(names[place] for place in places)
    return Cloud.of_columns(dict(zip(names, values, strict=True)), axes, native=layout)


def _data_rows(body: Lines, layout: Layout) -> Lines:
    """The lines that are neither comments nor counts, once the counts are found to be right."""
    width = max(len(split(line, layout.delimiter)) for line in body.texts[:2])
    first = next((line for line in body.texts if not COMMENT.match(line)), "")
    labelled = not any(map(cells.spells_number, split(first, layout.delimiter)[:1]))
    layout.counted = count_in(body.texts[0]) is not None
    kept: list[int] = []
    counts: list[tuple[int, int, int]] = []
    for place, line in enumerate(body.texts):
        if COMMENT.match(line):
            # Where rows start with a label, one such as #12 or #ff0000 starts no comment.
            row = split(line, layout.delimiter)
            numbers = sum(map(cells.spells_number, row))
            if not (labelled and re.match(r"#\w", line) and len(row) == width and numbers >= 2):
                continue
            if first and not layout.doubts:
                layout.doubts.append(f"took line {body.numbers[place]} for a point, not a comment")
        elif layout.counted and (count := count_in(line)) is not None:
            counts.append((place, count, len(kept)))  # A PTS file has one for each scan.
            continue
        kept.append(place)
    ends = [start for _, _, start in counts[1:]] + [len(kept)]
    for (place, count, start), end in zip(counts, ends, strict=False):
        if count != end - start:
            raise InputError(
                f"line {body.numbers[place]} announces {count:,} points and {end - start:,} "
                "follow: the file is cut off, or the count is wrong"
            )
    return Lines([body.texts[place] for place in kept], [body.numbers[place] for place in kept])


def _refuse_totals(rows: Lines, layout: Layout) -> None:
    """A spreadsheet's closing row of sums would pass for a point."""
    first, last = (split(rows.texts[row], layout.delimiter) for row in (0, -1))
    if any(map(_TOTAL.fullmatch, last)) and not any(map(_TOTAL.fullmatch, first)):
        raise rows.error(-1, "looks like a row of totals, so delete it or relabel it")


def _sample(rows: Lines, layout: Layout) -> list[Sequence[str]]:
    """The first rows, as columns. A header that lacks only an index column gains one."""
    table = [split(line, layout.delimiter) for line in rows.texts[:SAMPLE]]
    width = Counter(map(len, table)).most_common(1)[0][0]
    columns: list[Sequence[str]] = list(zip_longest(*table, fillvalue=""))
    if layout.header is None:
        labels_last = not any(map(cells.spells_number, columns[-1]))
        return columns if labels_last else columns[:width]
    numbered = list(columns[0]) == [str(row + 1) for row in range(len(table))]
    if len(layout.header) == width - 1 and numbered and any(columns[-1]):
        layout.header.insert(0, "")  # As R writes tables.
    while not layout.header[-1] and len(layout.header) > len(columns):
        layout.header.pop()
    return (columns + [[""] * len(table)] * len(layout.header))[: len(layout.header)]


def _guess(column: Sequence[str], layout: Layout) -> NDArray[Any]:
    """A column's values, less the odd damaged cell, which is reported later with its line."""
    numbers = [cell for cell in column if cells.spells_number(cell)]
    if len(numbers) < max(1, sum(not cells.is_hole(cell) for cell in column) / 2):
        return np.array(column, object)
    decimal, _ = decimal_mark(numbers, layout.delimiter)
    values = np.array(
        [cells.number(cell, decimal) for cell in numbers if cells.spells_number(cell, decimal)]
    )
    return cells.whole_if_possible(values) if all(map(cells.is_whole, numbers)) else values


def _plain_columns(
    rows: Lines, layout: Layout, kinds: list[np.dtype[Any]], places: list[int]
) -> list[NDArray[Any]]:
    """The quick way, for full rows of plainly written numbers. Anything else gives no columns."""
    numeric = [kind.kind != "O" or place in places for place, kind in enumerate(kinds)]
    texts = rows.texts
    if layout.decimal == ",":
        if layout.delimiter == "," or not all(numeric) or any("." in line for line in texts):
            return []
        texts = [line.replace(",", ".") for line in texts]
    row_type = np.dtype([("", float if is_numeric else object) for is_numeric in numeric])
    delimiter = layout.delimiter.strip(" ") or None
    try:
        table = np.loadtxt(texts, row_type, None, delimiter, quotechar='"', ndmin=1)
    except ValueError:
        return []
    columns = [table[name] for name in row_type.names or ()]
    return [
        cells.whole_if_possible(column) if kind.kind == "i" else column
        for column, kind in zip(columns, kinds, strict=True)
    ] * (len(table) == len(rows))


def _columns(
    rows: Lines, layout: Layout, kinds: list[np.dtype[Any]], places: list[int]
) -> list[NDArray[Any]]:
    """Cell by cell. A row may lack labels at its end, but never a number."""
    width = len(kinds)
    needed = 1 + max(*places, *(place for place, kind in enumerate(kinds) if kind.kind != "O"))
    table = []
    points = np.empty((len(rows), len(places)))
    for row, line in enumerate(rows.texts):
        found = split(line, layout.delimiter)
        if layout.delimiter == " " and needed < width < len(found):
            found[width - 1 :] = [" ".join(found[width - 1 :])]
        if len(found) < needed or any(found[width:]):
            raise rows.error(row, f"has {len(found)} values where the table has {width} columns")
        for axis, place in enumerate(places):
            try:
                points[row, axis] = cells.number(found[place], layout.decimal)
            except ValueError:
                mixed = cells.spells_number(found[place])
                problem = "has another decimal mark than the rest" if mixed else "is not a number"
                raise rows.error(row, f"holds {quoted(found[place])}, which {problem}") from None
        table.append(found[:width] + [""] * (width - len(found)))
    return [
        points[:, places.index(place)] if place in places else cells.typed(column, layout.decimal)
        for place, column in enumerate(zip(*table, strict=True))
    ]


def write(cloud: Cloud, path: Path) -> Iterable[str]:
    layout = cloud.native
    if layout is None:
        cloud, layout = _arranged(cloud, path.suffix)
    table = cloud.columns(cloud.points)
    texts = [not is_number(values) for values in table.values()]
    plain = layout.decimal == "." and not any(texts)
    words = [*table, *(cell for v in table.values() if not is_number(v) for cell in v)]
    # Excel takes UTF-8 for the local code page unless it is marked.
    marked = layout.encoding == "utf-8" and not all(str(word).isascii() for word in words)
    errors = "surrogateescape" if layout.encoding == "cp1252" else "backslashreplace"
    with path.open("w", -1, "utf-8-sig" if marked else layout.encoding, errors, "") as stream:
        if layout.counted:
            stream.write(f"{len(cloud.points)}\n")
        if layout.header:
            names = layout.delimiter.join(_cell(name, True, layout) for name in layout.header)
            stream.write(f"{layout.header_mark.replace('#', '# ')}{names}\n")
        columns = [v.astype(np.uint8) if v.dtype == bool else v for v in table.values()]
        for row in text_rows(columns):
            spelled = row if plain else map(_cell, row, texts, [layout] * len(row))
            stream.write(layout.delimiter.join(spelled) + "\n")
    return table


def _arranged(cloud: Cloud, suffix: str) -> tuple[Cloud, Layout]:
    """The usual layout for an extension."""
    names = list(cloud.columns(cloud.points))
    if suffix in (".csv", ".tsv"):
        return cloud, Layout("," if suffix == ".csv" else "\t", header=names)
    if suffix != ".pts":
        header = header_words(names) if cloud.fields else None
        return cloud, Layout(" ", header=header, header_mark="#")
    fields = {}
    colours = cloud.colours()
    if colours is not None or "intensity" in cloud.fields:
        fields["intensity"] = cloud.fields.get("intensity", np.zeros(len(cloud.points), int))
    if colours is not None:
        fields |= dict(zip(COLOURS, colours.T, strict=True))
    return replace(cloud, points=padded(cloud.points), fields=fields), Layout(" ", counted=True)


def _cell(value: str, is_text: bool, layout: Layout) -> str:
    value = str(inert(value)) if is_text else value.replace(".", layout.decimal)
    unsafe = re.search(f'["\n\r{re.escape(layout.delimiter)}]', value) or COMMENT.match(value)
    if unsafe or (layout.delimiter == " " and not value):
        return '"' + value.replace('"', '""') + '"'
    return value
