"""Finding out before the work starts whether its results can be written."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from zacreg.core.atomic import destination
from zacreg.errors import InputError


def check_outputs(
    outputs: Iterable[Path | None], inputs: Iterable[Path | None], force: bool = False
) -> None:
    """Refuse outputs that are unwritable, repeated or, unless forced, inputs. ``None`` is unset."""
    sources = [path for path in inputs if path]
    earlier: list[Path] = []
    for path in filter(None, outputs):
        if any(_same_file(path, other) for other in earlier):
            raise InputError(f"{path} is named for two outputs: give each its own file")
        if not force and any(_same_file(path, source) for source in sources):
            raise InputError(f"{path} is an input: choose another name, or replace it with --force")
        _check_writable(path)
        earlier.append(path)


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def _check_writable(path: Path) -> None:
    folder = destination(path).parent
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as cause:
        raise InputError(f"cannot write {path}: {cause.strerror}") from None
