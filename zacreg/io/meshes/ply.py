"""PLY: ASCII and binary, with any elements."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from zacreg.core.arrays import padded
from zacreg.errors import InputError
from zacreg.io.checks import check_count, check_held, compact
from zacreg.io.cloud import Cloud, Lists, Oriented
from zacreg.io.fields import COLOURS, Fields, fits_float64, header_words, narrowed
from zacreg.io.lines import Lines, split_lines
from zacreg.io.meshes.ply_elements import (
    Element,
    Property,
    Values,
    from_bytes,
    from_lines,
    to_bytes,
)
from zacreg.io.orientation import left_behind, turned_fields
from zacreg.io.patient_axes import space_in, tagged
from zacreg.io.request import Request
from zacreg.transforms import Transform

_NAMES = {"i1": "char", "u1": "uchar", "i2": "short", "u2": "ushort", "i4": "int", "u4": "uint"}
_NAMES |= {"f4": "float", "f8": "double"}
_TYPES = {name: code for code, name in _NAMES.items()}
_TYPES |= {np.dtype(code).name: code for code in (*_NAMES, "i8", "u8", "f2")} | {"bool": "u1"}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_LONGEST_HEADER = 1 << 20


@dataclass
class Extras(Oriented):
    comments: list[str] = field(default_factory=list)
    elements: dict[str, Values] = field(default_factory=dict)
    """All but the vertices' numbers, which are the cloud's."""
    unmoved: tuple[str, ...] = ()

    def moved(self, transform: Transform, cloud: Cloud) -> Extras:
        elements, unmoved = dict(self.elements), list(self.unmoved)
        for name, values in self.elements.items():
            scalars = {key: v for key, v in values.items() if not isinstance(v, Lists) and len(v)}
            if name == "face" and cloud.faces:
                centres = cloud.faces.centres(cloud.points)
                scalars, left = turned_fields(scalars, centres, transform)
                elements[name] = values | scalars
            else:
                left = left_behind(scalars, transform)
            unmoved += [f"the {name} element's {key}" for key in left]
        return replace(self, elements=elements, unmoved=tuple(unmoved))

    def rewound(self, cloud: Cloud) -> Extras | None:
        if "tristrips" in self.elements or not cloud.faces:
            return None
        face = dict(self.elements["face"])
        for key, column in face.items():
            # The corners, and what each of them has, such as two texture coordinates.
            for width in (1, 2, 3, 4) if isinstance(column, Lists) else ():
                if (
                    isinstance(column, Lists)
                    and (column.counts == width * cloud.faces.counts).all()
                ):
                    face[key] = column.reversed(width)
        return replace(self, elements=self.elements | {"face": face})


def read(path: Path, request: Request) -> Cloud:
    with path.open("rb") as stream:
        start = stream.read(_LONGEST_HEADER)
        if not start.removeprefix(b"\xef\xbb\xbf").lower().startswith(b"ply"):
            raise InputError('it is not PLY: its first line is not "ply"')
        if not (end := re.search(rb"(?<=[\r\n])end_header[ \t]*(\r\n|\n|\r|$)", start)):
            raise InputError("it is cut off: its header has no end_header line")
        order, elements, extras = _parse_header(start[: end.start()])
        if order:
            least = sum(element.count * element.least_size for element in elements)
            check_held(least, path.stat().st_size - end.end())
        stream.seek(end.end())
        body = stream.read()
    if order:
        offset = 0
        for element in elements:
            extras.elements[element.name], offset = from_bytes(element, body, offset, order)
        if body[offset:].strip(b"\0 \t\r\n"):
            raise InputError(f"it holds {len(body) - offset:,} bytes more than its header lists")
    else:
        lines = Lines.after(start[: end.end()], body)
        lines.check_length(sum(element.count for element in elements))
        for element in elements:
            extras.elements[element.name] = from_lines(element, lines[: element.count])
            lines = lines[element.count :]
    return _cloud(extras)


def _parse_header(header: bytes) -> tuple[str, list[Element], Extras]:
    lines = Lines.filled(split_lines(header.decode("utf-8", "surrogateescape")))
    order, extras = None, Extras()
    elements: list[Element] = []
    for row, line in enumerate(lines.texts[1:], 1):
        match line.split():
            case ["format", name, _] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, count] if count.isdecimal():
                elements.append(Element(name, int(count)))
            case ["property", "list", length, kind, name] if (
                elements and length in _TYPES and kind in _TYPES
            ):
                elements[-1].properties.append(Property(name, _TYPES[kind], _TYPES[length]))
            case ["property", kind, *words] if elements and words and kind in _TYPES:
                elements[-1].properties.append(Property(" ".join(words), _TYPES[kind]))
            case ["format" | "element" | "property", *_]:
                raise lines.error(row, "is not valid in a PLY header")
            case ["comment" | "obj_info", *_]:
                extras.comments.append(line)
    if order is None:
        raise InputError("its header has no format line")
    check_count(sum(element.count for element in elements if element.name == "vertex"))
    return order, [element for element in elements if element.properties], extras


def _cloud(extras: Extras) -> Cloud:
    vertex = extras.elements.get("vertex", {})
    scalars: Fields = {name: v for name, v in vertex.items() if not isinstance(v, Lists)}
    axes = tuple(name for axis in "xyz" for name in scalars if name.lower() == axis)
    if [name.lower() for name in axes] not in (["x", "y"], ["x", "y", "z"]):
        raise InputError("it has no vertex element with x and y")
    extras.elements["vertex"] = {name: v for name, v in vertex.items() if name not in scalars}
    face = extras.elements.get("face", {})
    faces = face.get("vertex_indices", face.get("vertex_index"))
    held = tuple(
        f"{element} {name}"
        for element, values in extras.elements.items()
        for name, column in values.items()
        if len(column) and column is not faces
    )
    strips = extras.elements.get("tristrips", {}).get("vertex_indices")
    if not isinstance(faces, Lists):
        faces = Lists.of_strips(strips) if isinstance(strips, Lists) else None
    space = space_in("\n".join(extras.comments))
    return Cloud.of_columns(scalars, axes, faces=faces, space=space, native=extras, in_native=held)


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    extras = cloud.native or Extras()
    points = cloud.points if cloud.native else padded(cloud.points)
    table = cloud.columns(compact(points))
    table = {name: narrowed(values) for name, values in table.items() if fits_float64(values)}
    if not cloud.native and (colours := cloud.colours()) is not None:
        table |= dict(zip(COLOURS, colours.T, strict=True))
    elements: dict[str, Values] = {"vertex": {}} | extras.elements
    elements["vertex"] = {**table, **elements["vertex"]}
    if cloud.faces and not cloud.native:
        elements["face"] = {"vertex_indices": cloud.faces}
    comments = tagged(extras.comments, cloud, "comment")
    header, blocks = ["ply", "format binary_little_endian 1.0", *comments], []
    for name, values in elements.items():
        properties, block = to_bytes(values)
        header.append(f"element {name} {len(next(iter(values.values())))}")
        for word, found in zip(header_words(list(values)), properties, strict=True):
            length = f"list {_NAMES[found.length_type]} " if found.length_type else ""
            header.append(f"property {length}{_NAMES[found.type]} {word}")
        blocks.append(block)
    with path.open("wb") as stream:
        stream.write("\n".join([*header, "end_header\n"]).encode("utf-8", "surrogateescape"))
        for block in blocks:
            stream.write(block.data)
    return table
