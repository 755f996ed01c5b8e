"""Parquet, through pyarrow. From Parquet to Parquet, only the columns that moved are replaced."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from zacreg.io.checks import MOST_BYTES, check_count, check_size, fits_float32
from zacreg.io.cloud import Cloud
from zacreg.io.columns.choice import table_cloud
from zacreg.io.fields import Fields, flattened
from zacreg.io.request import Request
from zacreg.io.tables.frames import frame_columns, from_arrow, index_columns
from zacreg.io.tables.geoparquet import Geometry


@dataclass(frozen=True)
class Extras:
    table: Any
    fields: Fields
    """As they were read, to tell which have changed."""
    geometry: Geometry | None = None


def read(path: Path, request: Request) -> Cloud:
    with path.open("rb") as stream, pq.ParquetFile(stream) as file:
        about = file.metadata
        check_count(about.num_rows)
        groups = map(about.row_group, range(about.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), MOST_BYTES)
        table = file.read(use_threads=False)
        geometry = Geometry.of(table.schema, file.schema)
    if geometry:
        cloud = geometry.cloud(table, request)
    else:
        cloud = table_cloud(frame_columns(table), request, indices=index_columns(table))
    return replace(cloud, native=Extras(table, cloud.fields, geometry))


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    columns = cloud.columns(cloud.points)
    if cloud.native:
        table = _updated(cloud, columns)
    else:
        table = pa.table({name: pa.array(values) for name, values in columns.items()})
    with path.open("wb") as stream:
        pq.write_table(table, stream)
    return columns


def _updated(cloud: Cloud, columns: Fields) -> Any:
    table, before, geometry = cloud.native.table, cloud.native.fields, cloud.native.geometry
    if geometry and geometry.name not in cloud.unmoved:
        table = geometry.moved(table, cloud.points)
    remaining, single, changed = iter(columns), fits_float32(cloud.points), set()
    for place, name in enumerate(table.column_names):
        if geometry and name in geometry.columns:
            continue
        old = from_arrow(table.column(place))
        parts = [next(remaining) for _ in flattened({name: old})]
        if any(columns[part] is not before.get(part) for part in parts):
            values = np.column_stack([columns[part] for part in parts]).ravel()
            new = pa.array(values.astype(np.float32) if single and old.dtype == "f4" else values)
            new = pa.FixedSizeListArray.from_arrays(new, len(parts)) if old.ndim > 1 else new
            table = table.set_column(place, name, new)
            changed.add(name)
    metadata = dict(table.schema.metadata or {})
    if b"pandas" in metadata:  # Or pandas would cast the moved columns back to their old types.
        notes = json.loads(metadata[b"pandas"])
        for column in notes["columns"]:
            if column["field_name"] in changed and column["numpy_type"] != "object":
                kind = "float32" if table[column["field_name"]].type == pa.float32() else "float64"
                column |= {"pandas_type": kind, "numpy_type": kind}
        metadata[b"pandas"] = json.dumps(notes).encode()
    return table.replace_schema_metadata(metadata)
