"""MAT version 7.3, which is HDF5, as the arrays that SciPy gives for the older versions."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from zacreg.errors import InputError
from zacreg.io.arrays.mat_values import UNREADABLE, cells_of, struct_of
from zacreg.io.checks import BEST_DEFLATE_RATIO, check_held
from zacreg.io.notes import any_failure, warn

_GROUPS = ("", "struct")  # Sparse matrices, function handles and old objects are groups too.


def read_variables(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream, h5py.File(stream) as file:
        reader = _Reader(file, BEST_DEFLATE_RATIO * path.stat().st_size)
        return {name: reader.member(file, name) for name in file if not name.startswith("#")}


class _Reader:
    def __init__(self, file: Any, most_bytes: int) -> None:
        self._file, self._most_bytes = file, most_bytes

    def member(self, group: Any, name: str) -> Any:
        """A variable or a field. One that fails takes no other with it."""
        try:
            with any_failure("it is damaged"):
                linked = isinstance(group.get(name, getlink=True), h5py.HardLink)
                return self._value(group[name]) if linked else UNREADABLE
        except InputError as cause:
            warn(f"left out {name}, as {cause}")
            return UNREADABLE

    def _value(self, node: Any) -> Any:
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if "MATLAB_object_decode" in node.attrs:
            return UNREADABLE
        if isinstance(node, h5py.Group):
            return self._struct(node) if kind in _GROUPS and len(node) else UNREADABLE
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return UNREADABLE
        if node.attrs.get("MATLAB_empty") or node.shape is None:
            return np.zeros((0, 0))
        check_held(node.nbytes, self._most_bytes)
        array = np.asarray(node[()]).T  # MATLAB stores its first axis last.
        if h5py.check_dtype(ref=node.dtype):
            cells = [self._value(self._file[r]) if r else UNREADABLE for r in array.ravel("F")]
            return cells_of(cells, array.shape)
        if kind == "char" and array.ndim <= 2 and array.dtype.kind == "u":
            rows = (row.astype("<u2").tobytes() for row in np.atleast_2d(array))
            return np.array([row.decode("utf-16-le", "replace") for row in rows])
        if array.dtype.names == ("real", "imag"):
            return array["real"] + 1j * array["imag"]
        if kind == "char" or array.dtype.kind not in "biufc":
            return UNREADABLE
        return array.astype(bool) if kind == "logical" else array

    def _struct(self, group: Any) -> NDArray[Any]:
        fields = {name: self.member(group, name) for name in group}
        # In an array of structs, each field is a list of references with no class of its own.
        many = all(
            getattr(value, "dtype", None) == np.dtype(object)
            and "MATLAB_class" not in group[name].attrs
            for name, value in fields.items()
        )
        return struct_of(fields, many)
