"""What a caller asks of a reader."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path

from zacreg.errors import InputError
from zacreg.io.notes import listed

Columns = str | Sequence[str | int] | None
Chooser = Callable[[Sequence[str] | None], list[int]]
"""Picks columns by a table's header, if it has one."""

_SETTING = re.compile(r"\s*(decimal|missing|sheet|specimen|width)\s*=\s*(.+?)\s*")


def by(setting: str = "") -> str:
    """How a caller gives the columns, or a setting such as ``sheet=NAME``."""
    if setting:
        return f"with --columns {setting} (in Python, columns='{setting}')"
    return "with --columns (in Python, read_points(path, columns=...))"


CURE = f"name the coordinates {by()}"


@dataclass(frozen=True)
class Request:
    columns: tuple[str | int, ...] | None = None
    settings: dict[str, str] = field(default_factory=dict)
    """The entries of ``columns`` such as ``sheet=2``. A format ignores those of the others."""
    suffix: str = ""
    """In lower case, and without ``.gz``."""
    folder: Path = Path()
    """Where the files lie that it refers to."""
    bare: bool = False
    """Whether the points, faces and normals are all that is wanted."""
    chooser: Chooser | None = None

    @classmethod
    def of(cls, columns: Columns, bare: bool = False) -> Request:
        if columns is None:
            return cls(bare=bare)
        try:
            entries = columns.split(",") if isinstance(columns, str) else list(columns)
        except TypeError:
            raise InputError(f"columns must be a string or a list, not {columns!r}") from None
        found = [_SETTING.fullmatch(str(entry)) for entry in entries]
        rest = tuple(entry for entry, setting in zip(entries, found, strict=True) if not setting)
        settings = {setting[1]: setting[2] for setting in found if setting}
        return cls(None if settings and not rest else rest, settings, bare=bare)

    def places(self, names: Sequence[str], aliases: Sequence[Sequence[str]] = ()) -> list[int]:
        """The columns asked for. A string counts them from 1, and an int from 0."""
        places = []
        for column in self.columns or ():
            text = str(column).strip()
            found = next(filter(None, (_called(text, row) for row in (names, *aliases))), [])
            if isinstance(column, Integral):
                found = [int(column)]
            elif text.isdecimal():
                found = [int(text) - 1]
            if len(found) != 1 or not 0 <= found[0] < len(names):
                raise InputError(
                    f"{text!r} does not pick one of its {len(names)} columns, which are "
                    f"{listed(names)}; --columns counts from 1"
                )
            places += found
        if len(places) not in (2, 3) or len(set(places)) < len(places):
            given = ",".join(map(str, self.columns or ()))
            raise InputError(f"columns must be 2 or 3 different columns, not {given!r}")
        return places

    def part(self, setting: str, names: Sequence[str]) -> int | None:
        """The place of the sheet or specimen that was asked for, by name or by number from 1."""
        if (wanted := self.settings.get(setting)) is None:
            return None
        if found := _called(wanted, names):
            return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return int(wanted) - 1
        raise InputError(f"it has no {setting} {wanted!r}, only {listed(names)}")


def _called(text: str, names: Sequence[str]) -> list[int]:
    return [place for place, name in enumerate(names) if name == text] or [
        place for place, name in enumerate(names) if name.lower() == text.lower()
    ]
