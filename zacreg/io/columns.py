"""Which columns of a table are the coordinates."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from zacreg.errors import InputError
from zacreg.io.cloud import AXES, COLOURS, NORMALS, Cloud, Fields, is_number

Columns = str | Sequence[str | int] | None

UNITS = {"m", "mm", "cm", "km", "um", "µm", "μm", "nm", "ft", "in", "px", "pixels", "metres"}
_HEIGHTS = "elevation elev height altitude alt level rl h höhe hoehe"
_AXIS_OF = {
    word: axis
    for axis, words in enumerate(
        ("x easting east e rechtswert", "y northing north n hochwert", f"z {_HEIGHTS}")
    )
    for word in words.split()
}
_NEVER = re.compile(
    r"(point|pt|row)?\W*_?(id|index|no|nr|number|)|label|class\w*|code|frame|time\w*|intensity"
    r"|red|green|blue|n[xyz]|unnamed: \d+|score|conf(idence)?|weight|size|area|radius"
)
CURE = "name the coordinates with --columns (in Python, read_points(path, columns=...))"


def _readings(names: Sequence[str]) -> list[list[int]]:
    """Each set of columns whose names read as x, y and perhaps z. The plainest names win."""
    groups: dict[tuple[str, ...], list[list[tuple[bool, int]]]] = defaultdict(lambda: [[], [], []])
    boxes = any("width" in name.lower() for name in names)
    for place, name in enumerate(names):
        name = re.sub(r"\(.*\)|\[.*\]", "", name)
        name = re.sub(r"(?<=[a-z])(?=[XYZ]\b)|(?<=\b[xyzXYZ])(?=[cC]oord|[pP]os)", " ", name)
        name = re.sub(r"^Points[:_]([012])$", lambda found: AXES[int(found[1])], name)  # ParaView
        words = [word for word in re.findall(r"[^\W\d_]+|\d+", name.lower()) if word not in UNITS]
        axes = [word for word in words if word in _AXIS_OF]
        axes = [word for word in axes if word in AXES] or axes
        rest = tuple(word for word in words if word not in axes)
        normal = {"n", "normal", "normals"} & set(rest)
        if len(axes) == 1 and not normal and not (boxes and axes[0] in ("h", "height")):
            groups[rest][_AXIS_OF[axes[0]]].append((axes[0] in AXES, place))
    readings: list[list[int]] = []
    for rest, group in sorted(groups.items()):
        group[2] = group[2] or groups[()][2]
        best = [[place for exact, place in axis if exact == max(axis)[0]] for axis in group]
        heights = [[place] for place in best[2]] or [[]]
        readings += [[x, y, *z] for x in best[0] for y in best[1] for z in heights]
        if readings and not rest:
            break
    return readings


def names_coordinates(names: Sequence[str]) -> bool:
    return bool(_readings(names))


def chosen(columns: Columns, names: Sequence[str]) -> list[int]:
    """The places that the user asked for. A string counts columns from 1, and an int from 0."""
    wanted = columns.split(",") if isinstance(columns, str) else list(columns or ())
    places = []
    for column in wanted:
        text = str(column).strip()
        found = [place for place, name in enumerate(names) if name == text] or [
            place for place, name in enumerate(names) if name.lower() == text.lower()
        ]
        if isinstance(column, Integral):
            found = [int(column)]
        elif text.isdecimal():
            found = [int(text) - 1]
        if len(found) != 1 or not 0 <= found[0] < len(names):
            raise InputError(
                f"{text!r} does not pick one of its {len(names)} columns, which are "
                f"{_listed(names)}; --columns counts from 1"
            )
        places += found
    if len(places) not in (2, 3) or len(set(places)) < len(places):
        raise InputError(f"columns must be 2 or 3 different columns, not {columns!r}")
    return places


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")


def coordinate_columns(
    header: Sequence[str] | None, sample: Fields, columns: Columns, leading: bool = False
) -> list[int]:
    """The places of x, y and perhaps z, or an error if the table leaves them open.

    ``sample`` holds each column's first values. With ``leading``, the format puts x, y, z first.
    """
    names, values = list(header or sample), list(sample.values())
    if columns is not None:
        return chosen(columns, names)
    readings = _readings(header or ())
    if len(readings) == 1:
        return readings[0]
    if readings:
        options = " or ".join(",".join(names[place] for place in r) for r in readings[:3])
        raise InputError(f"its columns are ambiguous, as {options} could be the points: {CURE}")
    if any(re.match(r"(lat|latitude)\b", name.lower()) for name in header or ()):
        raise InputError(f"latitude and longitude are angles: project them to metres, or {CURE}")
    lowered = [name.lower() for name in names]
    colours = {*"rgb"} if {*"rgb"} <= {*lowered} else set()
    places = [
        place
        for place, name in enumerate(lowered)
        if is_number(values[place]) and name not in colours and not _NEVER.fullmatch(name)
    ]
    if len(places) < 2:
        raise InputError(f"it has no two columns of coordinates among {_listed(names)}")
    fractional = [place for place in places if values[place].dtype.kind == "f"]
    first = values[places[0]]
    numbered = bool(fractional) and places[0] not in fractional and _counts_up(first)
    if len(places) == 2 or (not numbered and (len(places) == 3 or leading)):
        return places[:3]
    if _are_normals([values[place] for place in fractional[3:]]):
        fractional = fractional[:3]
    if len(fractional) == 3 and fractional[2] - fractional[0] == 2:
        return fractional
    doubt = "the first may be an id" if numbered else f"{len(places)} of them hold numbers"
    raise InputError(f"its columns are ambiguous, as {doubt} and none is named x or y: {CURE}")


def _counts_up(values: np.ndarray) -> bool:
    return len(values) > 2 and bool((values[1:] > values[:-1]).all())


def _are_normals(columns: list[np.ndarray]) -> bool:
    if len(columns) != 3 or not all(map(is_number, columns)):
        return False
    lengths = np.linalg.norm(np.array(columns, float), axis=0)
    lengths = lengths[lengths > 0]
    return len(lengths) > 0 and bool((np.abs(lengths - 1) < 0.01).all())


def _are_colours(columns: list[np.ndarray]) -> bool:
    return len(columns) == 3 and all(
        column.dtype.kind in "iu" and 0 <= column.min() <= column.max() <= 255 for column in columns
    )


def guessed_names(values: list[np.ndarray], places: list[int], pts: bool = False) -> list[str]:
    """Names for a table with no header. Normals and colours are told by their values."""
    names = {place: AXES[axis] for axis, place in enumerate(places)}
    if pts and len(values) in (4, 7):
        names.setdefault(3, "intensity")
    for attribute, fits in ((NORMALS, _are_normals), (COLOURS, _are_colours)):
        for start in reversed(range(max(places) + 1, len(values) - 2)):
            span = range(start, start + 3)
            if names.keys().isdisjoint(span) and fits(values[start : start + 3]):
                names |= dict(zip(span, attribute, strict=True))
                break
    return [names.get(place, f"column_{place + 1}") for place in range(len(values))]


def table_cloud(table: Fields, columns: Columns, named: bool = True) -> Cloud:
    """The cloud in a table whose columns already have their types."""
    places = coordinate_columns(list(table) if named else None, table, columns)
    values = list(table.values())
    names = list(table) if named else guessed_names(values, places)
    if text := [names[place] for place in places if not is_number(values[place])]:
        raise InputError(f"its column {text[0]!r} holds something other than numbers")
    axes = tuple(names[place] for place in places)
    return Cloud.of_columns(dict(zip(names, values, strict=True)), axes)
