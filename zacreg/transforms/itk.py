"""ITK's transform file and displacement field. Both map the fixed image to the moving one."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from zacreg.core.arrays import Floats, as_numbers
from zacreg.core.atomic import replacing
from zacreg.errors import InputError, warn_caller

ITK_SUFFIX, FIELD_SUFFIX = ".tfm", ".mha"
ITK_HEADER = "#Insight Transform File"
_AFFINE = re.compile(r"(AffineTransform|MatrixOffsetTransformBase)_(double|float)_([23])_\3")
_MOST_NODES = 1 << 30
_BLOCK = 1 << 16  # Nodes at a time, which bounds memory.


def itk_text(matrix: Floats) -> str:
    """The file for a homogeneous matrix that is already in ITK's direction."""
    dim = len(matrix) - 1
    numbers = [*matrix[:-1, :-1].ravel().tolist(), *matrix[:-1, -1].tolist()]
    return (
        f"{ITK_HEADER} V1.0\n#Transform 0\nTransform: AffineTransform_double_{dim}_{dim}\n"
        f"Parameters: {' '.join(map(repr, numbers))}\nFixedParameters:{' 0' * dim}\n"
    )


def itk_matrix(text: str) -> Floats:
    """The homogeneous matrix of such a file, still in ITK's direction."""
    kinds, parameters, centres = (
        re.findall(rf"^{key}:(.*)$", text, re.MULTILINE)
        for key in ("Transform", "Parameters", "FixedParameters")
    )
    if len(kinds) != 1 or not (kind := _AFFINE.fullmatch(kinds[0].strip())):
        held = ", ".join(name.strip()[:60] for name in kinds[:3]) or "no transform"
        raise InputError(f"it holds {held}, and of ITK's only a single AffineTransform is read")
    dim = int(kind[3])
    numbers, centre = (
        as_numbers(" ".join(x).split(), "its parameters") for x in (parameters, centres)
    )
    if (len(numbers), len(centre)) != (dim * (dim + 1), dim):
        raise InputError(
            f"it is cut off or damaged: it needs {dim * (dim + 1)} parameters, and {dim} fixed ones"
        )
    matrix = np.eye(dim + 1)
    matrix[:-1, :-1] = numbers[:-dim].reshape(dim, dim)
    matrix[:-1, -1] = numbers[-dim:] + centre - matrix[:-1, :-1] @ centre
    return matrix


def write_field(
    path: str | os.PathLike[str],
    back: Callable[[Floats], Floats],
    dim: int,
    size: ArrayLike,
    origin: ArrayLike,
    spacing: ArrayLike,
) -> None:
    """A MetaImage of ``back(node) − node``, with x running fastest."""
    if Path(path).suffix.lower() != FIELD_SUFFIX:
        raise InputError(f"cannot write {path}: a displacement field ends in {FIELD_SUFFIX}")
    counts, corner, steps = (
        _per_axis(value, name, dim)
        for name, value in (("size", size), ("origin", origin), ("spacing", spacing))
    )
    if (counts < 1).any() or (counts % 1).any() or counts.prod() > _MOST_NODES:
        raise InputError(
            f"size must be whole numbers of nodes, {_MOST_NODES:,} at most in all, not {size!r}"
        )
    if (steps <= 0).any():
        raise InputError(f"spacing must be positive, not {spacing!r}")
    shape, total, lost = counts.astype(np.int64), int(counts.prod()), 0
    header = {
        "ObjectType": "Image",
        "NDims": dim,
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "Offset": " ".join(map(repr, corner.tolist())),
        "ElementSpacing": " ".join(map(repr, steps.tolist())),
        "DimSize": " ".join(map(str, shape)),
        "ElementNumberOfChannels": dim,
        "ElementType": "MET_DOUBLE",
        "ElementDataFile": "LOCAL",
    }
    with replacing(path) as scratch, scratch.open("wb") as stream:
        stream.write("".join(f"{key} = {value}\n" for key, value in header.items()).encode())
        for start in range(0, total, _BLOCK):
            index = np.unravel_index(
                np.arange(start, min(start + _BLOCK, total)), tuple(shape), "F"
            )
            nodes = corner + steps * np.column_stack(index)
            ways = back(nodes) - nodes
            lost += int(np.isnan(ways[:, 0]).sum())
            stream.write(np.nan_to_num(ways).astype("<f8").tobytes())
    if lost:
        warn_caller(f"{lost:,} nodes of {path} lie where the warp has no inverse, and hold 0")


def _per_axis(value: ArrayLike, name: str, dim: int) -> Floats:
    numbers = as_numbers(value, name)
    if numbers.shape not in ((), (dim,)) or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be one finite number, or {dim} of them, not {value!r}")
    return np.broadcast_to(numbers, dim)
