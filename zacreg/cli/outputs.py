"""Writing a registration's files, and checking before the work starts that they can be written."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.core.atomic import destination
from zacreg.errors import InputError
from zacreg.io.cloud import Cloud
from zacreg.io.formats import with_field, write_cloud
from zacreg.transforms import Transform
from zacreg.transforms.itk import FIELD_SUFFIX

if TYPE_CHECKING:
    from zacreg.result import Registration

_FIELD_NODES = {2: 256, 3: 64}  # Along the longest side, by dimension.
_FIELD_MARGIN = 0.1  # Of that side: images reach beyond the points that were taken from them.


def save_transform(transform: Transform, path: Path, dst: Floats) -> None:
    """A displacement field gets a grid over the box of ``dst``."""
    if path.suffix.lower() != FIELD_SUFFIX:
        transform.save(path)
        return
    finite = dst[np.isfinite(dst).all(axis=1)]
    sides = np.ptp(finite, axis=0)
    margin = _FIELD_MARGIN * sides.max()
    spacing = (sides.max() + 2 * margin) / (_FIELD_NODES[len(sides)] - 1)
    size = np.ceil((sides + 2 * margin) / spacing - 1e-9) + 1
    transform.save_field(path, size, finite.min(axis=0) - margin, spacing)


def write_aligned(
    cloud: Cloud, result: Registration, path: Path, distances: bool, change: bool
) -> None:
    """The source file's content, moved. An attribute that is already called distance stays."""
    moved = cloud.moved(result.transform)
    if distances or change:
        moved = with_field(moved, "distance", result.distances)
    if change:
        moved = with_field(moved, "detectable", result.detectable)
    write_cloud(moved, path)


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


def check_plot(path: Path | None) -> None:
    if path:
        from zacreg.viz.plot import check_picture

        check_picture(path)


def check_folder(folder: Path | None) -> None:
    if folder and folder.exists() and not folder.is_dir():
        raise InputError(
            f"cannot write into {folder}: it is a file, and --transforms takes a folder"
        )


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
