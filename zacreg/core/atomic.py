"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

from zacreg.errors import InputError

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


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
def replacing(path: str | os.PathLike[str], nameless: bool = False) -> Iterator[Path]:
    """Yield a scratch path with the same extension, which becomes ``path`` on success.

    ``nameless`` is for writers that need no extension. Where the system allows it, the scratch file
    is then in no folder until it is whole, so that not even SIGKILL leaves it behind.
    """
    target = destination(path)
    scratch = target.with_name(f".zacreg-{secrets.token_hex(6)}{Path(path).suffix.lower()}")
    try:
        with _removed_at_the_end(scratch):
            with _named_when_whole(scratch) if nameless else nullcontext(scratch) as draft:
                yield draft
                with draft.open("r+b") as written:
                    os.fsync(written.fileno())  # Or a power cut could leave an empty file.
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except OSError as cause:
        raise InputError(f"cannot write {path}: {cause.strerror or cause}") from cause


@contextmanager
def _named_when_whole(scratch: Path) -> Iterator[Path]:
    with ExitStack() as stack:
        draft = scratch
        with suppress(AttributeError, OSError):  # Only Linux can, and not on every file system.
            descriptors = os.open("/proc/self/fd", os.O_RDONLY)
            stack.callback(os.close, descriptors)
            descriptor = os.open(scratch.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
            stack.callback(os.close, descriptor)
            draft = Path(f"/proc/self/fd/{descriptor}")
        yield draft
        if draft != scratch:
            try:
                os.link(draft.name, scratch, src_dir_fd=descriptors)
            except OSError:
                shutil.copyfile(draft, scratch)


@contextmanager
def _removed_at_the_end(scratch: Path) -> Iterator[None]:
    """Even if the end is a signal that would stop the process with no clean-up."""

    def remove() -> None:
        with suppress(OSError):
            scratch.unlink()

    def remove_and_stop(number: int, _: object) -> None:
        remove()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    in_main = threading.current_thread() is threading.main_thread()
    unhandled = [each for each in _ENDINGS if in_main and signal.getsignal(each) == signal.SIG_DFL]
    try:
        for number in unhandled:
            signal.signal(number, remove_and_stop)
        yield
    finally:
        remove()
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)
