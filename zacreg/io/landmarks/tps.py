"""TPS, the landmark files of geometric morphometrics. A file may hold many specimens."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from zacreg.core.arrays import Floats, Mask
from zacreg.errors import InputError
from zacreg.io.checks import check_held
from zacreg.io.cloud import Cloud
from zacreg.io.lines import Lines, read_lines, text_rows
from zacreg.io.notes import warn
from zacreg.io.request import Request, by

_KEYWORD = re.compile(r"\s*([A-Za-z]\w*)\s*=\s*(.*?)\s*")
_MISSING = (-1, -999, -9999, 9999)  # On every axis. The first is tpsDig's.


@dataclass
class Specimen:
    texts: list[str | None] = field(default_factory=list)
    """Its lines, with ``None`` for each point."""
    rows: list[int] = field(default_factory=list)
    """Where the landmarks, and then the points of its curves, stand among the file's lines."""
    keywords: dict[str, str] = field(default_factory=dict)
    holes: dict[int, str] = field(default_factory=dict)
    """The lines that mark a landmark as missing, by their places in ``texts``."""
    encoding: str = "utf-8"

    @property
    def scale(self) -> float:
        scale = float(self.keywords.get("SCALE", "").replace(",", ".") or 1)
        if not 0 < scale < np.inf:
            raise InputError(f"its SCALE is {scale}, not a positive number")
        return scale


def read(path: Path, request: Request) -> Cloud:
    texts, encoding = read_lines(path)
    lines = Lines.filled(texts)
    specimens = _specimens(lines)
    names = [each.keywords.get("ID") or each.keywords.get("IMAGE", "") for each in specimens]
    place = request.part("specimen", [name or str(i) for i, name in enumerate(names, 1)])
    if place is None and len(specimens) > 1:
        warn(
            f"took the first of its {len(specimens):,} specimens: choose one by its ID or number "
            + by("specimen=N")
        )
    specimen = specimens[place or 0]
    specimen.encoding = encoding
    rows = [lines.texts[row].replace(",", ".") for row in specimen.rows]
    width = 3 if "LM3" in specimen.keywords else None
    points = Lines(rows, [lines.numbers[row] for row in specimen.rows]).table(width)
    if len(points) and points.shape[1] not in (2, 3):
        raise lines.error(specimen.rows[0], "is no point in 2-D or 3-D")
    missing = _missing(points, request.settings.get("missing"))
    points[missing] = np.nan
    places = [place for place, text in enumerate(specimen.texts) if text is None]
    specimen.holes = {
        places[row]: lines.texts[specimen.rows[row]] for row in np.flatnonzero(missing)
    }
    scale = specimen.scale
    return Cloud(
        points * scale,
        reading=f"specimen {names[place or 0] or (place or 0) + 1}" + f" × {scale}" * (scale != 1),
        native=specimen,
        unread=("other specimens",) * (len(specimens) > 1),
    )


def _marked(points: Floats, marks: Sequence[float]) -> Mask:
    return np.asarray((np.isin(points, marks) & (points == points[:, :1])).all(axis=1))


def _missing(points: Floats, setting: str | None) -> Mask:
    """The rows that hold a mark in place of coordinates."""
    marks: Sequence[float] = _MISSING
    if setting is not None:
        try:
            marks = () if setting == "none" else [float(setting)]
        except ValueError:
            raise InputError(f"missing must be a number or none, not {setting!r}") from None
    missing = _marked(points, marks)
    if setting is None and missing.any():
        warn(
            f"took {missing.sum()} landmarks at {points[missing][0, 0]:g} for missing: "
            f"if they are real, say so {by('missing=none')}"
        )
    return missing


def _specimens(lines: Lines) -> list[Specimen]:
    specimens: list[Specimen] = []
    row = 0
    while row < len(lines):
        found = _KEYWORD.fullmatch(lines.texts[row])
        keyword = found[1].upper() if found else ""
        if keyword in ("LM", "LM3"):
            specimens.append(Specimen())
        if not found or not specimens:
            raise lines.error(row, "is neither a keyword after LM= nor a point that one counts")
        specimen = specimens[-1]
        specimen.keywords[keyword] = found[2]
        specimen.texts.append(lines.texts[row])
        row += 1
        if keyword in ("LM", "LM3", "POINTS"):
            if not found[2].isdecimal():
                raise lines.error(row - 1, "gives no count")
            check_held(count := int(found[2]), len(lines) - row, "points")
            specimen.rows += range(row, row := row + count)
            specimen.texts += [None] * count
    return specimens


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    count, dim = cloud.points.shape
    specimen = cloud.native or Specimen([f"LM{'3' * (dim == 3)}={count}", *[None] * count, "ID=0"])
    points = cloud.points / specimen.scale
    marks = _marked(points, _MISSING)
    points[marks] = np.nextafter(points[marks], 0)  # Or a real point would pass for a missing one.
    rows = text_rows(list(points.T))
    with path.open("w", encoding=specimen.encoding, errors="surrogateescape") as stream:
        for place, text in enumerate(specimen.texts):
            line = text or " ".join(next(rows)).replace("nan", "NA")
            stream.write(specimen.holes.get(place, line) + "\n")
    return ()
