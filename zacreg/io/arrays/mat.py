"""MATLAB files: up to version 7 through SciPy, and 7.3 through h5py. Structs give dotted names."""

from __future__ import annotations

import copy
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, savemat
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from zacreg.io.arrays.archives import archive_arrays, archive_cloud
from zacreg.io.arrays.mat_checks import check_tags
from zacreg.io.cloud import Cloud
from zacreg.io.fields import distinct_names, is_number
from zacreg.io.notes import needing
from zacreg.io.request import Request

Leaf = tuple[str, NDArray[Any], Callable[[NDArray[Any]], None]]
"""An array's name, its numbers, and the way to replace them."""


def read(path: Path, request: Request) -> Cloud:
    with path.open("rb") as stream:
        newest = stream.read(10) == b"MATLAB 7.3"
    variables, unread = _from_hdf5(path) if newest else _from_tags(path)
    arrays = {name: values for name, values, _ in _all_leaves(variables)}
    cloud = archive_cloud(arrays, request, first_vertex=1)
    wordy = [name for name in variables if not any(_leaves(name, variables, name))]
    return replace(
        cloud,
        native=replace(cloud.native, container=variables),
        in_native=(*cloud.in_native, *wordy),
        unread=tuple(unread),
    )


def _from_tags(path: Path) -> tuple[dict[str, Any], list[str]]:
    check_tags(data := path.read_bytes())
    # MATLAB stores whole doubles as integers. SciPy restores the class only if none is complex.
    loaded = loadmat(io.BytesIO(data))
    if not any(map(_has_complex, loaded.values())):
        loaded = loadmat(io.BytesIO(data), mat_dtype=True)
    found = {name: value for name, value in loaded.items() if not name.startswith("__")}
    unread = [name for name, value in found.items() if not _can_be_saved(value)]
    return {name: value for name, value in found.items() if name not in unread}, unread


def _from_hdf5(path: Path) -> tuple[dict[str, Any], list[str]]:
    with needing("MAT version 7.3", "mat"):
        from zacreg.io.arrays.mat_hdf5 import read_variables
    return read_variables(path)


def _within(value: Any) -> Iterator[Any]:
    """A value, and all that its cells and fields hold."""
    yield value
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        for part in [value[name] for name in value.dtype.names or ()] or value.flat:
            yield from _within(part)


def _has_complex(value: Any) -> bool:
    return any(isinstance(part, np.ndarray) and part.dtype.kind == "c" for part in _within(value))


def _can_be_saved(value: Any) -> bool:
    return not any(isinstance(part, MatlabFunction | MatlabOpaque) for part in _within(value))


def _all_leaves(variables: dict[str, Any]) -> Iterator[Leaf]:
    for name in variables:
        yield from _leaves(name, variables, name)


def _leaves(name: str, holder: Any, key: Any) -> Iterator[Leaf]:
    """The arrays of numbers within ``holder[key]``, named as MATLAB would index them."""
    value = holder[key]
    if not isinstance(value, np.ndarray):
        return
    if is_number(value):
        yield name, value, partial(holder.__setitem__, key)
    elif value.dtype == object:
        for place, index in enumerate(np.ndindex(value.shape[::-1]), 1):
            yield from _leaves(f"{name}{{{place}}}", value, index[::-1])
    for field in value.dtype.names or ():
        cells = value[field]
        if cells.size > 1 and all(_is_scalar(cell) for cell in cells.flat):  # One struct a point.
            numbers = np.array([cell.item() for cell in cells.flat])
            yield f"{name}.{field}", numbers, partial(_spread, cells)
            continue
        for place, index in enumerate(np.ndindex(value.shape[::-1]), 1):
            owner = name if value.size == 1 else f"{name}({place})"
            yield from _leaves(f"{owner}.{field}", cells, index[::-1])


def _is_scalar(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.size == 1 and is_number(cell)


def _spread(cells: NDArray[Any], numbers: NDArray[Any]) -> None:
    for index, number in zip(np.ndindex(cells.shape), numbers.flat, strict=True):
        cells[index] = np.array([[number]])


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    arrays = archive_arrays(cloud, first_vertex=1)
    if cloud.native:
        variables = copy.deepcopy(cloud.native.container)
        for name, _, put in list(_all_leaves(variables)):
            put(arrays[name])
    else:
        words = (re.sub(r"\W", "_", name, flags=re.ASCII) for name in arrays)
        names = distinct_names([word if word[:1].isalpha() else f"x{word}" for word in words])
        variables = dict(zip(names, arrays.values(), strict=True))
    with path.open("wb") as stream:
        savemat(stream, variables, long_field_names=True, oned_as="column")
    return cloud.fields
