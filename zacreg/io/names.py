"""The names of a file's points, and the pairs that two such files share."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from zacreg.core.arrays import Ints
from zacreg.errors import InputError
from zacreg.io.cloud import Cloud
from zacreg.io.fields import bare_name, is_number, whole_if_possible
from zacreg.io.notes import listed

# In order of preference: 3D Slicer has both a label and an id, and only the label is the user's.
_HEADS = (
    r"(point|pt|station|target|landmark|marker|gcp)?name",
    r"label",
    r"(point|pt|station|target|landmark|marker|gcp)(id|no|nr|num|number)?|id|no|nr|number",
)


def name_column(cloud: Cloud, asked: str | None) -> str | None:
    """The field that was ``asked`` for; else one that is headed as names are, or that leads a
    table with no header."""
    fields = [name for name, values in cloud.fields.items() if values.ndim == 1]
    if asked is not None:
        wanted = bare_name(asked), f"column{asked}"
        if found := [name for name in fields if bare_name(name) in wanted]:
            return found[0]
        held = listed(fields) if fields else "only coordinates"
        raise InputError(f"it has no column {asked!r}: it holds {held}")
    headed = (name for head in _HEADS for name in fields if re.fullmatch(head, bare_name(name)))
    leading = [name for name in cloud.order[:1] if name in fields]
    leading = [name for name in leading if name == "column_1" or not is_number(cloud.fields[name])]
    return next(headed, leading[0] if leading else None)


def names_in(cloud: Cloud, column: str) -> list[str]:
    """As the file spells them: 1.10 is not 1.1."""
    values = cloud.fields[column]
    if spelling := cloud.spelling(values):
        return [cell.strip() for cell in spelling.cells(".")]
    values = whole_if_possible(values) if values.dtype.kind == "f" else values
    return ["" if x is None or x != x else str(x).strip() for x in values.tolist()]


def keys_of(names: Sequence[str]) -> list[str]:
    """Neither case, nor how an accent is stored, nor leading zeros tell names apart."""
    return [
        re.sub(r"^0+(?=\d+$)", "", unicodedata.normalize("NFC", name).casefold()) for name in names
    ]


def rows_by_name(names: Sequence[str]) -> dict[str, int]:
    """The row of each key. A point without a name has no partner."""
    keys = keys_of(names)
    counts = Counter(filter(None, keys))
    if repeated := [name for name, key in zip(names, keys, strict=True) if counts[key] > 1]:
        raise InputError(f"several of its points are named {repeated[0]!r}")
    return {key: row for row, key in enumerate(keys) if key}


def shared_rows(src: dict[str, int], dst: dict[str, int]) -> Ints:
    """(k, 2), in the order of ``src``."""
    return np.array([(row, dst[key]) for key, row in src.items() if key in dst], int).reshape(-1, 2)
