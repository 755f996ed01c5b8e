"""Compiled kernels on disk, each under a digest of all that went into it."""

from __future__ import annotations

import hashlib
import os
import secrets
import sys
from contextlib import suppress
from pathlib import Path

IN_INSTALL = Path(__file__).parents[1] / "__pycache__"
_CHECKSUM_SIZE = 32


def folders() -> list[Path]:
    """Those that are read. The first that can be is written."""
    # Release 0.1.0 kept its kernels where numba was told to.
    chosen = os.environ.get("ZACREG_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    own = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME") or usual
    homely = Path(os.path.expanduser(own), "zacreg")
    return [*([Path(chosen)] if chosen else []), IN_INSTALL, *[homely] * homely.is_absolute()]


def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def load(name: str) -> bytes | None:
    for folder in folders():
        with suppress(OSError):
            content = (folder / f"{name}.kernel").read_bytes()
            checksum, code = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
            if checksum == hashlib.sha256(code).digest():  # Damaged code would crash the process.
                return code
    return None


def save(name: str, code: bytes) -> None:
    """If no folder has room, the next process compiles it again."""
    if folder := writable_folder():
        draft = folder / f"{secrets.token_hex(8)}.part"
        with suppress(OSError):
            try:
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(folder / f"{name}.kernel")
            finally:
                draft.unlink(missing_ok=True)
