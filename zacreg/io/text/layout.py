"""Working out how a text table is laid out: its delimiter, titles, header and width."""

from __future__ import annotations

import csv
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

from zacreg.io.cells import is_hole, is_whole, spells_number
from zacreg.io.columns.headers import UNITS, names_coordinates
from zacreg.io.lines import Lines, quoted

SAMPLE = 300
"""The lines that a layout is judged by. Every later line is then held to it."""

# A spreadsheet's error values, such as #N/A and #DIV/0!, start no comment.
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]([,;\t]|$))|//|%)+")
_DELIMITERS = ";\t|, "
_LONGEST_TITLE = 30
_BLANK = re.compile(r'[\s,;|"]*')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_UNIT = re.compile(r"\s+(?=\([^()]*\)|\[[^\[\]]*\])")


@dataclass
class Layout:
    delimiter: str
    """A space stands for any run of spaces and tabs."""
    width: int = 0
    header: list[str] | None = None
    aliases: list[list[str]] = field(default_factory=list)
    """Further rows of names, below the header."""
    last_comment: list[str] | None = None
    """The comment above the data, if it has a word for each column. It may be prose."""
    first_line: int = 1
    """Where the data starts."""
    count_line: int = 0
    """The line above the data that gives the number of points, if there is one."""
    open_ended: bool = False
    """Whether the last column is all that is left of each line."""
    braced: bool = False
    """Whether the data stands between lines with { and }, as in the 300-W landmark files."""
    labelled: bool = False
    """Whether rows start with a label."""
    all_marked: bool = False
    """Whether every row starts as a comment would."""
    doubts: list[str] = field(default_factory=list)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.removesuffix(remark_in(line))
        if '"' not in line:
            return line.split()
        return [bare or inner.replace('""', '"') for inner, bare in _WORD.findall(line)]
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def remark_in(line: str) -> str:
    """The comment that follows the values on a line that spaces part."""
    values, mark, remark = line.partition(" # ")
    in_quotes = values.count('"') % 2
    return "" if in_quotes or line.lstrip()[:1] == "#" else mark + remark


def is_blank(line: str) -> bool:
    return bool(_BLANK.fullmatch(line))


def count_in(line: str) -> int | None:
    """The number of points, on a line that holds nothing else."""
    found = re.fullmatch(r'\s*(?:n_points:\s*)?"?(\d{1,18})"?[\s,;]*', line)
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

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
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
    opening = next((place for place in places if lines.texts[place].strip() == "{"), -1)
    layout.braced = opening >= 0
    places = [place for place in places if place > opening]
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
    """Set the header, and return how many of the lines ``above`` the data lead up to its end."""
    fallback = None
    for place in reversed(range(len(above))):
        if names := _names(above.texts[place], width, layout):
            rows = [names]
            for line in reversed(above.texts[:place]):  # TrackMate names each column three times.
                higher = split(line, layout.delimiter)
                if COMMENT.match(line) or len(higher) != len(names) or not all(higher[1:]):
                    break
                if not names_coordinates(higher):
                    break
                rows.insert(0, higher)
            layout.header, *layout.aliases = rows
            return place + 1
        names = split(above.texts[place], layout.delimiter)
        full = len(names) == width and all(names[1:]) and not _numbers(names[:1])
        if full and not (fallback or COMMENT.match(above.texts[place]) or layout.braced):
            fallback = None if _is_units(names) else names
    layout.header = fallback
    if above.texts and (mark := COMMENT.match(above.texts[-1])):
        words = re.findall(r"[^\s,;]+", above.texts[-1][mark.end() :])
        layout.last_comment = words if len(words) == width else None
    return len(above)


