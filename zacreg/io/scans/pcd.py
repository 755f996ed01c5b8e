"""PCD, the Point Cloud Library's format: ASCII, binary and compressed."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import padded
from zacreg.errors import InputError
from zacreg.io.checks import check_count, check_held, exact_in_float32, fits_float32
from zacreg.io.cloud import Cloud, Oriented
from zacreg.io.fields import (
    AXES,
    COLOURS,
    NORMALS,
    Fields,
    distinct_names,
    header_words,
    is_number,
    narrowed,
    records,
)
from zacreg.io.lines import Lines, spaced_lines, split_lines
from zacreg.io.notes import warn
from zacreg.io.orientation import nearest_turn
from zacreg.io.request import Request
from zacreg.transforms import Transform

_LONGEST_HEADER = 1 << 16
_PACKED = ("blue", "green", "red", "alpha")  # The bytes of an rgb or rgba field, lowest first.


@dataclass(frozen=True)
class Extras(Oriented):
    height: int = 1
    viewpoint: str = "0 0 0 1 0 0 0"
    """The sensor's place, and its turn as a quaternion with w first."""
    single: bool = False
    """Whether the file's coordinates were float32."""
    colour_field: str = "rgb"

    def moved(self, transform: Transform, cloud: Cloud) -> Extras:
        from scipy.spatial.transform import Rotation

        place, quaternion = np.split(np.array(self.viewpoint.split(), float), [3])
        dim, turn = transform.dim, np.eye(3)
        turn[:dim, :dim] = nearest_turn(transform, place[:dim])
        place[:dim] = transform(place[:dim])
        old = Rotation.from_quat(np.roll(quaternion, -1) if quaternion.any() else [0, 0, 0, 1])
        quaternion = np.roll((Rotation.from_matrix(turn) * old).as_quat(canonical=True), 1)
        return replace(self, viewpoint=" ".join(map(repr, np.r_[place, quaternion].tolist())))


def read(path: Path, request: Request) -> Cloud:
    with path.open("rb") as stream:
        start = stream.read(_LONGEST_HEADER)
        end = re.search(rb"(?<=[\r\n])DATA[ \t]+(\w+)[ \t]*(\r\n|\n|\r|$)", start)
        if not end:
            raise InputError("it is cut off or not PCD: it has no header that ends in a DATA line")
        text = start[: end.start()].decode("utf-8-sig", "replace")
        lines = (line.split() for line in split_lines(text))
        header = {words[0].upper(): words[1:] for words in lines if words}
        names, row_type = _row_type(header)
        height = int(header.get("HEIGHT", ["1"])[0])
        grid = int(header["WIDTH"][0]) * height if "WIDTH" in header else None
        count = int(header["POINTS"][0]) if "POINTS" in header else grid or 0
        check_count(count)
        storage = end[1].decode().lower()
        if storage == "binary":
            check_held(count * row_type.itemsize, path.stat().st_size - end.end())
        stream.seek(end.end())
        body = stream.read()
    types = [row_type[place] for place in range(len(names))]
    if storage == "ascii":
        blocks = _from_text(Lines.after(start[: end.end()], body), names, types, count)
    elif storage == "binary":
        rows = np.frombuffer(body, row_type, _rows_held(body, row_type.itemsize, count))
        blocks = [rows[name] for name in row_type.names or ()]
    elif storage == "binary_compressed":
        blocks = _from_compressed(body, types, count)
    else:
        raise InputError(f"its DATA line names an unknown storage, {storage!r}")
    if grid not in (None, 0, count):
        raise InputError(f"its header is at odds: POINTS is {count:,}, WIDTH × HEIGHT {grid:,}")
    if len(blocks[0]) != count:
        warn(f"its header counts {count:,} points, and {len(blocks[0]):,} follow: read them all")
        height = 1
    table: Fields = {}
    colour_field = "rgb"
    for name, block in zip(distinct_names(names), blocks, strict=True):
        if name.lower() in ("rgb", "rgba") and block.itemsize * block.shape[1] == 4:
            parts, colour_field = np.ascontiguousarray(block).view(np.uint8), name
            table |= {_PACKED[byte]: parts[:, byte] for byte in (2, 1, 0, 3)[: len(name)]}
        elif not re.fullmatch(r"_(_\d+)?", name):  # Padding.
            table[name] = block[:, 0] if block.shape[1] == 1 else block
    spelled = (AXES, ("X", "Y", "Z"))
    axes = next(
        (tuple(a for a in each if a in table) for each in spelled if {*each[:2]} <= {*table}), ()
    )
    if not axes:
        raise InputError(f"it has no fields x and y, only {', '.join(names)}")
    viewpoint, single = _viewpoint(header), types[names.index(axes[0])].itemsize == 4
    extras = Extras(height if grid else 1, viewpoint, single, colour_field)
    held = ("viewpoint",) * (viewpoint != Extras.viewpoint)
    return Cloud.of_columns(table, axes, native=extras, in_native=held)


