"""Errors and warnings that name the file at hand."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from zacreg.errors import InputError, warn_caller

IN_DEGREES = (
    "its x and y are longitude and latitude, in degrees, which are no lengths: "
    "project it to metres before you register it"
)

_subject: ContextVar[str] = ContextVar("subject", default="")


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put the name of a file or an argument in front of each warning."""
    token = _subject.set(f"{subject}: ")
    try:
        yield
    finally:
        _subject.reset(token)


@contextmanager
def naming(action: str, path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of whatever goes wrong with it, or is in doubt."""
    try:
        with about(os.fspath(path)):
            yield
    except InputError as cause:
        raise InputError(f"cannot {action} {os.fspath(path)}: {cause}") from cause.__cause__
    except OSError as cause:
        raise InputError(f"cannot {action} {os.fspath(path)}: {cause.strerror or cause}") from None


@contextmanager
def any_failure(problem: str, passing: tuple[type[BaseException], ...] = ()) -> Iterator[None]:
    """Libraries raise all sorts, and a Rust panic is not even an ``Exception``."""
    try:
        yield
    except BaseException as cause:
        failure = isinstance(cause, Exception) or type(cause).__name__ == "PanicException"
        if not failure or isinstance(cause, (InputError, Warning, MemoryError, *passing)):
            raise
        detail = str(cause).strip().partition("\n")[0] or type(cause).__name__
        raise InputError(f"{problem} ({detail})") from cause


@contextmanager
def needing(user: str, extra: str) -> Iterator[None]:
    """Name the optional package that an import lacks."""
    try:
        yield
    except ImportError as cause:
        package = (cause.name or extra).partition(".")[0].removesuffix("modules")
        raise InputError(
            f"{user} needs the package {package}, from zacreg's [{extra}] extra: "
            f"pip install {package}"
        ) from cause


def warn(message: str) -> None:
    warn_caller(_subject.get() + message)


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
