"""MAT: up to version 7 through SciPy, 7.3 through h5py, and Octave's text."""

from __future__ import annotations

import copy
import io
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, savemat

from zacreg.errors import InputError
from zacreg.io.arrays import octave
from zacreg.io.arrays.archives import archive_arrays, archive_cloud
from zacreg.io.arrays.mat_checks import check_tags
from zacreg.io.arrays.mat_values import holds_numbers, is_unreadable, leaves
from zacreg.io.cloud import Cloud
from zacreg.io.fields import distinct_names
from zacreg.io.notes import listed, needing
from zacreg.io.request import Request

_NOT_MAT = {
    rb"Octave-1-[LB]": "it is in Octave's own binary format: save it with -v7",
    rb"\x89HDF": "it is plain HDF5: in Octave, save it with -v7",
    rb"[\s\d.eE+-]+$": "it is plain text, as save -ascii writes: rename it to end in .txt",
}


def read(path: Path, request: Request) -> Cloud:
    variables, unread = _variables(path), []
    for name, value, put in list(leaves(variables)):
        if is_unreadable(value):
            unread.append(name)
            put(np.zeros((0, 0)))
    variables = {name: value for name, value in variables.items() if name not in unread}
    arrays = {name: value for name, value, _ in leaves(variables) if holds_numbers(value)}
    try:
        cloud = archive_cloud(arrays, request, first_vertex=1)
    except InputError as cause:
        hint = f" ({listed(unread, 4)} cannot be read: save plain arrays)" * bool(unread)
        raise InputError(f"{cause}{hint}") from None
    numeric = {re.split(r"[.({]", name)[0] for name in arrays}
    held = [*cloud.in_native, *(name for name in variables if name not in numeric)]
    return replace(
        cloud,
        native=replace(cloud.native, container=variables),
        in_native=tuple(name for name in held if name not in unread),
        unread=tuple(unread),
    )


def _variables(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream:
        start = stream.read(128)
    for signature, problem in _NOT_MAT.items():
        if re.match(signature, start):
            raise InputError(problem)
    if re.match(rb"(\xef\xbb\xbf)?\s*[#%]", start) and b"\0" not in start:
        return octave.read_variables(path)
    if start.startswith(b"MATLAB 7.3") or start[124:] == b"\0\2IM":  # The first said 7.0.
        with needing("MAT version 7.3", "mat"):
            from zacreg.io.arrays.mat_hdf5 import read_variables
        return read_variables(path)
    check_tags(data := path.read_bytes())
    # MATLAB stores whole doubles as integers. SciPy restores the class only if none is complex.
    loaded = loadmat(io.BytesIO(data))
    if not any(np.iscomplexobj(value) for _, value, _ in leaves(loaded)):
        loaded = loadmat(io.BytesIO(data), mat_dtype=True)
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    arrays = archive_arrays(cloud, first_vertex=1)
    if cloud.native:
        variables = copy.deepcopy(cloud.native.container)
        for name, value, put in list(leaves(variables)):
            if holds_numbers(value):
                put(arrays[name])
    else:
        words = (re.sub(r"\W", "_", name, flags=re.ASCII) for name in arrays)
        names = distinct_names([word if word[:1].isalpha() else f"x{word}" for word in words])
        variables = dict(zip(names, arrays.values(), strict=True))
    with path.open("wb") as stream:
        savemat(stream, variables, long_field_names=True, oned_as="column")
    return cloud.fields
