"""A glTF document, and the numbers that its accessors stand for (glTF 2.0, section 3.6)."""

from __future__ import annotations

import base64
import json
import re
import struct
from pathlib import Path
from typing import Any
from urllib.parse import unquote, unquote_to_bytes

import numpy as np
from numpy.typing import NDArray

from zacreg.errors import InputError
from zacreg.io.checks import check_count, check_held
from zacreg.io.notes import warn

Item = dict[str, Any]

_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_HARMLESS = re.compile("material|texture|light|KHR_mesh_quantization|EXT_mesh_gpu_instancing")


class Document:
    def __init__(self, data: bytes, folder: Path) -> None:
        self._folder, self._stored = folder, memoryview(b"")
        self._buffers: dict[int, bytes | memoryview] = {}
        if data[:4] == b"glTF":
            version, size, length = struct.unpack_from("<III", data, 4)
            _check_version(str(version))
            check_held(size, len(data))
            data, self._stored = data[20 : 20 + length], memoryview(data)[28 + length : size]
        self.root: Item = json.loads(data)
        _check_version(str(self.root.get("asset", {}).get("version", 2)))
        for name in self.root.get("extensionsRequired", ()):
            if "compression" in name:
                raise InputError(f"it needs {name}, which cannot be read: export it without")
            if not _HARMLESS.search(name):
                warn(f"ignored {name}, which it says it needs: the points may be misplaced")

    def item(self, kind: str, index: int) -> Item:
        items = self.root.get(kind, ())
        if not 0 <= index < len(items):
            raise InputError(f"it is damaged: it refers to number {index} of {len(items)} {kind}")
        return items[index]

    def stored(self, index: int) -> NDArray[Any]:
        """An accessor's (count, width) values in their own type, with any sparse ones put in."""
        accessor = self.item("accessors", index)
        kind, width = _COMPONENTS[accessor["componentType"]], _WIDTHS[accessor["type"]]
        check_count(count := accessor["count"])
        if "bufferView" in accessor:
            values = self._rows(accessor, kind, count, width)
        else:
            values = np.zeros((count, width), kind)
        if sparse := accessor.get("sparse"):
            places, count = sparse["indices"], sparse["count"]
            rows = self._rows(places, _COMPONENTS[places["componentType"]], count, 1)[:, 0]
            values[rows] = self._rows(sparse["values"], kind, count, width)
        return values

    def numbers(self, index: int) -> NDArray[np.float64]:
        """What ``stored`` means: a normalised integer c is max(c / the type's largest, −1)."""
        values = self.stored(index)
        if self.item("accessors", index).get("normalized") and values.dtype.kind != "f":
            return np.maximum(values / np.iinfo(values.dtype).max, -1.0)
        return values.astype(np.float64)

    def _rows(self, user: Item, kind: str, count: int, width: int) -> NDArray[Any]:
        view, size = self.item("bufferViews", user["bufferView"]), np.dtype(kind).itemsize
        data, start = self._buffer(view["buffer"]), view.get("byteOffset", 0)
        stride, offset = view.get("byteStride") or size * width, user.get("byteOffset", 0)
        if min(start, offset, count, stride - size * width) < 0:
            raise InputError("it is damaged: an accessor's offset, count or stride is impossible")
        check_held(start + view["byteLength"], len(data))
        check_held(count and offset + stride * (count - 1) + size * width, view["byteLength"])
        return np.ndarray((count, width), kind, data, start + offset, (stride, size)).copy()

    def _buffer(self, index: int) -> bytes | memoryview:
        if index not in self._buffers:
            uri = self.item("buffers", index).get("uri")
            self._buffers[index] = self._stored if uri is None else self._fetched(uri)
        return self._buffers[index]

    def _fetched(self, uri: str) -> bytes:
        if uri.startswith("data:"):
            kind, _, text = uri.partition(",")
            data = unquote_to_bytes(text)
            return base64.b64decode(data) if kind.endswith(";base64") else data
        # Some writers do not escape, and some on Windows part folders with backslashes.
        for name in (unquote(uri).replace("\\", "/"), uri):
            if re.match(r"[a-zA-Z][\w+.-]*:|/", name):
                raise InputError(f"it refers to {uri}, and only relative paths are followed")
            if (self._folder / name).is_file():
                return (self._folder / name).read_bytes()
        raise InputError(f"a file that it refers to is missing: {unquote(uri)}")


def _check_version(version: str) -> None:
    if version.partition(".")[0] != "2":
        raise InputError(f"it is glTF {version}, and only 2 can be read: export it again")