def _names(line: str, width: int, layout: Layout) -> list[str] | None:
    """The columns' names, if this line has them and they tell the coordinates."""
    mark = COMMENT.match(line)
    text = re.sub(r"^\s*columns\s*=", "", line[mark.end() :]) if mark else line
    for delimiter in dict.fromkeys(layout.delimiter + (", " if mark else "")):
        names = split(_UNIT.sub("", text) if delimiter == " " else text, delimiter)
        if mark and len(names) == width and layout.delimiter != " " and not names[0]:
            names[0] = mark[0].strip()  # A first column that is called #.
        elif mark and len(names) == width + 1 and names[0].endswith(":"):
            names = names[1:]
        # COLMAP ends each row with a list, and marks its name with [].
        listed = next((place for place, name in enumerate(names) if "[]" in name), width + 1)
        if 2 <= listed <= width and names_coordinates(names[:listed]):
            layout.open_ended = True
            return [*names[:listed], names[listed].partition("[]")[0]]
        declared = mark is not None and text != line[mark.end() :] and len(names) <= width
        fitting = len(names) == width or declared or not (mark or delimiter == " ")
        if fitting and names_coordinates(names):
            return names + [""] * (width - len(names)) * declared
    return None


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    bracketed = all(cell[0] in "([" for cell in filled)
    known = sum(cell.strip("()[]").lower() in UNITS for cell in filled)
    return not _numbers(cells) and (len(filled) if bracketed else known) >= 2


def _set_width(rows: list[list[str]], width: int, layout: Layout) -> None:
    """``width`` is the commonest. A header that lacks only an index column gains one."""
    header, longest = layout.header, max(map(len, rows))
    lengths = {len(row) for row in rows if row[-1]}
    last = [row[-1] for row in rows if len(row) == longest]
    if header:
        numbered = [row[0] for row in rows] == [str(row + 1) for row in range(len(rows))]
        if len(header) == width - 1 and numbered and any(last) and not layout.open_ended:
            header.insert(0, "")  # As R writes tables.
        while not header[-1] and len(header) > longest:
            header.pop()
        layout.width = len(header)
    elif len(lengths) > 2 and min(lengths) > 3 and _numbers(last) == len(last):
        layout.width, layout.open_ended = min(lengths) + 1, True
        layout.doubts.append(
            f"its rows vary in length: read the first {min(lengths)} values of each"
        )
    else:
        layout.width = width if _numbers(last) else longest
    ends = [row[layout.width - 1] for row in rows if len(row) >= layout.width]
    # Spaces cannot tell a label of several words from several labels.
    layout.open_ended |= layout.delimiter == " " and not _values(ends) and layout.width > 2


def find_layout(head: Lines, delimiter: str = "") -> Layout:
    """The layout that a table's first lines show."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head.texts[0], re.IGNORECASE)
    unmarked = [line for line in head.texts if not COMMENT.match(line)]
    judged = unmarked if len(unmarked) > 1 or _is_row(unmarked) else list(head.texts)
    layout = Layout(delimiter or (declared[1] if declared else _delimiter(judged)))
    start = _first_row(head, layout)
    data = [line for line in head.texts[start:] if not COMMENT.match(line)]
    layout.all_marked = not data
    rows = [split(line, layout.delimiter) for line in data or head.texts[start:]]
    rows = [row for row in rows if len(row) > 1] or rows
    width = Counter(map(len, rows)).most_common(1)[0][0]
    layout.labelled = not _numbers(rows[0][:1])
    # Below a header, whatever is neither a comment nor a row of units has to be data.
    for place in range(_find_header(head[:start], width, layout), start):
        line = head.texts[place]
        ruler = not any(char.isalnum() for char in line)
        aside = ruler or COMMENT.match(line) or count_in(line) is not None
        if not (aside or _is_units(split(line, layout.delimiter))):
            start = place
            break
    _set_width(rows, width, layout)
    layout.first_line = head.numbers[start]
    counts = [head.numbers[p] for p in range(start) if count_in(head.texts[p]) is not None]
    layout.count_line = max(counts, default=0)
    return layout


def _is_row(lines: list[str]) -> bool:
    return any(_values(split(line, mark)) >= 2 for line in lines for mark in _DELIMITERS)
