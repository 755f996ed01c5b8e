"""What every transform can do."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zacreg.arrays import Floats, as_numbers
from zacreg.errors import InputError


class Transform(ABC):
    """A map of 2-D or 3-D points, which are rows. Transforms never change once made."""

    # Keeps NumPy from treating ``array @ transform`` as an operation on objects.
    __array_ufunc__ = None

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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, which ``zacreg.load_transform`` reads back exactly.

        A path that ends in ``.txt`` gets a linear transform's plain matrix instead.
        """
        from zacreg.transforms.storage import save_transform

        save_transform(self, path)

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
