"""Working out how a text table is laid out: its delimiter, titles, header and decimal mark."""

from __future__ import annotations

import csv
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

from zacreg.errors import InputError
from zacreg.io.cells import is_hole, is_whole, spells_number
from zacreg.io.columns import UNITS, names_coordinates
from zacreg.io.lines import Lines, quoted

SAMPLE = 300
"""The lines that a layout is judged by. Every later line is then held to it."""

# A spreadsheet's error values, such as #N/A and #DIV/0!, start no comment.
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]([,;\t]|$))|//|%)+")
_LONGEST_TITLE = 30
_BLANK = re.compile(r'[\s,;|"]*')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_UNIT = re.compile(r"\s+(?=\([^()]*\)|\[[^\[\]]*\])")


@dataclass
class Layout:
    delimiter: str
    """A space stands for any run of spaces and tabs."""
    decimal: str = "."
    header: list[str] | None = None
    header_mark: str = ""
    """The comment mark in front of the header."""
    encoding: str = "utf-8"
    counted: bool = False
    """Whether a line with the number of points comes first."""
    doubts: list[str] = field(default_factory=list)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.partition(" # ")[0] if line.lstrip()[:1] != "#" else line
        if '"' not in line:
            return line.split()
        return [bare or inner.replace('""', '"') for inner, bare in _WORD.findall(line)]
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def is_blank(line: str) -> bool:
    return bool(_BLANK.fullmatch(line))


def count_in(line: str) -> int | None:
    """The whole number on a line that holds nothing else."""
    found = re.fullmatch(r'\s*"?(\d{1,18})"?[\s,;]*', line)
    return int(found[1]) if found else None


def _numbers(cells: list[str]) -> int:
    return sum(map(spells_number, cells))


def _values(cells: list[str]) -> int:
    return sum(spells_number(cell) or bool(cell and is_hole(cell)) for cell in cells)


