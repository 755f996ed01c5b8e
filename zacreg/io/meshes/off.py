"""OFF, with or without normals and colours."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from zacreg.core.arrays import padded
from zacreg.errors import InputError
from zacreg.io.checks import check_count
from zacreg.io.cloud import Cloud, Lists, Oriented
from zacreg.io.fields import COLOURS, NORMALS, Fields, whole_if_possible
from zacreg.io.lines import Lines, read_lines, spaced_lines, uncommented
from zacreg.io.request import Request
from zacreg.transforms import Transform


@dataclass(frozen=True)
class Extras(Oriented):
    faces: list[str]
    """The faces' own lines."""

    def moved(self, transform: Transform, cloud: Cloud) -> Extras:
        return self

    def rewound(self, cloud: Cloud) -> Extras:
        assert cloud.faces
        lines = zip(map(str.split, self.faces), cloud.faces.counts.tolist(), strict=True)
        return Extras([" ".join([w[0], *w[count:0:-1], *w[count + 1 :]]) for w, count in lines])


def read(path: Path, request: Request) -> Cloud:
    lines = Lines.filled([uncommented(line) for line in read_lines(path)[0]])
    # Some writers put the counts on the first line, even with no space before them.
    header = r"\s*(ST)?(C?)(N?)OFF\s*(\d+)[ \t]+(\d+)"
    start = "\n".join(lines.texts[:2])
    if not (found := re.match(header, start)):
        raise InputError("it is not OFF: it does not start with OFF and the counts")
    vertices, faces = int(found[4]), int(found[5])
    lines = lines[1 + found[0].count("\n") :]
    check_count(vertices)
    lines.check_length(vertices + faces)
    table = lines[:vertices].table()
    names = [*NORMALS] * bool(found[3]) + [*COLOURS] * bool(found[2])
    if vertices and table.shape[1] < 3 + len(names):
        raise lines.error(0, f"has fewer than {3 + len(names)} values")
    textured = ["s", "t"] * bool(found[1])
    names += ["alpha"] * bool(found[2] and table.shape[1] > 3 + len(names + textured)) + textured
    fields: Fields = dict(zip(names, table.T[3:], strict=False))
    if found[2] and max(fields[name].max(initial=0) for name in COLOURS) > 1:
        fields |= {name: whole_if_possible(fields[name]) for name in fields.keys() - {*NORMALS}}
    counts, corners, lines = [], [], lines[vertices:]
    for row in range(faces):
        count, *rest = lines.numbers_in(row)
        if not 0 <= count <= len(rest):
            raise lines.error(row, "is a face that lacks corners")
        counts.append(int(count))
        corners += rest[: int(count)]
    mesh = Lists(np.array(counts), np.array(corners, np.int64)) if faces else None
    # The faces' own lines keep their colours.
    coloured = faces and len(lines.numbers_in(0)) > 1 + counts[0]
    held = ("colours of faces",) if coloured else ()
    points = np.ascontiguousarray(table[:, :3])
    return Cloud(points, fields, mesh, native=Extras(list(lines.texts)), in_native=held)


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    columns, keyword = list(padded(cloud.points).T), "OFF"
    if kept := cloud.names_of(NORMALS):
        columns, keyword = columns + list(padded(cloud.stacked(kept)).T), "N" + keyword
    if (colours := cloud.colours()) is not None:
        alpha = cloud.fields.get("alpha", np.full(len(colours), 255))
        alpha = (255 * alpha).round().astype(int) if alpha.dtype.kind == "f" else alpha
        columns, keyword = [*columns, *colours.T, alpha], "C" + keyword
        kept = [*kept, *cloud.names_of(COLOURS), "alpha"]
    if {"s", "t"} <= cloud.fields.keys() and cloud.native is not None:
        columns, keyword = [*columns, cloud.fields["s"], cloud.fields["t"]], "ST" + keyword
        kept = [*kept, "s", "t"]
    rows = cloud.faces.rows() if cloud.faces else []
    faces = cloud.native.faces if cloud.native else [" ".join(map(str, [len(r), *r])) for r in rows]
    with path.open("w", encoding="ascii") as stream:
        stream.write(f"{keyword}\n{len(cloud.points)} {len(faces)} 0\n")
        stream.writelines(spaced_lines(columns))
        stream.writelines(face + "\n" for face in faces)
    return kept
