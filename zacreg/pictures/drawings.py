"""The paths of an SVG drawing, which svgelements reads."""

from __future__ import annotations

import gzip
import io
import re
from copy import deepcopy
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from zacreg.core.arrays import Floats, Mask
from zacreg.errors import InputError
from zacreg.io.notes import any_failure, naming, warn
from zacreg.pictures.extra import library
from zacreg.pictures.files import File, check_readable
from zacreg.spatial.polygons import along, step_for

DRAWINGS = (".svg", ".svgz")
_PROBES = np.linspace(0, 1, 33)  # Along a curve, to measure it.
_MOST_BYTES = 1 << 28
_MARGIN = 1e-3  # Of the page: coordinates are rounded when they are written.
_ABSOLUTE = re.compile(r"\s*[\d.]+(e[+-]?\d+)?\s*(px|pt|pc|mm|cm|in)?\s*")

Part = tuple[Any, Floats]
"""A segment, and the (2, 3) matrix that puts it on the page."""


def read_drawing(path: File) -> tuple[Floats, tuple[int, int]]:
    """(n, 2) points along the visible paths and shapes; and the page's height and width.

    Both are in the page's pixels, after every transform and the viewBox.
    """
    with naming("read", path):
        svg = library("svgelements")
        check_readable(path)
        with any_failure("it is cut off, damaged or not SVG", (PermissionError,)):
            root = _plainer(_tree(Path(path)), svg)
            source = io.BytesIO(ElementTree.tostring(root))
            page = svg.SVG.parse(source, reify=False, on_error="raise")
            shapes = [parts for shape in _shapes(page, svg) if (parts := _parts(shape, svg))]
            size = np.array([page.width, page.height], float)
            points = _sampled(shapes, size if "viewBox" in root.attrib else None)
    if "viewBox" not in root.attrib:  # It has no page of its own.
        size = points.max(axis=0, initial=1)
    width, height = np.ceil(size - 1e-6).astype(int).tolist()
    return points, (height, width)


def _tree(path: Path) -> ElementTree.Element:
    with path.open("rb") as stream:
        packed = stream.read(2) == b"\x1f\x8b"
    with gzip.open(path) if packed else path.open("rb") as stream:
        content = stream.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise InputError(f"it is over {_MOST_BYTES >> 20} MB")
    return ElementTree.fromstring(content.lstrip())


def _plainer(root: ElementTree.Element, svg: Any) -> ElementTree.Element:
    """The same drawing, without what svgelements 1.9 gets wrong.

    It draws masks, markers and symbols where they are defined, ignores a symbol's viewBox, hands a
    nested viewport's x and y on to its shapes, swaps width and height in percentages where there
    is no viewBox, and fails on em and on empty paths.
    """
    for element in root.iter():
        element.tag = element.tag.removeprefix("{http://www.w3.org/2000/svg}")
    if root.tag != "svg":
        raise InputError("it is not SVG")
    sides = [root.attrib.pop(name, "") for name in ("width", "height")]
    if all(map(_ABSOLUTE.fullmatch, sides)):
        width, height = (svg.Length(side.strip()).value(ppi=96) for side in sides)
        root.attrib |= {"width": str(width), "height": str(height)}
        root.attrib.setdefault("viewBox", f"0 0 {width} {height}")
    symbols = {f"#{x.get('id')}": x for x in root.iter("symbol") if "viewBox" in x.attrib}
    for use in list(root.iter("use")):
        link = next((name for name in use.attrib if name.endswith("href")), "")
        if use.get(link) in symbols:
            viewport = deepcopy(symbols[use.attrib.pop(link)])
            viewport.tag = "svg"
            viewport.attrib |= {x: use.get(x, viewport.get(x, "100%")) for x in ("width", "height")}
            use.append(viewport)
    for viewport in root.iterfind(".//svg"):
        x, y = (viewport.attrib.pop(name, "0") for name in "xy")
        viewport.set("transform", f"{viewport.get('transform', '')} translate({x},{y})")
    unseen = ElementTree.SubElement(root, "defs")
    for parent in [x for x in root.iter() if x is not unseen]:
        for child in [x for x in parent if x.tag in ("mask", "marker", "symbol")]:
            parent.remove(child)
            unseen.append(child)
    for path in root.iter("path"):
        path.attrib.setdefault("d", "")
    return root