def _delimiter(lines: list[str]) -> str:
    """The delimiter that makes rows of numbers of the most lines."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = [split(line, delimiter) for line in lines]
        rows = [row for row in rows if _values(row) >= 2]
        clean = [row for row in rows if _values(row) == sum(map(bool, row))]
        # Tabs that only line columns up leave a varying number of empty cells.
        padded = any("" in row for row in clean) and len(set(map(len, clean))) > 1
        return (0, 0) if delimiter == "\t" and padded else (len(rows), len(clean))

    scores = {delimiter: score(delimiter) for delimiter in ";\t|, "}
    most = max(rows for rows, _ in scores.values())
    able = [delimiter for delimiter, (rows, _) in scores.items() if 2 * rows > most]
    if not able:
        return " "
    if able[0] != " " and scores[" "][1] > 2 * scores[able[0]][1]:
        return " "
    return able[0]


def _first_row(lines: Lines, layout: Layout) -> int:
    """The first line of data. A line that may be damaged data counts, so that it is reported."""
    rows = [split(line, layout.delimiter) for line in lines.texts]
    places = [place for place, line in enumerate(lines.texts) if not COMMENT.match(line)]
    shapes = Counter((len(rows[place]), _values(rows[place])) for place in places)
    if not any(values >= 2 for _, values in shapes):
        places = list(range(len(rows)))  # Every row may start with a label such as #12.
        shapes = Counter((len(row), _values(row)) for row in rows)
    common = [shape for shape, _ in shapes.most_common() if shape[1] >= 2]
    if not common:
        raise lines.error(len(rows) - 1, "and all above it hold no row of two or more numbers")
    width, values = common[0]
    for place in places:
        row, found = rows[place], _values(rows[place])
        if not found or count_in(lines.texts[place]) is not None or _numbers_columns(row):
            continue
        below = rows[place + 1 : place + _LONGEST_TITLE]
        if len(row) != width and any(not _numbers(r) and names_coordinates(r) for r in below):
            continue
        if found == sum(map(bool, row)):
            return place
        fraction = any(spells_number(cell) and not is_whole(cell) for cell in row)
        worded = layout.delimiter == " " and not spells_number(row[0])
        if found >= values and (len(row) == width or fraction):
            return place
        if len(row) == width and (2 * found > values or (fraction and not worded)):
            return place
        if len(row) == width and 2 * found == values and _numbers(row):
            line = quoted(lines.texts[place])
            layout.doubts.append(f"took line {lines.numbers[place]} for a title: {line}")
    raise lines.error(0, "starts a table whose rows are not coordinates")


def _numbers_columns(row: list[str]) -> bool:
    """The header that pandas writes for unnamed columns: ,0,1,2."""
    return len(row) > 2 and row == ["", *map(str, range(len(row) - 1))]


def _find_header(above: Lines, width: int, layout: Layout) -> int:
    """Set the header, and return how many of the lines ``above`` the data lead up to it."""
    fallback = None
    for place in reversed(range(len(above))):
        line = above.texts[place]
        mark = COMMENT.match(line)
        for delimiter in dict.fromkeys(layout.delimiter + (", " if mark else "")):
            text = line[mark.end() :] if mark else line
            names = split(_UNIT.sub("", text) if delimiter == " " else text, delimiter)
            if mark and len(names) == width + 1 and layout.delimiter != " " and not names[0]:
                names[0], mark = mark[0].strip(), None  # A first column that is called #.
            elif mark and len(names) == width + 1 and names[0].endswith(":"):
                names = names[1:]
            fitting = len(names) == width or not (mark or delimiter == " ")
            if fitting and names_coordinates(names):
                layout.header, layout.header_mark = names, mark[0].strip() if mark else ""
                return place + 1
        names = split(line, layout.delimiter)
        full = len(names) == width and all(names[1:]) and not _numbers(names[:1])
        if not fallback and not mark and full and not _is_units(names):
            fallback = names
    layout.header = fallback
    return len(above)


def _is_units(cells: list[str]) -> bool:
    words = [cell.strip("()[]").lower() for cell in cells]
    return not _numbers(cells) and sum(word in UNITS for word in words) >= 2


def decimal_mark(cells: list[str], delimiter: str) -> tuple[str, str]:
    """The mark that makes numbers of the most ``cells``, and a cell that leaves it in doubt."""
    points, commas = (sum(spells_number(cell, mark) for cell in cells) for mark in ".,")
    either = next((cell for cell in cells if "," in cell and spells_number(cell)), "")
    if points != commas or not either:
        return "," if commas > points else ".", ""
    return ",", "" if delimiter == ";" else either


def find_layout(lines: Lines) -> tuple[Layout, Lines]:
    """The layout, and the lines from the first count or row of data on."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines.texts[0], re.IGNORECASE)
    notes = next((i for i, line in enumerate(lines.texts) if not COMMENT.match(line)), 0)
    head = lines[: notes + SAMPLE]
    unmarked = [line for line in head.texts if not COMMENT.match(line)]
    judged = unmarked if len(unmarked) > 1 else list(head.texts)
    layout = Layout(declared[1] if declared else _delimiter(judged))
    start = _first_row(head, layout)
    rows = [line for line in head.texts[start:] if not COMMENT.match(line)] or head.texts[start:]
    width = Counter(len(split(line, layout.delimiter)) for line in rows).most_common(1)[0][0]
    # Below a header, whatever is neither a comment nor a row of units has to be data.
    for place in range(_find_header(head[:start], width, layout), start):
        cells = split(head.texts[place], layout.delimiter)
        ruler = not any(char.isalnum() for char in head.texts[place])
        if not (ruler or _is_units(cells) or COMMENT.match(head.texts[place])):
            start = place
            break
    counts = [place for place in range(start) if count_in(head.texts[place]) is not None]
    if not counts:
        return layout, lines[start:]
    texts, numbers = lines.texts[start:], lines.numbers[start:]
    return layout, Lines([head.texts[counts[-1]], *texts], [head.numbers[counts[-1]], *numbers])


def joined_quotes(lines: list[str]) -> list[str]:
    """Join cells that are quoted across line ends. Blanks keep the later lines' numbers."""
    opened = re.compile(r'(^|[,;\t])"([^"]|"")*$')
    joined = list(lines)
    for place, line in enumerate(joined):
        if line.count('"') % 2 and opened.search(line) and not COMMENT.match(line):
            ends = (end for end in range(place + 1, len(lines)) if lines[end].count('"') % 2)
            end = next(ends, None)
            if end is None or not re.match(r'([^"]|"")*"([,;\t]|$)', lines[end]):
                raise InputError(f"line {place + 1} opens a quote and leaves it open")
            joined[place : end + 1] = ["\n".join(lines[place : end + 1])] + [""] * (end - place)
    return joined
