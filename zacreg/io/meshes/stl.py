"""STL. It repeats a vertex in every triangle; the points are the distinct ones, as first met."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from zacreg.core.arrays import Floats, padded
from zacreg.errors import InputError
from zacreg.io.checks import check_held, fits_float32
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.lines import Lines, read_lines, text_rows
from zacreg.io.notes import warn
from zacreg.io.patient_axes import space_in, title
from zacreg.io.request import Request

_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("tag", "<u2")])
_HEADER = 84
_FACET = "facet normal {} {} {}\nouter loop\n" + 3 * "vertex {} {} {}\n" + "endloop\nendfacet\n"


def read(path: Path, request: Request) -> Cloud:
    with path.open("rb") as stream:
        start = stream.read(512)
    count, held = int.from_bytes(start[80:_HEADER], "little"), path.stat().st_size - _HEADER
    # Binary files may start with "solid" too, but their count holds a zero byte.
    if b"solid" in start[:80].lower() and b"\0" not in start:
        corners, tags = _text_corners(path), None
    else:
        check_held(count * _TRIANGLE.itemsize, held)
        present, spare = divmod(held, _TRIANGLE.itemsize)
        if present > count:  # Programs that stream their triangles leave the count at 0.
            if spare:
                raise InputError(f"it is not STL, or holds more than its {count:,} triangles")
            warn(f"its header counts {count:,} triangles, and {present:,} follow: read them all")
            count = present
        triangles = np.fromfile(path, _TRIANGLE, count, offset=_HEADER)
        corners, tags = triangles["corners"].reshape(-1, 3), triangles["tag"]
    corners = np.ascontiguousarray(corners + 0.0)  # Makes −0 and 0 the same bytes.
    keys = corners.view(f"V{3 * corners.itemsize}").ravel()
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    faces = Lists.of_equal_rows(firsts.argsort().argsort()[groups].reshape(-1, 3))
    held_tags = ("colours or tags of faces",) if tags is not None and tags.any() else ()
    points = corners[np.sort(firsts)].astype(np.float64)
    space = space_in(start[: 512 if tags is None else 80].decode("latin-1"))
    return Cloud(points, faces=faces, space=space, native=tags, in_native=held_tags)


def _text_corners(path: Path) -> Floats:
    lines = Lines.filled([line.strip().lower() for line in read_lines(path)[0]])
    if not re.match(r"end[\s_]*solid", lines.texts[-1]):
        raise lines.error(len(lines) - 1, "is the last, and no endsolid: the file is cut off")
    rows = [row for row, line in enumerate(lines.texts) if line.startswith("vertex")]
    if len(rows) % 3:
        raise InputError("one of its facets is no triangle")
    texts = [lines.texts[row].removeprefix("vertex") for row in rows]
    return Lines(texts, [lines.numbers[row] for row in rows]).table(3)


def check(cloud: Cloud) -> None:
    if not cloud.faces:
        raise InputError("STL holds only triangles, and these points have no faces: use .ply")


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    assert cloud.faces
    corners = padded(cloud.points)[cloud.faces.triangles()]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)
    if fits_float32(cloud.points):
        triangles = np.zeros(len(corners), _TRIANGLE)
        triangles["normal"], triangles["corners"] = normals, corners
        triangles["tag"] = 0 if cloud.native is None else cloud.native  # Often a colour.
        with path.open("wb") as binary:
            binary.write(title(cloud).encode().ljust(80) + len(corners).to_bytes(4, "little"))
            binary.write(triangles.data)
    else:  # Only text holds more digits than float32.
        if cloud.in_native:
            warn(f"left out the {cloud.in_native[0]}, as only text holds such coordinates")
        with path.open("w", encoding="ascii") as stream:
            rows = text_rows([*normals.T, *corners.reshape(-1, 9).T])
            stream.write(f"solid {title(cloud)}\n")
            stream.writelines(_FACET.format(*row) for row in rows)
            stream.write(f"endsolid {title(cloud)}\n")
    return ()
