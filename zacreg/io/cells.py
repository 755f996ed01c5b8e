"""Cells of text as numbers, however a spreadsheet or a compiler spelled them."""

from __future__ import annotations

import math
import re

# What a cell's spelling shows, as bits. A hole, or a number such as 1e5, shows nothing.
WHOLE = 1
PADDED = 2  # As in 007: a number that is likelier to be a label.
POINT, COMMA = 4, 8  # Its decimal mark.
POINT_OR_THOUSANDS, COMMA_OR_THOUSANDS = 16, 32  # As in 1.234 and 1,234.
GROUPED = 64  # It has thousands separators for certain.
TEXT = 128

HOLE_WORDS = ("nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "-nan(ind)", "nan(ind)")
_HOLE = re.compile(
    r"|na|#?n/a|null|none|<na>|[+-]?(inf|infinity|∞|[qs]?nan[qs]?(\(\w*\))?"
    r"|1[.,]#(qnan|snan|ind|inf|q[no]|i[no]|[rj$])0*(e[+-]0+)?)",  # Microsoft's C library.
    re.IGNORECASE,
)
_WHOLE = re.compile(r"[+-]?\d+")
_PLAIN = re.compile(r"[+-]?(0|[1-9]\d{3,}|[1-9]\d{0,2}(?!\.\d{3}$))\.\d+")
_EITHER = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")
_GAPS = " '’\u00a0\u202f\u2009"  # noqa: RUF001
_SPELLED = {
    decimal: re.compile(
        rf"[+\-−]?((\d+|[1-9]\d{{0,2}}([{other}{_GAPS}]\d{{3}})+)([{decimal}]\d*)?|[{decimal}]\d+)"
        r"([eE][+-]?\d+|[dD][+-]\d+)?"  # Fortran writes D for E.
    )
    for decimal, other in (".,", ",.")
}
_TO_PLAIN = {
    decimal: str.maketrans(
        {decimal: ".", "−": "-", "d": "e", "D": "e"} | dict.fromkeys(other + _GAPS, "")
    )
    for decimal, other in (".,", ",.")
}


def is_hole(cell: str) -> bool:
    return bool(_HOLE.fullmatch(cell))


def is_whole(cell: str) -> bool:
    return bool(_WHOLE.fullmatch(cell))


def spells_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _SPELLED.values())


def parse(cell: str) -> tuple[float, int]:
    """The cell's number, or NaN, and its bits. A mark that may part thousands counts as decimal."""
    if _PLAIN.fullmatch(cell):
        return float(cell), POINT
    if _WHOLE.fullmatch(cell):
        return float(cell), WHOLE | PADDED * (cell[0] == "0" and len(cell) > 1)
    if _EITHER.fullmatch(cell):
        mark = cell[-4]
        return float(plain(cell, mark)), POINT_OR_THOUSANDS if mark == "." else COMMA_OR_THOUSANDS
    marks = [mark for mark, pattern in _SPELLED.items() if pattern.fullmatch(cell)]
    if not marks:
        if is_hole(cell) and re.search("inf|∞", cell.lower()):
            return -math.inf if cell[0] == "-" else math.inf, 0
        return math.nan, 0 if is_hole(cell) else TEXT
    mark = next((mark for mark in marks if mark in cell), marks[0])
    bits = (POINT if mark == "." else COMMA) if re.search("[.,]", cell) else 0
    return float(plain(cell, mark)), bits | GROUPED * (("," if mark == "." else ".") in cell)


def plain(cell: str, decimal: str) -> str:
    """A number with this decimal mark, as Python spells it."""
    return cell.translate(_TO_PLAIN[decimal])
