"""Cells of text as numbers, however a spreadsheet spelled them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_HOLE = re.compile(r"|[+-]?(nan|inf|infinity)|na|#?n/a|null|none|-nan\(ind\)", re.IGNORECASE)
_WHOLE = re.compile(r"[+-]?\d+")
_LABEL_LIKE = re.compile(r"0\d+|\d{16,}")  # As numbers, these would lose digits.
_GAPS = " '’\u00a0\u202f\u2009"  # noqa: RUF001
_SPELLED = {
    decimal: re.compile(
        rf"[+\-−]?((\d+|[1-9]\d{{0,2}}([{other}{_GAPS}]\d{{3}})+)([{decimal}]\d*)?|[{decimal}]\d+)"
        r"([eE][+-]?\d+)?"
    )
    for decimal, other in (".,", ",.")
}
_TO_PLAIN = {
    decimal: str.maketrans({decimal: ".", "−": "-"} | dict.fromkeys(other + _GAPS, ""))
    for decimal, other in (".,", ",.")
}


def is_hole(cell: str) -> bool:
    return bool(_HOLE.fullmatch(cell))


def is_whole(cell: str) -> bool:
    return bool(_WHOLE.fullmatch(cell))


def spells_number(cell: str, decimal: str = "") -> bool:
    """Whether ``cell`` is a number with this decimal mark or, by default, with either."""
    return any(_SPELLED[mark].fullmatch(cell) for mark in decimal or ".,")


def number(cell: str, decimal: str) -> float:
    if _SPELLED[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PLAIN[decimal]))
    if is_hole(cell):
        return float(cell) if "inf" in cell.lower() else np.nan
    raise ValueError(cell)


def typed(cells: Sequence[str], decimal: str) -> NDArray[Any]:
    """A column as whole numbers, as floats or, where either would change it, as text."""
    if any(cells) and not any(map(_LABEL_LIKE.fullmatch, cells)):
        try:
            values = np.array([number(cell, decimal) for cell in cells])
            return whole_if_possible(values) if all(map(is_whole, cells)) else values
        except ValueError:
            pass
    return np.array(cells, object)


def whole_if_possible(values: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    return whole if (whole == values).all() else values
