"""GeoParquet, whose points are in the column of geometries that its metadata names."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from zacreg.core.arrays import Floats
from zacreg.errors import InputError
from zacreg.io.cloud import Cloud
from zacreg.io.columns.choice import table_cloud
from zacreg.io.columns.headers import readings
from zacreg.io.fields import AXES, Fields, is_number
from zacreg.io.notes import IN_DEGREES, warn
from zacreg.io.request import CURE, Request
from zacreg.io.tables.frames import frame_columns
from zacreg.io.tables.geometry import geometry_points, with_points

_OWN_TYPE = re.compile(r"Geo(?:metry|graphy)\(crs=(.*?)(?:, algorithm=\w*)?\)", re.DOTALL)


@dataclass(frozen=True)
class Geometry:
    name: str
    notes: dict[str, Any]
    """The column's entry in the file's metadata."""
    others: tuple[str, ...] = ()
    """Further columns of geometries, which do not move."""

    @classmethod
    def of(cls, schema: Any, stored: Any) -> Geometry | None:
        """From Arrow's schema and Parquet's own, which has types for geometries too."""
        if geo := json.loads((schema.metadata or {}).get(b"geo", b"{}")):
            name, columns = geo["primary_column"], geo["columns"]
            return cls(name, columns[name], tuple(other for other in columns if other != name))
        for column in map(stored.column, range(len(stored))):
            if found := _OWN_TYPE.fullmatch(str(column.logical_type)):
                crs = json.loads(found[1]) if found[1].startswith("{") else found[1]
                return cls(column.path, {"crs": crs} if crs else {})
        for field in schema:
            if (field.metadata or {}).get(b"ARROW:extension:name", b"").startswith(b"geoarrow."):
                notes = json.loads(field.metadata.get(b"ARROW:extension:metadata") or b"{}")
                return cls(field.name, {"crs": notes.get("crs")})
        return None

    @property
    def in_degrees(self) -> bool:
        """With no ``crs``, it is longitude and latitude. A null one is unknown."""
        crs = self.notes.get("crs", {"type": "GeographicCRS"})
        while isinstance(crs, dict) and crs.get("type") in ("CompoundCRS", "BoundCRS"):
            crs = crs.get("source_crs") or crs["components"][0]
        if isinstance(crs, dict):
            return crs.get("type") == "GeographicCRS"
        return crs in ("OGC:CRS84", "EPSG:4326")

    @property
    def columns(self) -> list[str]:
        """Its own, and any that holds each row's bounds. Programs filter by that one."""
        return [self.name, *self.notes.get("covering", {}).get("bbox", {}).get("xmin", [])[:1]]

    def cloud(self, table: Any, request: Request) -> Cloud:
        """The table's other columns come first. Geometries that are not the points are unmoved."""
        columns = frame_columns(table.drop_columns(self.columns))
        asked = request.columns or request.chooser
        try:
            points = geometry_points(table[self.name].to_pylist())
        except InputError as cause:
            if not (asked or readings(list(columns))):
                raise InputError(f"{cause}: convert them, or {CURE}") from None
            points = np.empty((len(table), 0))
        own = {f"{self.name}_{axis}": values for axis, values in zip(AXES, points.T, strict=False)}
        if asked or not own:
            cloud = table_cloud(columns | own, request)
        else:
            cloud = Cloud.of_columns(columns | own, self._axes(columns, own))
        fields = {name: values for name, values in cloud.fields.items() if name not in own}
        order = tuple(name for name in cloud.order if name in fields or name in cloud.axes)
        cloud = replace(cloud, fields=fields, order=order, unmoved=self.others)
        if not (own and _repeats(cloud.points.T, points.T)):
            return replace(cloud, in_native=(self.name,), unmoved=(self.name, *self.others))
        if self.in_degrees:
            warn(IN_DEGREES)
        return replace(cloud, in_native=("coordinate system",) * bool(self.notes.get("crs", True)))

    def _axes(self, columns: Fields, own: Fields) -> tuple[str, ...]:
        """The geometry's or, so that both move, those of columns that repeat it."""
        names = [name for name, values in columns.items() if is_number(values)]
        for reading in readings(names)[:1]:
            twins = tuple(names[place] for place in reading.places)
            if not _repeats([columns[name] for name in twins], own.values()):
                warn(f"took {self.name} for the points, not {','.join(twins)}: if wrong, {CURE}")
            elif len(twins) >= len(own) and not reading.doubt:
                return twins
        high = [n for n in names if any(r.places[2:] for r in readings(["x", "y", n]))]
        if len(own) == 2 and high:
            cure = f"give --columns {','.join([*own, high[0]])}"
            warn(f"its points are 2-D: if {high[0]} is their z, {cure}")
        return tuple(own)

    def moved(self, table: Any, points: Floats) -> Any:
        """The table with its geometries at ``points``, and their bounds to match."""
        cells = with_points(table[self.name].to_pylist(), points)
        table, points = _set(table, self.name, cells), geometry_points(cells)
        ends = [axis + end for end in ("min", "max") for axis in "xyz"[: points.shape[1]]]
        for name in self.columns[1:]:
            rows = zip(table[name].to_pylist(), np.tile(points, 2).tolist(), strict=True)
            boxes = [old and old | dict(zip(ends, new, strict=True)) for old, new in rows]
            table = _set(table, name, boxes)
        metadata, finite = dict(table.schema.metadata or {}), np.isfinite(points).all(axis=1)
        if "bbox" in self.notes and finite.any():
            geo, dim = json.loads(metadata[b"geo"]), len(self.notes["bbox"]) // 2
            box = np.r_[points[finite, :dim].min(axis=0), points[finite, :dim].max(axis=0)]
            geo["columns"][self.name]["bbox"] = box.tolist()
            metadata[b"geo"] = json.dumps(geo).encode()
        field = table.schema.field(self.name)
        if b"geo" not in metadata and not field.metadata and field.type == pa.binary():
            # pyarrow writes Parquet's own type back as plain bytes.
            notes = {"encoding": "WKB", "geometry_types": []} | self.notes
            geo = {"version": "1.1.0", "primary_column": self.name, "columns": {self.name: notes}}
            metadata[b"geo"] = json.dumps(geo).encode()
        return table.replace_schema_metadata(metadata)


def _repeats(axes: Iterable[Floats], geometry: Iterable[Floats]) -> bool:
    """Whether they agree on the axes that both have, wherever the geometry is no hole."""
    pairs = zip(axes, geometry, strict=False)
    return all((np.isclose(a, b, rtol=1e-7, atol=0) | np.isnan(b)).all() for a, b in pairs)


def _set(table: Any, name: str, cells: list[Any]) -> Any:
    field = table.schema.field(name)
    return table.set_column(table.column_names.index(name), field, pa.array(cells, field.type))
