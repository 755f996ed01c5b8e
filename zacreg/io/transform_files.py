"""Reading transforms: versioned JSON, and linear ones also as a plain matrix."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from zacreg.core.arrays import Floats, as_numbers
from zacreg.errors import InputError
from zacreg.io.lines import read_lines, uncommented
from zacreg.io.notes import any_failure, naming, warn
from zacreg.io.npy import read_array
from zacreg.transforms.base import FORMAT, VERSIONS, Transform
from zacreg.transforms.composed import ComposedTransform
from zacreg.transforms.itk import ITK_HEADER, itk_matrix
from zacreg.transforms.linear import AffineTransform, MirroredTransform, RigidTransform, rigid_of
from zacreg.transforms.skinned import InverseSkinnedWarp, SkinnedWarp
from zacreg.transforms.spline import InverseSplineWarp, SplineWarp
from zacreg.transforms.trajectory import tum_matrix
from zacreg.transforms.warp import InverseWarp, Warp

_MOST_BYTES = 256 << 20
_NO_MATRIX = (
    "it is no transform: a matrix has 3 lines of 3 numbers, or 4 of 4; it may lack its last line, "
    "or stand in one"
)

_LINEAR = (RigidTransform, MirroredTransform, AffineTransform)
_WARPS = (Warp, InverseWarp, SkinnedWarp, InverseSkinnedWarp, SplineWarp, InverseSplineWarp)
_KINDS = {cls._kind: cls for cls in (*_LINEAR, *_WARPS)}


def load_transform(path: str | os.PathLike[str]) -> Transform:
    """Read a transform that ``transform.save`` wrote, an affine one of ITK's, or a matrix.

    The matrix is 3×3 or 4×4, with or without its last row, or those numbers in one line. A line
    of eight numbers is a pose of a TUM trajectory.
    """
    with naming("read", path):
        if Path(path).stat().st_size > _MOST_BYTES:
            raise InputError(f"it is over {_MOST_BYTES >> 20} MiB, which no transform is")
        with Path(path).open("rb") as stream:
            if stream.read(6) == b"\x93NUMPY":
                stream.seek(0)
                with any_failure("it is cut off or damaged"):
                    array = read_array(stream, Path(path).stat().st_size)
                if array is None:
                    raise InputError("it holds pickled objects, which are never loaded")
                return _from_matrix(as_numbers(array, "its array").squeeze())
        lines, _ = read_lines(Path(path))
        text = "\n".join(lines).strip()
        if not text:
            raise InputError("it is empty")
        if text.startswith(ITK_HEADER):
            return _from_matrix(AffineTransform(itk_matrix(text)).inverse().matrix)
        if not text.startswith("{"):
            return _from_matrix(_numbers(lines))
    return _from_json(text, path)


def _numbers(lines: list[str]) -> Floats:
    rows = []
    for number, line in enumerate(lines, 1):
        line = re.sub(r"[][]", "", uncommented(line)).strip()
        # Commas are decimal marks only where something else parts the numbers.
        decimal = not re.search(r"\.|, ", line) and re.search(r"\d(\s+|\s*;\s*)[-+]?\d", line)
        words = re.findall(r"[^\s,;]+", line.replace(",", ".") if decimal else line)
        try:
            rows += [[float(word) for word in words]] if words else []
        except ValueError:
            raise InputError(f"it is no transform: line {number} is not a matrix's row") from None
    if len({len(row) for row in rows}) != 1:
        raise InputError(_NO_MATRIX)
    return np.array(rows).squeeze()


def _homogeneous(numbers: Floats) -> Floats:
    if numbers.shape == (8,):
        return tum_matrix(numbers)
    if numbers.ndim == 1 and (side := {6: 3, 9: 3, 12: 4, 16: 4}.get(len(numbers))):
        numbers, last = numbers.reshape(-1, side), np.eye(side)[-1]
        if len(numbers) == side and (numbers[:, -1] == last).all() and (numbers[-1] != last).any():
            warn("took its numbers column by column, as OpenGL and glTF list them")
            numbers = numbers.T
    if numbers.shape in ((2, 3), (3, 4)):
        return np.vstack([numbers, np.eye(numbers.shape[1])[-1]])
    if numbers.shape not in ((3, 3), (4, 4)):
        raise InputError(_NO_MATRIX)
    return numbers


def _from_matrix(numbers: Floats) -> AffineTransform:
    rows = _homogeneous(numbers)
    transform = AffineTransform(rows)
    with suppress(InputError):
        rigid = rigid_of(rows)
        # A rounded rotation stays as written: on map coordinates, mending it would move points.
        if np.allclose(rigid.matrix, transform.matrix, rtol=0, atol=1e-14 * rigid.scale):
            return rigid
    return transform


def _from_json(text: str, path: str | os.PathLike[str]) -> Transform:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as cause:
        raise InputError(f"{path} is not valid JSON, or is cut off: {cause}") from None
    if document.get("format") != FORMAT:
        raise InputError(f'{path} is not a saved transform: its "format" is not "{FORMAT}"')
    if document.get("version") not in VERSIONS:
        raise InputError(
            f"{path} has format version {document.get('version')!r}, and this release reads "
            f"versions up to {VERSIONS[-1]}: if it is newer, upgrade zacreg"
        )
    if document.get("kind") != ComposedTransform._kind:
        return _from_fields(document, path)
    steps = document.get("steps")
    if not isinstance(steps, list) or not all(isinstance(step, dict) for step in steps):
        raise InputError(f"{path} is damaged: its steps are no list of transforms")
    transforms = [_from_fields(step, path) for step in steps]
    try:
        return ComposedTransform(transforms)
    except InputError as cause:
        raise InputError(f"{path} is damaged: {cause}") from None


def _from_fields(document: dict[str, Any], path: str | os.PathLike[str]) -> Transform:
    if str(document.get("kind")) not in _KINDS:
        raise InputError(f"{path} holds an unknown kind of transform, {document.get('kind')!r}")
    cls = _KINDS[document["kind"]]
    names = signature(cls).parameters
    if missing := [name for name in names if name not in document]:
        raise InputError(f"{path} is damaged: it lacks {', '.join(missing)}")
    try:
        return cls(*(document[name] for name in names))
    except (InputError, TypeError) as cause:
        raise InputError(f"{path} is damaged: {cause}") from None
