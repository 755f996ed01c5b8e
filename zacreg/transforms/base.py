"""What every transform can do."""

from __future__ import annotations

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from zacreg.core.arrays import Floats, as_numbers
from zacreg.core.atomic import replacing
from zacreg.core.rasters import Pixels
from zacreg.errors import InputError, warn_caller
from zacreg.transforms.itk import ITK_SUFFIX, Grid, write_field
from zacreg.transforms.resampling import resample
from zacreg.transforms.trajectory import KITTI_SUFFIX, TUM_SUFFIX

FORMAT = "zacreg-transform"
VERSIONS = (1, 2, 3)
_ENDINGS = ("", ".json", ".txt", ITK_SUFFIX, TUM_SUFFIX, KITTI_SUFFIX)


def means_matrix(path: str | os.PathLike[str]) -> bool:
    """Whether saving to ``path`` writes a plain matrix in place of JSON."""
    return Path(path).suffix.lower() == ".txt"


def reflects(transform: Transform, points: Floats) -> bool:
    """Whether a transform makes a mirror image of most of these points' surroundings."""
    sample = points[:: 1 + len(points) // 100]
    with np.errstate(invalid="ignore", over="ignore"):
        signs = np.sign(np.linalg.det(transform.jacobian(sample)))
    return bool(np.nansum(signs) < 0)


class Transform(ABC):
    """A map of 2-D or 3-D points, which are rows. Transforms never change once made."""

    # Keeps NumPy from treating ``array @ transform`` as an operation on objects.
    __array_ufunc__ = None
    _kind: ClassVar[str]
    """Its name in a saved file."""
    _version: ClassVar[int] = 1
    """The first format that has its kind. Files claim no later one, so older releases open them."""

    @property
    @abstractmethod
    def dim(self) -> int:
        """2 or 3."""

    def __call__(self, points: ArrayLike) -> Floats:
        """Move one point or an array of points. Holes (NaN) stay holes."""
        array = self._checked(points)
        with np.errstate(invalid="ignore"):
            return self._apply(array.reshape(-1, self.dim)).reshape(array.shape)

    def jacobian(self, points: ArrayLike) -> Floats:
        """The (..., d, d) derivative at each point: entry [i, j] is d moved_i / d x_j."""
        array = self._checked(points)
        return self._jacobian(array.reshape(-1, self.dim)).reshape(*array.shape, self.dim)

    @abstractmethod
    def inverse(self) -> Transform:
        """The transform that undoes this one."""

    def resample(
        self,
        image: ArrayLike,
        shape: Sequence[int] | None = None,
        *,
        order: int | None = None,
        fill: float = 0,
    ) -> Pixels:
        """An image in ``src``'s frame, moved into ``dst``'s. It keeps its type and channels.

        The point (x, y) is ``image[y, x]``, and (x, y, z) is ``volume[z, y, x]``. ``shape`` is the
        target array's, or else the image's own. ``order`` is that of the spline: unset, 0 for masks
        and labels and 1 for shades. Pixels that the image does not reach get ``fill``.
        """
        return resample(self.inverse(), self.dim, image, shape, order, fill)

    def __matmul__(self, first: Transform) -> Transform:
        """``(second @ first)(x)`` is ``second(first(x))``, for any two transforms."""
        return NotImplemented

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, which ``zacreg.load_transform`` reads back exactly.

        A path that ends in ``.txt`` gets a linear transform's plain matrix instead, and one that
        ends in ``.tfm`` ITK's transform file. As ITK expects, that maps ``dst`` to ``src``.
        ``.tum`` and ``.kitti`` get a rigid one as a trajectory of one pose.
        """
        if Path(path).suffix.lower() == ITK_SUFFIX:
            text = self._as_itk(path)
        elif Path(path).suffix.lower() in (TUM_SUFFIX, KITTI_SUFFIX):
            text = self._as_pose(path)
        else:
            text = self._as_matrix(path) if means_matrix(path) else self._as_json()
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8")
        if Path(path).suffix.lower() not in _ENDINGS:
            warn_caller(
                f"wrote {path} as zacreg's JSON, whatever its ending says: for other programs use "
                ".txt (a matrix), .tfm (ITK), .tum, .kitti, or save_field with .mha"
            )

    def save_field(
        self,
        path: str | os.PathLike[str],
        size: ArrayLike | None = None,
        origin: ArrayLike = 0.0,
        spacing: ArrayLike = 1.0,
        direction: ArrayLike | None = None,
        *,
        reference: Any = None,
    ) -> None:
        """Write ITK's displacement field, as ``.mha``, on a grid in ``dst``'s frame.

        Each node holds the way to its origin in ``src``, which is what resampling needs. The grid
        is that of ``reference``, the fixed image or its file. Or give ``size``, ``origin``,
        ``spacing`` and ``direction``, as SimpleITK's images give them.
        """
        grid = Grid.of(self.dim, size, origin, spacing, direction, reference)
        centres = getattr(self, "centres", None)
        write_field(path, self.inverse(), grid, None if centres is None else self(centres))

    def _as_itk(self, path: str | os.PathLike[str]) -> str:
        raise InputError(f"cannot write {path}: a warp is no matrix, so use save_field, or .json")

    def _as_matrix(self, path: str | os.PathLike[str]) -> str:
        raise InputError(f"cannot write {path}: a warp is no matrix, so save it as .json")

    def _as_pose(self, path: str | os.PathLike[str]) -> str:
        raise InputError(f"cannot write {path}: a warp is no pose, so save it as .json")

    def _document(self) -> dict[str, Any]:
        fields = {name: np.asarray(value).tolist() for name, value in self._fields().items()}
        return {"kind": self._kind, **fields}

    def _as_json(self) -> str:
        document = {"format": FORMAT, "version": self._version, **self._document()}
        lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in document.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @abstractmethod
    def _apply(self, points: Floats) -> Floats: ...

    @abstractmethod
    def _jacobian(self, points: Floats) -> Floats: ...

    @abstractmethod
    def _fields(self) -> dict[str, Any]:
        """The constructor's arguments, in order."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._fields().values())

    def _checked(self, points: ArrayLike) -> Floats:
        array = as_numbers(points, "points")
        if array.shape[-1:] != (self.dim,):
            raise InputError(
                f"this transform moves {self.dim}-D points, so points must have shape "
                f"(n, {self.dim}), not {array.shape}"
            )
        return array