def _viewpoint(header: dict[str, list[str]]) -> str:
    words = header.get("VIEWPOINT", [])
    with suppress(ValueError):
        numbers = np.array(words, float)
        if len(numbers) == 7 and np.isfinite(numbers).all():
            return Extras.viewpoint if (numbers == [0, 0, 0, 1, 0, 0, 0]).all() else " ".join(words)
    if words:
        warn("left out its VIEWPOINT, which is not seven numbers")
    return Extras.viewpoint


def _rows_held(body: bytes, size: int, count: int) -> int:
    """PCL pads its files with zeros. Anything else after the counted rows is more rows."""
    if not body[count * size :].strip(b"\0\r\n"):
        return count
    if len(body) % size:
        warn(f"left out {len(body) - count * size:,} bytes that follow its {count:,} points")
        return count
    return len(body) // size


def _row_type(header: dict[str, list[str]]) -> tuple[list[str], np.dtype[Any]]:
    names = header.get("FIELDS") or header.get("COLUMNS", [])
    kinds, sizes, counts = (
        header.get(key, [default] * len(names))
        for key, default in (("TYPE", "F"), ("SIZE", "4"), ("COUNT", "1"))
    )
    if not 0 < len(names) == len(kinds) == len(sizes) == len(counts):
        raise InputError("its header's FIELDS, SIZE, TYPE and COUNT differ in length")
    described = zip(kinds, sizes, counts, strict=True)
    return names, np.dtype([("", f"<{k.lower()}{size}", (int(n),)) for k, size, n in described])


def _from_text(
    lines: Lines, names: list[str], types: list[np.dtype[Any]], count: int
) -> list[NDArray[Any]]:
    lines.check_length(count)
    ends = np.cumsum([kind.shape[0] for kind in types])
    blocks = np.hsplit(lines.table(int(ends[-1])), ends[:-1])
    for place, (name, kind) in enumerate(zip(names, types, strict=True)):
        block = blocks[place]
        # PCL prints packed colours as integers even where the header calls them floats.
        packed = name.lower() in ("rgb", "rgba") and ((block % 1 == 0) & (block < 2**32)).all()
        blocks[place] = (
            block if name.lower() in AXES else block.astype("<u4" if packed else kind.base)
        )
    return blocks


def _from_compressed(body: bytes, types: list[np.dtype[Any]], count: int) -> list[NDArray[Any]]:
    from zacreg.io.scans.lzf import decompress

    check_held(8, len(body))
    packed, size = struct.unpack_from("<II", body)
    check_held(packed, len(body) - 8)
    row = sum(kind.itemsize for kind in types)
    check_held(count * row, size)
    ends = np.cumsum([(count if size % row else size // row) * kind.itemsize for kind in types])
    try:
        plain = decompress(body[8 : 8 + packed], size)
    except InputError:
        if packed != size:
            raise
        plain = np.frombuffer(body, np.uint8, size, 8)  # pypcd stores what it cannot shrink.
    parts = np.split(plain, ends)  # Fields follow one another here, in place of points.
    return [np.frombuffer(part, kind) for part, kind in zip(parts, types, strict=False)]


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    extras = cloud.native or Extras()
    points = cloud.points if cloud.native else padded(cloud.points)
    # PCL's point types are float32, and Open3D reads float64 from text alone.
    single = fits_float32(points) if extras.single else exact_in_float32(points)
    table = cloud.columns(points.astype(np.float32) if single else points)
    table = {name: values for name, values in table.items() if is_number(values)}
    kept = list(table)
    if not cloud.native:
        renamed = {name: f"normal_{name[1]}" for name in NORMALS}
        table = {renamed.get(name, name): narrowed(values) for name, values in table.items()}
        for name in table.keys() & {*renamed.values(), "intensity"}:
            table[name] = table[name].astype(np.float32)
    if set(COLOURS) <= table.keys() and (colours := cloud.colours()) is not None:
        name = extras.colour_field
        alpha = table.pop("alpha") if name.lower() == "rgba" else np.zeros(len(points))
        packed = np.column_stack([colours[:, ::-1], alpha]).astype(np.uint8, order="C")
        table = {key: values for key, values in table.items() if key not in COLOURS}
        table[name] = packed.view("<f4" if single and name.lower() == "rgb" else "<u4")[:, 0]
    blocks = [values.reshape(len(points), -1) for values in table.values()]
    header = {
        "VERSION": "0.7",
        "FIELDS": " ".join(header_words(list(table))),
        "SIZE": " ".join(str(block.itemsize) for block in blocks),
        "TYPE": " ".join(block.dtype.kind.upper() for block in blocks),
        "COUNT": " ".join(str(block.shape[1]) for block in blocks),
        "WIDTH": len(points) // extras.height,
        "HEIGHT": extras.height,
        "VIEWPOINT": extras.viewpoint,
        "POINTS": len(points),
        "DATA": "binary" if single else "ascii",
    }
    with path.open("wb") as stream:
        text = "".join(f"{key} {value}\n" for key, value in header.items())
        stream.write(f"# .PCD v0.7 - Point Cloud Data file format\n{text}".encode(errors="replace"))
        if single:
            stream.write(records(table).data)
        else:
            columns = [column for block in blocks for column in block.T]
            stream.writelines(map(str.encode, spaced_lines(columns)))
    return kept
