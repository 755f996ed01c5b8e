"""Control points: named, picked in the scans, and known in a map's frame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np

from zacreg.core.arrays import Floats, as_numbers
from zacreg.errors import InputError, warn_caller
from zacreg.fitting import fit
from zacreg.io.formats import read_cloud
from zacreg.io.names import keys_of, name_column, names_in, rows_by_name
from zacreg.io.notes import listed, naming
from zacreg.io.points import is_path
from zacreg.multiview.alignment import Alignment, ControlPoint
from zacreg.pointset import FEWEST_POINTS
from zacreg.result import Registration

_UNUSED: tuple[Any, Any] = "unused", None


@dataclass(frozen=True, eq=False)
class Control:
    """One row for each time that a known point was picked."""

    names: list[str]
    scans: list[int]
    picked: Floats
    known: Floats


def checked_control(control: Any, count: int) -> Control:
    """From ``(known, picked)``, for ``count`` scans."""
    if not isinstance(control, tuple | list) or len(control) != 2:
        raise InputError(
            "control must be (known, picked): the points' places in the map by name, and for each "
            "scan the places where they were picked in it"
        )
    names, known = _named(control[0], "the known control points")
    rows = rows_by_name(names)
    found, unknown = [], []
    for scan, picks in _by_scan(control[1], count).items():
        own, places = _named(picks, f"the control points picked in scan {scan}")
        for name, key, place in zip(own, keys_of(own), places, strict=True):
            if key not in rows:
                unknown.append(name)
            elif len(place) != len(known[rows[key]]):
                raise InputError(
                    f"control point {name!r} has {len(place)} coordinates in scan {scan}, and "
                    f"{len(known[rows[key]])} in the map"
                )
            else:
                found.append((names[rows[key]], scan, place, known[rows[key]]))
    if unknown:
        warn_caller(f"left out picked points with no known place: {listed(sorted(set(unknown)))}")
    if (shared := len({name for name, *_ in found})) < FEWEST_POINTS:
        raise InputError(
            f"control needs {FEWEST_POINTS} points that are both known and picked, not {shared}: "
            f"the known ones are {listed(names) or 'none'}"
        )
    columns = list(zip(*found, strict=True))
    return Control(list(columns[0]), list(columns[1]), np.array(columns[2]), np.array(columns[3]))


def _by_scan(picked: Any, count: int) -> dict[int, Any]:
    if isinstance(picked, Sequence) and not is_path(picked) and len(picked) == count:
        picked = dict(enumerate(picked))
    if not isinstance(picked, Mapping) or not all(
        isinstance(scan, Integral) and 0 <= int(scan) < count for scan in picked
    ):
        raise InputError(
            f"control's picked points must be a list with an entry for each of {count} scans, or a "
            f"dict by the scans' indices, 0 to {count - 1}"
        )
    return {int(scan): picks for scan, picks in picked.items() if picks is not None}


def _named(points: Any, what: str) -> tuple[list[str], Floats]:
    """The names and the (k, d) places in a dict or a file."""
    if is_path(points):
        cloud, what = read_cloud(points), str(points)
        if (column := name_column(cloud, None)) is None:
            raise InputError(f'{points} does not name its points: head a column "name"')
        names, places = names_in(cloud, column), cloud.points
    elif isinstance(points, Mapping):
        names, places = [str(name).strip() for name in points], as_numbers([*points.values()], what)
    else:
        raise InputError(f"{what} must be a dict of places by name, or a file")
    if names and (places.ndim != 2 or places.shape[1] not in (2, 3)):
        raise InputError(f"{what} must each have 2 or 3 coordinates")
    with naming("use", what):
        rows_by_name(names)
        if names and not (finite := np.isfinite(places).all(axis=1)).all():
            raise InputError(f"{names[finite.argmin()]!r} lacks a coordinate")
    return names, places


def in_map_frame(
    result: Alignment, control: Control, scale: bool | Literal["auto"], up: Any, seed: int
) -> Alignment:
    """Each group of scans is fitted to its own control, as a whole, with ``fit``'s blunder test."""
    if (dim := result.in_groups[0].dim) != control.known.shape[1]:
        raise InputError(f"the control points are {control.known.shape[1]}-D and the scans {dim}-D")
    moves, reasons, tested = list(result.in_groups), list(result.reasons), dict[int, Any]()
    placed, apart = [], []
    for group in result.groups:
        rows = np.flatnonzero(np.isin(control.scans, group))
        picked = np.array([moves[control.scans[row]](control.picked[row]) for row in rows])
        found = _fitted(picked, control.known[rows], scale=scale, up=up, seed=seed)
        if isinstance(found, str):
            apart.append(group)
            for index in group:
                own = "" if group is result.groups[0] else f" {reasons[index]}"
                reasons[index] = f"No control places it in the map: {found}.{own}"
            continue
        for row, place, held in zip(rows.tolist(), found.aligned, found.src_inliers, strict=True):
            tested[row] = "held" if held else "blunder", control.known[row] - place
        placed += group
        for index in group:
            moves[index] = found.transform @ moves[index]
            reasons[index] = (
                f"{np.count_nonzero(found.src_inliers)} picks of control points place its group "
                "in the map."
            ) + (f" {reasons[index]}" if index in result.unchecked else "")
    table = [
        ControlPoint(name, control.scans[row], control.known[row], *tested.get(row, _UNUSED))
        for row, name in enumerate(control.names)
    ]
    if not placed:
        warn_caller(f"no scan was placed. {reasons[result.groups[0][0]]}")
    if wrong := [f"{x.name} in scan {x.scan}" for x in table if x.status == "blunder"]:
        warn_caller(f"left out control points that the others contradict: {listed(wrong)}")
    inside = set(placed)
    return replace(
        result,
        transforms=[move if index in inside else None for index, move in enumerate(moves)],
        in_groups=moves,
        reasons=reasons,
        unchecked=[index for index in result.unchecked if index in inside],
        groups=[sorted(placed), *apart],
        control=table,
    )


def _fitted(picked: Floats, known: Floats, **options: Any) -> Registration | str:
    """The fit, or why there is none."""
    if (count := len(np.unique(known, axis=0))) < FEWEST_POINTS:
        return f"its group has {count} of the {FEWEST_POINTS} points that are needed"
    found = fit(picked, known, **options)
    if found.status == "slides":
        return "its group's points lie on a line"
    return found if found.trusted else "its group's points do not agree with their known places"
