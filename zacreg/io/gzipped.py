"""Any format inside gzip. Readers and writers get a plain temporary file."""

from __future__ import annotations

import gzip
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from zacreg.errors import InputError
from zacreg.io.checks import MOST_TEXT_BYTES, check_size


@contextmanager
def _temporary() -> Iterator[Path]:
    """A file that has no name where the system allows it, so that a kill leaves nothing."""
    if os.path.isdir("/proc/self/fd"):
        with tempfile.TemporaryFile() as stream:
            yield Path(f"/proc/self/fd/{stream.fileno()}")
    else:
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder, "plain")


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """``path`` or, if its content is gzip, a file with what that holds."""
    with path.open("rb") as stream:
        start = stream.read(4)
    # Headerless floats may start with gzip's three bytes by chance.
    by_chance = path.suffix.lower() == ".bin" and start[3:] not in (b"\0", b"\x08")
    if by_chance or not start.startswith(b"\x1f\x8b\x08"):
        yield path
        return
    with _temporary() as plain:
        with gzip.open(path) as packed, plain.open("wb", buffering=0) as stream:
            while data := packed.read(1 << 22):
                check_size(stream.tell(), MOST_TEXT_BYTES)
                if shutil.disk_usage(tempfile.gettempdir()).free < 2 * len(data):
                    raise InputError("the temporary folder has no room to unpack it: set TMPDIR")
                stream.write(data)
        yield plain


@contextmanager
def packing(scratch: Path, target: Path) -> Iterator[Path]:
    """Where to write, so that ``scratch`` ends up as the name ``target`` promises."""
    if target.suffix.lower() != ".gz":
        yield scratch
        return
    with _temporary() as plain:
        yield plain
        with (
            plain.open("rb") as source,
            scratch.open("wb") as stream,
            gzip.GzipFile("", "wb", 6, stream, mtime=0) as packed,
        ):
            shutil.copyfileobj(source, packed)