def _shapes(page: Any, svg: Any) -> list[Any]:
    elements = list(page.elements())
    if any(isinstance(x, svg.Text) and x.text and x.text.strip() for x in elements):
        warn("left out its text: convert that to paths")
    if any(isinstance(x, svg.Image) for x in elements):
        warn("left out the pictures inside it")
    return [x for x in elements if isinstance(x, svg.Shape) and _is_visible(x)]


def _is_visible(shape: Any) -> bool:
    hidden = shape.values.get("visibility") in ("hidden", "collapse")
    if hidden or str(shape.values.get("opacity")) in ("0", "0.0"):
        return False
    return _has_paint(shape, "fill") or _has_paint(shape, "stroke")


def _has_paint(shape: Any, name: str) -> bool:
    colour = getattr(shape, name)
    return str(shape.values.get(name)).startswith("url") or bool(colour and colour.alpha)


def _parts(shape: Any, svg: Any) -> list[Part]:
    m = shape.transform
    matrix = np.array([[m.a, m.c, m.e], [m.b, m.d, m.f]], float)
    parts = []
    for subpath in svg.Path(shape.segments(transformed=False)).as_subpaths():
        segments = [x for x in subpath if not isinstance(x, svg.Move) and x.start is not None]
        if segments and _has_paint(shape, "fill") and not isinstance(shape, svg.SimpleLine):
            segments.append(svg.Line(segments[-1].end, segments[0].start))  # Filling closes it.
        parts += [(segment, matrix) for segment in segments]
    return parts


def _at(part: Part, shares: Floats) -> Floats:
    """A sheared arc is no arc about the same axes, so its points are moved and not the arc."""
    segment, matrix = part
    return np.array(segment.npoint(shares), float) @ matrix[:, :2].T + matrix[:, 2]


def _sampled(shapes: list[list[Part]], page: Floats | None) -> Floats:
    """Points on the curves themselves, evenly by length, as far as they are on the ``page``."""
    probed: list[tuple[Part, Floats]] = []
    for parts in shapes:
        lines = np.array([_at(part, _PROBES) for part in parts])
        if not np.isfinite(lines).all():
            raise InputError("a path holds NaN or inf")
        is_background = len(shapes) > 1 and page is not None and _covers(lines, page)
        if not is_background:
            probed += [x for x in zip(parts, lines, strict=True) if _on(page, x[1]).any()]
    if not probed:
        return np.empty((0, 2))
    step, found = step_for([line for _, line in probed]), []
    for part, line in probed:
        lengths = np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
        even = along(lengths[[0, -1], None], step)[:, 0]
        found.append(_at(part, np.interp(even, lengths, _PROBES)))
    points = np.vstack(found)
    # A segment starts where the last one ended.
    firsts = np.unique((1e6 * points / step).round() + 0, axis=0, return_index=True)[1]
    points = points[np.sort(firsts)]
    return points[_on(page, points)]


def _on(page: Floats | None, points: Floats, margin: float = _MARGIN) -> Mask:
    if page is None:
        return np.ones(points.shape[:-1], bool)
    return np.abs(points / page - 0.5).max(axis=-1) < 0.5 + margin


def _covers(lines: Floats, page: Floats) -> bool:
    """Whether (k, l, 2) lines go round the page, and nowhere into it."""
    spans = np.ptp(lines.reshape(-1, 2), axis=0) > (1 - 2 * _MARGIN) * page
    return bool(spans.all() and not _on(page, lines, -_MARGIN).any())
