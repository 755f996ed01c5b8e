"""3D Slicer's .mrk.json: the control points of all its markups, end to end."""

from __future__ import annotations

import copy
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from zacreg.core.arrays import Floats, padded
from zacreg.errors import InputError
from zacreg.io.cloud import Cloud, Oriented
from zacreg.io.fields import Fields
from zacreg.io.lines import read_lines
from zacreg.io.notes import listed, warn
from zacreg.io.orientation import nearest_turn
from zacreg.io.patient_axes import in_lps, reading_as_lps, signs_to_lps
from zacreg.io.request import Request
from zacreg.transforms import Transform

Document = dict[str, Any]

# Slicer takes the format's version from this address.
_SCHEMA = (
    "https://raw.githubusercontent.com/Slicer/Slicer/main/Modules/Loadable/Markups/Resources/"
    "Schema/markups-schema-v1.0.0.json#"
)
_WORDS = ("label", "description")
_PLACED = ("center", "normal", "orientation", "objectToBase", "baseToNode")  # In planes and boxes.


def _control_points(document: Document) -> Iterator[tuple[Document, Floats]]:
    """Each point, with the signs that take it to LPS."""
    for markup in document["markups"]:
        signs = signs_to_lps(markup.get("coordinateSystem", "LPS"))
        yield from ((point, signs) for point in markup.get("controlPoints", ()))


@dataclass(frozen=True)
class Extras(Oriented):
    document: Document
    unmoved: tuple[str, ...] = ()

    def moved(self, transform: Transform, cloud: Cloud) -> Extras:
        document = copy.deepcopy(self.document)
        for (point, signs), place in zip(_control_points(document), cloud.points, strict=True):
            if "orientation" in point and np.isfinite(place).all():
                turn = signs[:, None] * nearest_turn(transform, place) * signs
                turned = turn @ np.reshape(point["orientation"], (3, 3))
                point["orientation"] = turned.ravel().tolist()
        markups = document["markups"]
        return Extras(document, tuple(key for key in _PLACED if any(key in m for m in markups)))


def read(path: Path, request: Request) -> Cloud:
    document = json.loads("\n".join(read_lines(path)[0]))
    if not isinstance(document, dict) or "markups" not in document:
        raise InputError("it is JSON, but holds no 3D Slicer markups")
    found = list(_control_points(document))
    points = np.full((len(found), 3), np.nan)
    for row, (point, signs) in enumerate(found):
        if point.get("position") and point.get("positionStatus", "defined") == "defined":
            points[row] = np.array(point["position"], float).reshape(3) * signs + 0.0
    fields: Fields = {
        key: np.array([str(point.get(key, "")) for point, _ in found], object)
        for key in _WORDS
        if any(point.get(key) for point, _ in found)
    }
    systems = {markup.get("coordinateSystem", "LPS") for markup in document["markups"]}
    reading = reading_as_lps(max(systems, default="LPS"))
    if units := sorted(set(map(_unit, document["markups"])) - {"mm"}):
        warn(f"its points are in {listed(units)}, not Slicer's usual mm, and are read so")
    held = tuple(f"unit {unit}" for unit in units)
    return Cloud(points, fields, reading=reading, native=Extras(document), in_native=held)


def _unit(markup: Document) -> str:
    """It is a word, or a coded entry such as ["um", "UCUM", "micrometer"]."""
    unit = markup.get("coordinateUnits") or "mm"
    return str(unit[0] if isinstance(unit, list) else unit)


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    cloud, kept = in_lps(cloud), [key for key in _WORDS if key in cloud.fields]
    if cloud.native:
        document = copy.deepcopy(cloud.native.document)
    else:
        points = [
            {"label": f"F-{row + 1}"} | {key: str(cloud.fields[key][row]) for key in kept}
            for row in range(len(cloud.points))
        ]
        markup = {"type": "Fiducial", "coordinateSystem": "LPS", "controlPoints": points}
        document = {"@schema": _SCHEMA, "markups": [markup]}
    for (point, signs), place in zip(_control_points(document), padded(cloud.points), strict=True):
        if np.isfinite(place).all():
            point["position"] = (place * signs + 0.0).tolist()
        elif point.get("positionStatus", "defined") == "defined":
            point["positionStatus"] = "undefined"
    path.write_text(json.dumps(document, indent=2) + "\n", encoding="ascii")
    return kept
