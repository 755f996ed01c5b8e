"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from zacreg.errors import InputError


def destination(path: str | os.PathLike[str]) -> Path:
    """The file that a write to ``path`` makes or replaces, with links followed."""
    target = Path(os.path.realpath(path))
    try:
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: its folder does not exist")
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device, not a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: the file is read-only")
    except OSError as cause:
        raise InputError(f"cannot write {path}: {cause.strerror}") from None
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same extension, which becomes ``path`` on success."""
    target = destination(path)
    scratch = target.with_name(f".zacreg-{secrets.token_hex(6)}{Path(path).suffix.lower()}")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())  # Or a power cut could leave an empty file in its place.
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as cause:
        raise InputError(f"cannot write {path}: {cause.strerror or cause}") from cause
    finally:
        with suppress(OSError):
            scratch.unlink()
