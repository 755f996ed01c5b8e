"""ITK's transform file and displacement field. Both map the fixed image to the moving one."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zacreg.core.arrays import Floats, Ints, as_numbers
from zacreg.core.atomic import replacing
from zacreg.errors import InputError, warn_caller

ITK_SUFFIX, FIELD_SUFFIX = ".tfm", ".mha"
ITK_HEADER = "#Insight Transform File"
_AFFINE = re.compile(r"(AffineTransform|MatrixOffsetTransformBase)_(double|float)_([23])_\3")
_GETTERS = ("GetSize", "GetOrigin", "GetSpacing", "GetDirection")
_MOST_NODES = 1 << 30
_BLOCK = 1 << 16  # Nodes at a time, which bounds memory.


def itk_text(matrix: Floats) -> str:
    """The file for a homogeneous matrix that is already in ITK's direction."""
    dim = len(matrix) - 1
    numbers = np.r_[matrix[:-1, :-1].ravel(), matrix[:-1, -1]]
    return (
        f"{ITK_HEADER} V1.0\n#Transform 0\nTransform: AffineTransform_double_{dim}_{dim}\n"
        f"Parameters: {_spaced(numbers)}\nFixedParameters:{' 0' * dim}\n"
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


@dataclass(frozen=True)
class Grid:
    """An image's nodes: that of index i is at origin + direction · (spacing ∘ i)."""

    size: Ints
    origin: Floats
    spacing: Floats
    direction: Floats

    @classmethod
    def of(
        cls, dim: int, size: Any, origin: Any, spacing: Any, direction: Any, reference: Any
    ) -> Grid:
        """From ``save_field``'s arguments."""
        if (size is None) == (reference is None):
            raise InputError("give the grid's size or a reference image, and not both")
        if reference is not None:
            if direction is not None or np.any(origin) or np.any(np.not_equal(spacing, 1)):
                raise InputError("a reference image has its own origin, spacing and direction")
            size, origin, spacing, direction = _geometry(reference, dim)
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
        return cls(counts.astype(np.int64), corner, steps, _direction(direction, dim))

    def nodes(self, start: int, end: int) -> Floats:
        """(end − start, d), with the first index running fastest."""
        index = np.column_stack(np.unravel_index(np.arange(start, end), tuple(self.size), "F"))
        return self.origin + (self.spacing * index) @ self.direction.T

    def misses(self, points: Floats) -> bool:
        """Whether all of these (k, d) points lie beyond one of its sides."""
        index = np.linalg.solve(self.direction, (points - self.origin).T).T / self.spacing
        return bool(((index < -0.5).all(axis=0) | (index > self.size - 0.5).all(axis=0)).any())


def _geometry(image: Any, dim: int) -> tuple[Any, ...]:
    """Of a SimpleITK image, or of a file that SimpleITK reads."""
    if isinstance(image, str | os.PathLike):
        try:
            from SimpleITK import ImageFileReader
        except ImportError:
            raise InputError("a reference file needs SimpleITK: pip install SimpleITK") from None
        path, image = os.fspath(image), ImageFileReader()
        image.SetFileName(path)
        try:
            image.ReadImageInformation()
        except RuntimeError:
            raise InputError(f"cannot read {path}: it is missing, damaged or no image") from None
    if not all(hasattr(image, name) for name in _GETTERS):
        kind = type(image).__name__
        raise InputError(f"reference must be a SimpleITK image or a file's name, not this {kind}")
    if len(image.GetSize()) != dim:
        raise InputError(f"the transform is {dim}-D and the reference {len(image.GetSize())}-D")
    return tuple(getattr(image, name)() for name in _GETTERS)


def _direction(value: ArrayLike | None, dim: int) -> Floats:
    axes = np.eye(dim) if value is None else as_numbers(value, "direction")
    if axes.shape in ((dim, dim), (dim * dim,)) and np.isfinite(axes).all():
        axes = axes.reshape(dim, dim)
        if (
            np.allclose(np.linalg.norm(axes, axis=0), 1, atol=1e-3)
            and abs(np.linalg.det(axes)) > 1e-3
        ):
            return axes
    raise InputError(
        f"direction must be {dim} × {dim}, or those numbers row by row, with a different axis of "
        f"length 1 in each column, not {value!r}"
    )


def write_field(
    path: str | os.PathLike[str],
    back: Callable[[Floats], Floats],
    grid: Grid,
    bends: Floats | None,
) -> None:
    """A MetaImage of ``back(node) − node``. ``bends`` are (k, d) places where a warp acts."""
    if Path(path).suffix.lower() != FIELD_SUFFIX:
        raise InputError(f"cannot write {path}: a displacement field ends in {FIELD_SUFFIX}")
    dim, total, lost = len(grid.size), int(grid.size.prod()), 0
    header = {
        "ObjectType": "Image",
        "NDims": dim,
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "TransformMatrix": _spaced(grid.direction.T),  # One axis after another.
        "Offset": _spaced(grid.origin),
        "ElementSpacing": _spaced(grid.spacing),
        "DimSize": _spaced(grid.size),
        "ElementNumberOfChannels": dim,
        "ElementType": "MET_DOUBLE",
        "ElementDataFile": "LOCAL",
    }
    with replacing(path) as scratch, scratch.open("wb") as stream:
        stream.write("".join(f"{key} = {value}\n" for key, value in header.items()).encode())
        for start in range(0, total, _BLOCK):
            nodes = grid.nodes(start, min(start + _BLOCK, total))
            ways = back(nodes) - nodes
            lost += int(np.isnan(ways[:, 0]).sum())
            stream.write(np.nan_to_num(ways).astype("<f8").tobytes())
    if lost:
        warn_caller(f"{lost:,} nodes of {path} lie where the warp has no inverse, and hold 0")
    if bends is not None and grid.misses(bends):
        warn_caller(
            f"the grid of {path} misses the points that the warp was fitted to, and ITK moves "
            "nothing outside it: give the image's direction, or the image as reference"
        )


def _spaced(numbers: NDArray[Any]) -> str:
    return " ".join(map(repr, numbers.ravel().tolist()))


def _per_axis(value: ArrayLike, name: str, dim: int) -> Floats:
    numbers = as_numbers(value, name)
    if numbers.shape not in ((), (dim,)) or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be one finite number, or {dim} of them, not {value!r}")
    return np.broadcast_to(numbers, dim)
