"""CSV that a spreadsheet opens without running any of it."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Iterable, Sequence

from zacreg.core.atomic import replacing

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@].", re.DOTALL)
_SIGNED_NUMBER = re.compile(r"\s*[+-]([\d.,]+(e[+-]?\d+)?|inf)\s*", re.IGNORECASE)


def inert(cell: object) -> object:
    """``cell``, behind an apostrophe if it is text that a spreadsheet would take for a formula.

    >>> inert("=1+2"), inert("-1.5")
    ("'=1+2", '-1.5')
    """
    text = os.fspath(cell) if isinstance(cell, os.PathLike) else cell
    if isinstance(text, str) and _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        return "'" + text
    return cell


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Iterable[object]]
) -> None:
    """Write a table in UTF-8, whole or not at all."""
    with (
        replacing(path, nameless=True) as scratch,
        scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
    ):
        writer = csv.writer(stream)
        writer.writerow(map(inert, header))
        writer.writerows(map(inert, row) for row in rows)
