"""A batch's results: one JSON object a line, appended as they come, and read back to resume."""

from __future__ import annotations

import json
import os
import re
import sys
from array import array
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from zacreg.core.atomic import replacing
from zacreg.errors import InputError
from zacreg.io.notes import naming

Record = dict[str, Any]

STATUSES = ("trusted", "untrusted", "failed")
_OPENING = b'{"key": "'
_LONGEST_LINE = 1 << 24


class Journal:
    """Holds the file for this process alone. ``settings`` must be those of the earlier runs."""

    def __init__(self, path: Path, stream: BinaryIO, settings: dict[str, Any]) -> None:
        self._path, self._stream, self._settings = path, stream, settings
        self.index()
        stream.truncate()  # What follows the last whole line was cut off by a kill.

    def __len__(self) -> int:
        return len(self._keys)

    def index(self) -> None:
        """Make every result so far free to ``claim``. Each costs 17 bytes, so millions fit."""
        keys, offsets = array("Q"), array("Q")
        for offset, record in self.records():
            if changed := _differences(record["settings"], self._settings):
                raise InputError(
                    f"its results were made with another {changed}: repeat the earlier options, "
                    "or choose another --out"
                )
            keys.append(int(record["key"], 16))
            offsets.append(offset)
        order = np.argsort(keys, kind="stable")
        self._keys, self._offsets = np.array(keys)[order], np.array(offsets)[order]
        self._claimed = np.zeros(len(keys), bool)

    def records(self) -> Iterator[tuple[int, Record]]:
        """The whole lines, with their offsets. Afterwards the stream stands behind the last."""
        offset = self._stream.seek(0)
        for number, line in enumerate(iter(lambda: self._stream.readline(_LONGEST_LINE), b""), 1):
            last = not line.endswith(b"\n") and len(line) < _LONGEST_LINE
            # A power cut may leave zeros.
            if last and _OPENING.startswith(line.rstrip(b"\0")[: len(_OPENING)]):
                self._stream.seek(offset)
                return
            if line.strip():
                yield offset, _parsed(line, number)
            offset += len(line)

    def claim(self, key: str) -> Record | None:
        """An earlier result for a row. Each answers for one row only, since rows may repeat."""
        number = np.uint64(int(key, 16))
        start, stop = self._keys.searchsorted(number), self._keys.searchsorted(number, "right")
        if start == stop or self._claimed[stop - 1]:
            return None
        place = start + self._claimed[start:stop].argmin()
        self._claimed[place] = True
        self._stream.seek(int(self._offsets[place]))
        record: Record = json.loads(self._stream.readline())
        return record

    def append(self, key: str, record: Record) -> None:
        line = json.dumps({"key": key, **record, "settings": self._settings}, allow_nan=False)
        with naming("write", self._path):
            self._stream.seek(0, os.SEEK_END)
            self._stream.write(line.encode() + b"\n")
            self._stream.flush()
            os.fsync(self._stream.fileno())

    def drop_failed(self) -> None:
        """Replace the file with one that lacks the failures, and close this one."""
        with replacing(self._path) as scratch, scratch.open("w") as kept:
            for _, record in self.records():
                if record["status"] != "failed":
                    kept.write(json.dumps(record) + "\n")
            self._stream.close()


def _differences(earlier: dict[str, Any], now: dict[str, Any]) -> str:
    names = (name for name in earlier | now if earlier.get(name) != now.get(name))
    return ", ".join(f"--{name.replace('_', '-')} ({earlier.get(name, 'unset')})" for name in names)


def _parsed(line: bytes, number: int) -> Record:
    try:
        record: Record = json.loads(line)
        known = re.fullmatch("[0-9a-f]{16}", record["key"]) and record["status"] in STATUSES
        if known and isinstance(record["settings"], dict):
            return record
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(f"line {number} is no result of zacreg batch: choose another --out")


@contextmanager
def journal(path: Path, settings: dict[str, Any], drop_failed: bool) -> Iterator[Journal]:
    if drop_failed:
        with journal(path, settings, False) as earlier:
            earlier.drop_failed()
    with ExitStack() as stack:
        with naming("add to", path):
            stream = stack.enter_context(path.open("a+b"))
            _lock(stream)
            opened = Journal(path, stream, settings)
        yield opened


def _lock(stream: BinaryIO) -> None:
    """The system drops the lock when the process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            stream.seek(0)
            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError("another zacreg batch is writing to it") from None
    except OSError:
        pass  # Some network file systems have no locks.
