"""Octave's text files, which its ``save`` writes by default, as the arrays that SciPy gives."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.errors import InputError
from zacreg.io.arrays.mat_values import UNREADABLE, cells_of, struct_of
from zacreg.io.lines import Lines, read_lines

_KEYWORD = re.compile(r"[#%] *([a-z_]+): *(.*?)\s*")
_NUMBERS = re.compile(r"(?:(float|u?int\d+) )?(?:scalar|matrix)|(bool)(?: matrix)?")


@dataclass
class _Entry:
    """A variable, a field or a cell. Those that it holds follow it in the file."""

    keywords: dict[str, str]
    texts: list[str] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)

    def shape_and_rest(self) -> tuple[tuple[int, ...], Lines]:
        lines = Lines(self.texts, self.numbers)
        if "ndims" in self.keywords:
            return tuple(map(int, lines.texts[0].split())), lines[1:]
        return tuple(int(self.keywords.get(key, 1)) for key in ("rows", "columns")), lines


def read_variables(path: Path) -> dict[str, Any]:
    entries: list[_Entry] = []
    for number, line in enumerate(read_lines(path)[0], 1):
        found = _KEYWORD.fullmatch(line)
        if found and found[1] == "name":
            entries.append(_Entry({}))
        if entries and found:
            entries[-1].keywords[found[1]] = found[2]
        elif entries and line.strip():
            entries[-1].texts.append(line)
            entries[-1].numbers.append(number)
    remaining = iter(entries)
    return {entry.keywords["name"]: _value(entry, remaining) for entry in remaining}


def _value(entry: _Entry, remaining: Iterator[_Entry]) -> Any:
    def members(count: int) -> list[tuple[str, Any]]:
        pairs = zip(range(count), remaining, strict=False)
        found = [(each.keywords["name"], _value(each, remaining)) for _, each in pairs]
        if len(found) < count:
            raise InputError(f"it is cut off within {entry.keywords['name']}")
        return found

    kind = entry.keywords["type"].removeprefix("global ")
    if found := _NUMBERS.fullmatch(kind):
        return _numbers(entry).astype({"float": "f4"}.get(found[1], found[1] or found[2] or "f8"))
    if kind.endswith("string"):
        return UNREADABLE if "ndims" in entry.keywords else np.array(entry.texts or [""])
    if kind.endswith("range"):
        start, end, step = map(float, entry.texts[-1].split()[:3])
        return start + step * np.arange(math.floor((end - start) / step + 1e-9) + 1)[None]
    if kind == "cell":
        shape = entry.shape_and_rest()[0]
        return cells_of([value for _, value in members(math.prod(shape))], shape)
    fields = dict(members(int(entry.keywords.get("length", 0))))
    if kind in ("scalar struct", "struct") and fields:
        return struct_of(fields, many=kind == "struct")
    return UNREADABLE


def _numbers(entry: _Entry) -> NDArray[Any]:
    """A line for each row or, under ``ndims``, for each number, with the first axis fastest."""
    shape, lines = entry.shape_and_rest()
    by_column = "ndims" in entry.keywords
    values = lines.table(1 if by_column else shape[1])
    if values.size != math.prod(shape):
        raise InputError(
            f"it is cut off or damaged: {entry.keywords['name']} has {values.size:,} numbers, "
            f"not {math.prod(shape):,}"
        )
    return values.reshape(shape, order="F" if by_column else "C")
