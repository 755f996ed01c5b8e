"""The columns of pandas, polars and Arrow tables, taken without importing those libraries."""

from __future__ import annotations

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.io.fields import Fields, distinct_names, fits_float64, flattened


def frame_columns(frame: Any) -> Fields:
    """Each column as numbers, with NaN for null, or else as objects. Vectors are taken apart."""
    if hasattr(frame, "iloc"):
        pairs = [(str(name), _from_pandas(column)) for name, column in frame.items()]
    elif hasattr(frame, "column_names"):
        pairs = list(zip(frame.column_names, map(from_arrow, frame.columns), strict=True))
    else:
        pairs = [(column.name, _typed(column.to_numpy())) for column in frame.get_columns()]
    names = distinct_names([name for name, _ in pairs])
    return flattened({name: values for name, (_, values) in zip(names, pairs, strict=True)})


def index_columns(frame: Any) -> list[str]:
    """The columns of an Arrow table in which pandas stored its index."""
    notes = getattr(getattr(frame, "schema", None), "pandas_metadata", None)
    listed = notes.get("index_columns", ()) if isinstance(notes, dict) else ()
    return [name for name in listed if isinstance(name, str)]


def from_arrow(column: Any) -> NDArray[Any]:
    if column.null_count and str(column.type).endswith("int64"):  # As floats, ids would be rounded.
        return _typed(np.array(column.to_pylist(), object))
    return _typed(column.to_numpy(zero_copy_only=False))


def _from_pandas(column: Any) -> NDArray[Any]:
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        return column.to_numpy()
    return _typed(column.to_numpy(object, na_value=None))


def _typed(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype != object:
        return values
    present = [value for value in values if value is not None]
    if present and all(isinstance(value, Real | Decimal) for value in present):
        if all(isinstance(value, int) for value in present):
            whole = np.array(present)
            if len(whole) == len(values) or not fits_float64(whole):
                return whole if len(whole) == len(values) else values
        return np.array([np.nan if value is None else value for value in values], np.float64)
    sizes = {len(value) if isinstance(value, np.ndarray | list) else 0 for value in values}
    return np.stack(values.tolist()) if len(sizes) == 1 and sizes != {0} else values
