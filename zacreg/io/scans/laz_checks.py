"""Checking the sizes within a LAZ file, as lazrs believes them, and then panics or aborts."""

from __future__ import annotations

import struct
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from zacreg.errors import InputError
from zacreg.io.checks import check_held

_POINTWISE, _LAYERED = 1, 3
_LAYERS = {10: 9, 11: 1, 12: 2, 13: 1}  # For each kind of item. Extra bytes have a layer each.
_VARYING = 2**32 - 1
_USUAL_CHUNK = 1 << 24  # Points. Writers use 50,000.


def check_chunks(path: Path, data_start: int, header: Any) -> None:
    settings = header.vlrs.get("LasZipVlr")[0].record_data
    if settings[0] == _POINTWISE:
        raise InputError("it is LAZ from before LASzip 2.0: repack it with laszip or PDAL")
    items = list(struct.iter_unpack("<3H", settings[34:]))
    if sum(size for _, size, _ in items) != header.point_format.size:
        raise InputError("it is damaged: its compression is not that of its point format")
    if (chunk := struct.unpack_from("<I", settings, 12)[0]) != _VARYING:
        check_held(chunk, max(header.point_count, _USUAL_CHUNK), "points in a chunk")
    size = path.stat().st_size
    with path.open("rb") as stream, suppress(ImportError):  # Another decoder may be installed.
        import lazrs

        _check_table(stream, data_start, size)
        stream.seek(data_start)
        layers = sum(_LAYERS.get(kind, width) for kind, width, _ in items)
        start = data_start + 8
        for points, length in lazrs.read_chunk_table(stream, lazrs.LazVlr(settings)):
            check_held(start + length, size)
            check_held(points, max(header.point_count, _USUAL_CHUNK), "points in a chunk")
            if settings[0] == _LAYERED and points and length:
                stream.seek(start + header.point_format.size + 4)
                check_held(sum(struct.unpack(f"<{layers}I", stream.read(4 * layers))), length)
            start += length


def _check_table(stream: IO[bytes], data_start: int, size: int) -> None:
    stream.seek(data_start)
    if (table := int.from_bytes(stream.read(8), "little", signed=True)) == -1:
        stream.seek(size - 8)  # A streaming writer puts the table's place at the end.
        table = int.from_bytes(stream.read(8), "little", signed=True)
    check_held(table + 8, size)
    stream.seek(max(table, 0))
    check_held(int.from_bytes(stream.read(8)[4:], "little"), size, "chunks")
