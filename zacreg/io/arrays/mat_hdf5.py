"""MAT version 7.3, which is HDF5, as the arrays that SciPy gives for the older versions."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from zacreg.io.checks import BEST_DEFLATE_RATIO, check_held


class _Unreadable(Exception):
    """An object of a class that only MATLAB can build."""


def read_variables(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The variables, and the names of those that had to be left out."""
    variables, unread = {}, []
    with path.open("rb") as stream, h5py.File(stream) as file:
        reader = _Reader(file, BEST_DEFLATE_RATIO * path.stat().st_size)
        for name in (name for name in file if not name.startswith("#")):
            try:
                variables[name] = reader.value(reader.member(file, name))
            except _Unreadable:
                unread.append(name)
    return variables, unread


class _Reader:
    def __init__(self, file: Any, most_bytes: int) -> None:
        self._file, self._most_bytes = file, most_bytes

    def member(self, group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise _Unreadable
        return group[name]

    def value(self, node: Any) -> NDArray[Any]:
        kind = node.attrs.get("MATLAB_class", b"")
        if "MATLAB_object_decode" in node.attrs or "MATLAB_sparse" in node.attrs:
            raise _Unreadable
        if isinstance(node, h5py.Group):
            return self._struct(node)
        if node.external or node.is_virtual:
            raise _Unreadable
        if node.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))
        check_held(node.nbytes, self._most_bytes)
        array = np.asarray(node[()]).T  # MATLAB stores its first axis last.
        if array.dtype == object:
            cells = np.empty(array.shape, object)
            for index, reference in np.ndenumerate(array):
                cells[index] = self.value(self._file[reference])
            return cells
        if kind in (b"char", "char"):
            return np.array(["".join(map(chr, row)) for row in np.atleast_2d(array)])
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def _struct(self, group: Any) -> NDArray[Any]:
        members = {name: self.member(group, name) for name in group}
        fields = {name: self.value(member) for name, member in members.items()}
        # In an array of structs, each field is a list of references with no class of its own.
        many = all(
            "MATLAB_class" not in members[k].attrs and v.dtype == object for k, v in fields.items()
        )
        shape = next(iter(fields.values())).shape if fields and many else (1, 1)
        struct = np.empty(shape, [(name, object) for name in fields])
        for name, values in fields.items():
            if many:
                struct[name] = values
            else:
                struct[name][0, 0] = values
        return struct
