"""Leica's PTX: scans in their own frames, each a grid of points below a header with its pose."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from zacreg.core.arrays import Floats, padded
from zacreg.io.checks import check_held, extent
from zacreg.io.cloud import Cloud, Oriented
from zacreg.io.fields import COLOURS, Fields, whole_if_possible
from zacreg.io.lines import Lines, read_lines, spaced_lines
from zacreg.io.orientation import nearest_turn
from zacreg.io.request import Request
from zacreg.transforms import AffineTransform, Transform
from zacreg.transforms.linear import homogeneous

_HEADER_LINES = 10
_NO_INTENSITY = 0.5


@dataclass(frozen=True)
class _Scan:
    grid: tuple[int, int]
    scanner: Floats
    """Its place and its three axes, as rows."""
    pose: AffineTransform


@dataclass(frozen=True)
class Extras(Oriented):
    scans: list[_Scan]

    def moved(self, transform: Transform, cloud: Cloud) -> Extras:
        """Poses stay rigid. Whatever else the transform does goes into the points."""

        def moved(scan: _Scan) -> _Scan:
            origin = scan.pose.translation
            turn = nearest_turn(transform, origin)
            scanner = np.vstack([transform(scan.scanner[0]), scan.scanner[1:] @ turn.T])
            pose = homogeneous(turn @ scan.pose.matrix[:3, :3], transform(origin))
            return replace(scan, scanner=scanner, pose=AffineTransform(pose))

        return Extras([moved(scan) for scan in self.scans])


def read(path: Path, request: Request) -> Cloud:
    lines = Lines.filled(read_lines(path)[0])
    scans, tables = [], []
    while len(lines):
        check_held(_HEADER_LINES, len(lines), "lines")
        if not all(text.strip().isdecimal() for text in lines.texts[:2]):
            raise lines.error(0, "should start a scan, with its columns and then its rows")
        grid = int(lines.texts[0]), int(lines.texts[1])
        scans.append(_Scan(grid, lines[2:6].table(3), AffineTransform(lines[6:10].table(4).T)))
        lines, count = lines[_HEADER_LINES:], grid[0] * grid[1]
        check_held(count, len(lines), "lines of data")
        tables.append(_table(lines[:count]))
        lines = lines[count:]
    width = max(table.shape[1] for table in tables)
    for scan, table in zip(scans, tables, strict=True):
        returned = table[:, :3].any(axis=1, keepdims=True)  # A beam that hit nothing is 0 0 0.
        table[:, :3] = np.where(returned, scan.pose(table[:, :3]), np.nan)
    table = np.vstack([np.pad(table, [(0, 0), (0, width - table.shape[1])]) for table in tables])
    names = {4: ["intensity"], 6: [*COLOURS], 7: ["intensity", *COLOURS]}.get(width)
    fields: Fields = {
        name: whole_if_possible(values) if name in COLOURS else values
        for name, values in zip(
            names or map("column_{}".format, range(4, 99)), table.T[3:], strict=False
        )
    }
    points = np.ascontiguousarray(table[:, :3])
    return Cloud(points, fields, native=Extras(scans), in_native=("grids and scanner poses",))


def _table(lines: Lines) -> Floats:
    """Some writers leave the colours off the rows with no return."""
    width = max((len(text.split()) for text in lines.texts), default=3)
    if width < 3:
        raise lines.error(0, "has fewer than 3 coordinates")
    texts = [
        text + " 0" * (width - len(words))
        if 3 <= len(words := text.split()) < width and not "".join(words[:3]).strip("-0.")
        else text
        for text in lines.texts
    ]
    return Lines(texts, lines.numbers).table(width)


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    points, fields = padded(cloud.points), cloud.fields
    if cloud.native:
        scans, kept, columns = cloud.native.scans, list(fields), list(fields.values())
    else:
        scans, kept = [_one_scan(points)], cloud.names_of(("intensity",))
        columns = [fields[kept[0]] if kept else np.full(len(points), _NO_INTENSITY)]
        if (colours := cloud.colours()) is not None:
            columns, kept = [*columns, *colours.T], [*kept, *COLOURS]
    start = 0
    with path.open("w", encoding="ascii") as stream:
        for scan in scans:
            rows = slice(start, start := start + scan.grid[0] * scan.grid[1])
            local = scan.pose.inverse()(points[rows])
            local[~np.isfinite(local).all(axis=1)] = 0
            if cloud.native:  # Undoing the pose leaves noise in the last digits.
                local = local.round(max(7, 9 - int(np.log10(extent(local) or 1))))
            stream.write("{}\n{}\n".format(*scan.grid))
            stream.writelines(spaced_lines(list(scan.scanner.T)))
            stream.writelines(spaced_lines(list(scan.pose.matrix)))
            stream.writelines(spaced_lines([*local.T, *(column[rows] for column in columns)]))
    return kept


def _one_scan(points: Floats) -> _Scan:
    """One row of points, seen from where none of them is, as that would read as no return."""
    origin = np.zeros(3)
    if (points == 0).all(axis=1).any():
        origin[2] = np.floor(points[np.isfinite(points).all(axis=1), 2].min()) - 1
    pose = AffineTransform(homogeneous(np.eye(3), origin))
    return _Scan((len(points), 1), np.vstack([origin, np.eye(3)]), pose)
