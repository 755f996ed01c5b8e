"""NumPy's .npy."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from zacreg.errors import InputError
from zacreg.io.arrays.shapes import array_cloud
from zacreg.io.cloud import Cloud
from zacreg.io.npy import PICKLED, read_array
from zacreg.io.request import Request


def read(path: Path, request: Request) -> Cloud:
    with path.open("rb") as stream:
        array = read_array(stream, path.stat().st_size)
    if array is None:
        raise InputError(PICKLED)
    return array_cloud(array, request)


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    array, table = cloud.points, {}  # Whoever loads a new file expects (n, d).
    if cloud.native:
        table = cloud.columns(cloud.native.coordinates(cloud))
        array = cloud.native.array(table)
    with path.open("wb") as stream:
        np.save(stream, array, allow_pickle=False)
    return table
