"""NumPy's .npy. Nothing here ever unpickles."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from zacreg.errors import InputError
from zacreg.io.arrays import array_cloud
from zacreg.io.checks import MOST_BYTES, check_held, check_size
from zacreg.io.cloud import Cloud
from zacreg.io.request import Request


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


def read(path: Path, request: Request) -> Cloud:
    with path.open("rb") as stream:
        array = read_array(stream, path.stat().st_size)
    if array is None:
        raise InputError("it holds pickled objects, which are never loaded: save plain numbers")
    return array_cloud(array, request)


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    array, table = cloud.points, {}  # Whoever loads a new file expects (n, d).
    if cloud.native:
        table = cloud.columns(cloud.native.coordinates(cloud))
        array = cloud.native.array(table)
    with path.open("wb") as stream:
        np.save(stream, array, allow_pickle=False)
    return table
