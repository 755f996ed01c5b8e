"""Points in one NumPy array, of any usual shape, and the way back to that shape."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.errors import InputError
from zacreg.io.checks import fits_float32
from zacreg.io.cloud import Cloud
from zacreg.io.columns.choice import counts_up, table_cloud
from zacreg.io.fields import Fields, flattened, is_number, like
from zacreg.io.notes import warn
from zacreg.io.request import CURE, Request

_WIDEST = 64


def lies_on_its_side(rows: int, columns: int) -> bool:
    """Whether a table of this shape is likelier to hold a point in each column than in each row."""
    return 2 <= rows <= 9 and columns > (9 if rows <= 3 else _WIDEST)


@dataclass(frozen=True)
class Shape:
    """How an array holds one row for each point."""

    shape: tuple[int, ...]
    points_last: bool = False

    def rows(self, array: NDArray[Any], count: int) -> NDArray[Any]:
        return array.reshape(-1, count).T if self.points_last else array.reshape(count, -1)

    def restored(self, rows: NDArray[Any]) -> NDArray[Any]:
        return np.ascontiguousarray(rows.T if self.points_last else rows).reshape(self.shape)


@dataclass(frozen=True)
class Arrangement:
    shape: Shape
    dtype: np.dtype[Any]

    def array(self, table: Fields) -> NDArray[Any]:
        """The columns, in the order they were read in, as an array like the one they came from."""
        if not self.dtype.names:
            return self.shape.restored(np.column_stack(list(table.values())))
        count, remaining = len(next(iter(table.values()))), iter(table.values())
        parts = {}
        for name in self.dtype.names:
            shape = self.dtype[name].shape
            columns = [next(remaining) for _ in range(int(np.prod(shape)))]
            parts[name] = np.column_stack(columns).reshape(count, *shape)
        array = np.empty(count, [(name, v.dtype, v.shape[1:]) for name, v in parts.items()])
        for name, values in parts.items():
            array[name] = values
        return array.reshape(self.shape.shape)

    def coordinates(self, cloud: Cloud) -> NDArray[Any]:
        """Records stay in single precision, where that loses nothing that matters."""
        from_records = self.dtype.names and cloud.axes[0] in self.dtype.names
        if from_records and fits_float32(cloud.points):
            return like(cloud.points, np.empty(0, self.dtype[cloud.axes[0]]))
        return cloud.points


def array_cloud(array: NDArray[Any], request: Request, cure: str = CURE) -> Cloud:
    """The cloud in a table, a record array, a contour, an image of points or a (d, n) matrix."""
    if array.dtype.names:
        table = flattened({name: array.ravel()[name] for name in array.dtype.names})
        cloud = table_cloud(table, request, cure=cure)
        return replace(cloud, native=Arrangement(Shape(array.shape), array.dtype))
    if not is_number(array):
        raise InputError(f"its array holds {array.dtype}, not real numbers")
    shape = _shape(array.shape)
    width = array.squeeze().shape[0] if shape.points_last else array.shape[-1]
    rows, native = shape.rows(array, array.size // width), Arrangement(shape, array.dtype)
    if width <= 3 and request.columns is None and not request.chooser:
        if width == 3 and counts_up(rows[:, 0]) and not counts_up(rows[:, 1]):
            warn(f"took column 1 for x, but it counts up, and may be an id: if so, {cure}")
        return Cloud(np.ascontiguousarray(rows, np.float64), native=native)
    if len(rows) <= 3 and request.columns is None:
        warn(f"took each of its {len(rows)} rows for a point: if each column is one, transpose it")
    table = {f"column_{place + 1}": column for place, column in enumerate(rows.T)}
    return replace(table_cloud(table, request, named=False, cure=cure), native=native)


def _shape(shape: tuple[int, ...]) -> Shape:
    if 0 in shape:
        raise InputError("it holds no points")
    sides = [side for side in shape if side != 1]
    if len(sides) == 2 and lies_on_its_side(*sides):
        return Shape(shape, points_last=True)
    if len(shape) >= 2 and len(sides) <= 3 and 2 <= shape[-1] <= (3 if sides[2:] else _WIDEST):
        return Shape(shape)
    if len(sides) == 3 and sides[0] in (2, 3) and sides[2] > _WIDEST:  # An image, channels first.
        return Shape(shape, points_last=True)
    raise InputError(f"its array has shape {shape}, not one row for each point")
