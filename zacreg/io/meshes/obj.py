"""Wavefront OBJ. From OBJ to OBJ, only the lines of vertices and normals change."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from zacreg.core.arrays import Floats, Ints, padded
from zacreg.errors import InputError
from zacreg.io.cloud import Cloud, Lists, Oriented
from zacreg.io.fields import COLOURS, NORMALS, Fields
from zacreg.io.lines import Lines, read_lines, spaced_lines, text_rows, uncommented
from zacreg.io.orientation import turned_normals
from zacreg.io.patient_axes import space_in, tagged
from zacreg.io.request import Request
from zacreg.transforms import Transform

_NAMES = {"vt": "texture coordinates", "usemtl": "materials", "g": "groups", "l": "lines"}


@dataclass(frozen=True)
class Extras(Oriented):
    texts: list[str]
    encoding: str
    normals: Floats
    """Those of the ``vn`` lines, which belong to corners of faces."""
    owners: Ints
    """The row of each normal's point."""

    def moved(self, transform: Transform, cloud: Cloud) -> Extras:
        normals = turned_normals(self.normals, cloud.points[self.owners], transform)
        return replace(self, normals=normals)

    def rewound(self, cloud: Cloud) -> Extras:
        def backward(line: str) -> str:
            return " ".join(["f", *uncommented(line).split()[:0:-1]])

        return replace(self, texts=[backward(t) if _keyword(t) == "f" else t for t in self.texts])


def _keyword(line: str) -> str:
    return (line.split(None, 1) or [""])[0]


def _statements(texts: list[str], keyword: str) -> Lines:
    """What follows ``keyword`` on each line that starts with it."""
    numbers = [number for number, line in enumerate(texts, 1) if _keyword(line) == keyword]
    rests = (uncommented(texts[number - 1]).strip()[len(keyword) :] for number in numbers)
    return Lines([rest or "(nothing)" for rest in rests], numbers)


def _vectors(lines: Lines) -> Floats:
    """Each line's numbers, as far as every line has them."""
    try:
        table = lines.table()
    except InputError:
        rows = [lines.numbers_in(row) for row in range(len(lines))]
        shortest = min(range(len(rows)), key=lambda row: len(rows[row]))
        if len(rows[shortest]) < 3:
            raise lines.error(shortest, "has fewer than 3 coordinates") from None
        table = np.array([row[: len(rows[shortest])] for row in rows])
    if len(lines) and table.shape[1] < 3:
        raise lines.error(0, "has fewer than 3 coordinates")
    return table


def _corners(faces: Lines, vertices: Lines, normals: Lines) -> tuple[Lists, Ints]:
    """The faces, and the row of each corner's normal, or −1."""
    counts, corners = [], []
    for row, line in enumerate(faces.texts):
        try:
            parts = [(word + "//").split("/") for word in line.split()]
            corners += [(int(part[0]), int(part[2] or 0)) for part in parts]
        except ValueError:
            raise faces.error(row, "is not a face") from None
        if len(parts) < 3:
            raise faces.error(row, "is a face with fewer than 3 corners")
        counts.append(len(parts))
    given, numbers = np.array(corners, np.int64).reshape(-1, 2), np.repeat(faces.numbers, counts)
    # A negative index counts back from the face's own line.
    above = np.column_stack([np.searchsorted(x.numbers, numbers) for x in (vertices, normals)])
    rows = np.where(given < 0, above + given, given - 1)
    if (wrong := np.flatnonzero((rows[:, 0] < 0) | (rows[:, 0] >= len(vertices)))).size:
        raise InputError(f"line {numbers[wrong[0]]} uses a vertex that the file does not have")
    return Lists(np.array(counts, np.int64), rows[:, 0]), rows[:, 1]


def read(path: Path, request: Request) -> Cloud:
    texts, encoding = read_lines(path)
    for place in reversed(range(len(texts) - 1)):
        if texts[place].endswith("\\") and _keyword(texts[place]) in ("v", "vn", "f"):
            texts[place : place + 2] = [f"{texts[place][:-1]} {texts[place + 1]}", ""]
    vertices, normals = _statements(texts, "v"), _statements(texts, "vn")
    if not len(vertices):
        raise InputError('it has no vertices: no line starts with "v"')
    table, vectors = _vectors(vertices), _vectors(normals)[:, :3]
    faces, normal_rows = _corners(_statements(texts, "f"), vertices, normals)
    fields: Fields = dict(zip(COLOURS, table.T[3:], strict=False)) if table.shape[1] >= 6 else {}
    owners = np.arange(len(vectors)) % len(table)
    if len(vectors):
        used = (normal_rows >= 0) & (normal_rows < len(vectors))
        owners[normal_rows[used]] = faces.values[used]
        own = np.arange(len(table)) if len(vectors) == len(table) else np.full(len(table), -1)
        own[faces.values[used]] = normal_rows[used]
        if own.min() >= 0 and (own[faces.values[used]] == normal_rows[used]).all():
            fields |= dict(zip(NORMALS, vectors[own].T, strict=True))
    points = np.ascontiguousarray(table[:, :3])
    keywords = set(map(_keyword, texts))
    held = [name for keyword, name in _NAMES.items() if keyword in keywords]
    held += ["normals of corners"] * bool(len(vectors) and "nx" not in fields)
    extras = Extras(texts, encoding, vectors.reshape(-1, 3), owners)
    space = space_in("\n".join(line for line in texts if line.startswith("#")))
    return Cloud(points, fields, faces or None, space=space, native=extras, in_native=tuple(held))


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    if cloud.native:
        return _rewrite(cloud, path)
    columns, kept = list(padded(cloud.points).T), cloud.names_of(COLOURS)
    if (colours := cloud.colours()) is not None:
        columns += list((colours / 255).round(6).T)
    with path.open("w", encoding="ascii") as stream:
        stream.writelines(line + "\n" for line in tagged([], cloud, "#"))
        stream.writelines(spaced_lines(columns, "v "))
        if normals := cloud.names_of(NORMALS):
            stream.writelines(spaced_lines(list(padded(cloud.stacked(normals)).T), "vn "))
        corner = " {0}//{0}" if normals else " {0}"
        for face in cloud.faces.rows() if cloud.faces else ():
            stream.write("f" + "".join(corner.format(row + 1) for row in face) + "\n")
    return kept + normals


def _rewrite(cloud: Cloud, path: Path) -> Iterable[str]:
    texts, encoding = tagged(cloud.native.texts, cloud, "#"), cloud.native.encoding
    moved = {"v": text_rows(list(cloud.points.T)), "vn": text_rows(list(cloud.native.normals.T))}
    with path.open("w", encoding=encoding, errors="surrogateescape") as stream:
        for line in texts if texts[-1] else texts[:-1]:
            if (keyword := _keyword(line)) in moved:
                line = " ".join([keyword, *next(moved[keyword]), *line.split()[4:]])
            stream.write(line + "\n")
    return cloud.fields
