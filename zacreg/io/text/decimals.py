"""Whether a table's decimal mark is the point or the comma, judged by all of its rows."""

from __future__ import annotations

import numpy as np

from zacreg.errors import InputError
from zacreg.io.cells import COMMA, COMMA_OR_THOUSANDS, GROUPED, POINT, POINT_OR_THOUSANDS
from zacreg.io.lines import quoted
from zacreg.io.notes import warn
from zacreg.io.text.scan import Scan

SURE = {".": POINT, ",": COMMA}
UNSURE = {".": POINT_OR_THOUSANDS, ",": COMMA_OR_THOUSANDS}
OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}


def first_cell(scan: Scan, places: list[int], bits: int) -> tuple[int, str]:
    """The row and the text of the first cell in these columns that has one of ``bits``."""
    found = scan.bits[:, places] & bits
    row, place = np.unravel_index((found != 0).argmax(), found.shape)
    return int(row), quoted(scan.cells(int(row))[places[place]])


def decimal_mark(scan: Scan, seen: list[int], places: list[int], setting: str | None) -> str:
    """The mark of the coordinates, whose bits are among ``seen``. Labels may have another."""
    own, anywhere = (int(np.bitwise_or.reduce(x)) for x in ([seen[p] for p in places], seen))
    sure = [mark for mark in SURE if own & SURE[mark]]
    unsure = [mark for mark in UNSURE if own & UNSURE[mark]]
    if setting is not None:
        if setting not in _NAMES.values():
            raise InputError(f"decimal must be point or comma, not {setting!r}")
        mark = "." if setting == "point" else ","
    elif sure:
        mark = sure[0]
        if len(sure) > 1:
            mark = max(sure, key=lambda m: np.count_nonzero(scan.bits[:, places] & SURE[m]))
    elif len(unsure) > 1:
        cells = " and ".join(first_cell(scan, places, bits)[1] for bits in UNSURE.values())
        raise InputError(f"{cells} leave its decimal mark open: {_cure('.')} or decimal=comma")
    else:
        mark = unsure[0] if unsure else "," if anywhere & (POINT | COMMA) == COMMA else "."
    other = OTHER[mark]
    if other in sure:
        row, cell = first_cell(scan, places, SURE[other])
        raise scan.error(row, f"holds {cell}, which has another decimal mark than the rest")
    if setting is None and other in unsure and not own & GROUPED:
        cell = first_cell(scan, places, UNSURE[other])[1]
        warn(f"took the {_NAMES[other]} in {cell} for a thousands separator: if so, {_cure(mark)}")
    # Points group thousands only where commas are decimal marks, and then commas part no cells.
    usual = mark == "." and scan.layout.delimiter != ";" and not anywhere & COMMA
    if setting is None and unsure and not (sure or usual or anywhere & SURE[mark]):
        cell = first_cell(scan, places, UNSURE[mark])[1]
        warn(
            f"took the {_NAMES[mark]} in {cell} for a decimal mark: "
            f"if it parts thousands, {_cure(other)}"
        )
    return mark


def _cure(mark: str) -> str:
    return f"give --columns decimal={_NAMES[mark]}"


def restore_thousands(scan: Scan, seen: list[int], mark: str) -> None:
    """Mend the values in which the other mark was taken for the decimal one."""
    for place, bits in enumerate(seen):
        if bits & (grouped := UNSURE[OTHER[mark]]):
            rows = scan.bits[:, place] == grouped
            scan.values[rows, place] = np.rint(1000 * scan.values[rows, place])
