"""NumPy's .npy. Nothing here ever unpickles."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from zacreg.errors import InputError
from zacreg.io.checks import MOST_BYTES, check_held, check_size
from zacreg.io.cloud import Cloud, is_number, records
from zacreg.io.columns import Columns, table_cloud

_WIDEST = 64


def read_array(stream: IO[bytes], size: int) -> NDArray[Any] | None:
    """The array in a stream of ``size`` bytes, or ``None`` if it is pickled."""
    version = npy_format.read_magic(stream)
    header = npy_format.read_array_header_1_0 if version[0] == 1 else None
    shape, _, dtype = (header or npy_format.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return None
    check_size(size, MOST_BYTES)
    check_held(math.prod(shape) * dtype.itemsize, size - stream.tell())
    stream.seek(0)
    return npy_format.read_array(stream, allow_pickle=False)


def array_cloud(array: NDArray[Any], columns: Columns) -> Cloud:
    """The cloud in a table, a record array, an image of points or a (d, n) matrix."""
    if array.dtype.names:
        return table_cloud({name: array.ravel()[name] for name in array.dtype.names}, columns)
    if not is_number(array):
        raise InputError(f"its array holds {array.dtype}, not real numbers")
    if array.ndim == 3 and array.shape[2] == 3:
        array = array.reshape(-1, 3)
    if array.ndim == 2 and array.shape[0] in (2, 3) and array.shape[1] > 9:
        array = array.T
    if array.ndim != 2 or not 2 <= array.shape[1] <= _WIDEST:
        raise InputError(f"its array has shape {array.shape}, not one row for each point")
    if array.shape[1] <= 3 and columns is None:
        return Cloud(np.ascontiguousarray(array, np.float64))
    table = {f"column_{place + 1}": column for place, column in enumerate(array.T)}
    return table_cloud(table, columns, named=False)


def read(path: Path, columns: Columns) -> Cloud:
    with path.open("rb") as stream:
        array = read_array(stream, path.stat().st_size)
    if array is None:
        raise InputError("it holds pickled objects, which are never loaded: save plain numbers")
    return replace(array_cloud(array, columns), native=array.dtype)


def write(cloud: Cloud, path: Path) -> Iterable[str]:
    if cloud.native is None:  # Whoever loads it expects (n, d).
        np.save(path, cloud.points)
        return ()
    table = cloud.columns(cloud.points)
    if cloud.native.names:
        array = records(table)
        array.dtype.names = tuple(table)
    else:
        array = np.column_stack(list(table.values()))
    np.save(path, array)
    return table
