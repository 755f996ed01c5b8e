"""Moving an image or a volume by a transform. Points are (x, y, z), and arrays [z, y, x]."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from numbers import Integral, Real
from typing import Any

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.rasters import Pixels, is_flat_coloured
from zacreg.errors import InputError

PointMap = Callable[[Floats], Floats]

_TILE = {2: 512, 3: 64}  # Pixels along a side, by dimension: this bounds memory.
_COARSEST = 8  # Pixels between the origins that are always solved for.
_TOLERANCE = 0.01  # Pixels, for the origins between them.
_MOST_PIXELS = 2**34


def resample(
    inverse: PointMap, dim: int, image: Any, shape: Any, order: int | None, fill: float
) -> Pixels:
    """output[p] = image[inverse(p)], by a spline of ``order``, and ``fill`` outside the image."""
    from scipy import ndimage

    pixels = _checked_image(image, dim)
    size = _checked_shape(pixels.shape if shape is None else shape, dim)
    channels = pixels.reshape(*pixels.shape[:dim], -1)
    if order is None:
        order = 0 if pixels.dtype.kind != "f" and is_flat_coloured(channels) else 1
    _check_values(pixels, order, fill)
    # SciPy has no half floats.
    planes = [x.astype("f4") if x.dtype == "f2" else x for x in np.moveaxis(channels, -1, 0)]
    if order > 1:
        planes = [ndimage.spline_filter(x, order, mode="reflect") for x in planes]
    output = np.full((*size, len(planes)), fill, pixels.dtype)
    for corner in product(*(range(0, side, _TILE[dim]) for side in size)):
        tile = output[tuple(slice(start, start + _TILE[dim]) for start in corner)]
        origins = _origins(inverse, np.array(corner), np.array(tile.shape[:dim]))
        # A pixel reaches half a step beyond its centre.
        inside = ((origins >= -0.5) & (origins < np.array(pixels.shape[:dim]) - 0.5)).all(axis=-1)
        at = origins[inside].T
        if order == 0:
            tile[inside] = channels[tuple(np.floor(at + 0.5 - 1e-9).clip(0).astype(int))]
            continue
        for index, plane in enumerate(planes):
            values = ndimage.map_coordinates(plane, at, float, order, "reflect", prefilter=False)
            tile[..., index][inside] = _rounded(values, pixels.dtype)
    return output.reshape(*size, *pixels.shape[dim:])


def _origins(inverse: PointMap, corner: Ints, counts: Ints, step: int = 1) -> Floats:
    """(*counts, d): the origins, as array indices, of the grid corner + step·i.

    A warp's inverse takes Newton steps, too many for every pixel. So a grid of twice the step is
    interpolated, except where the error of that, an eighth of its second difference, is too large.
    """
    from scipy import ndimage

    dim = len(corner)
    origins, unsure = np.empty((*counts, dim)), np.ones(tuple(counts), bool)
    if step < _COARSEST:
        # One more node all round gives each node of this grid its second differences.
        origins = _origins(inverse, corner - 2 * step, counts // 2 + 3, 2 * step)
        error: Floats = np.zeros(origins.shape[:-1])
        for axis in range(dim):
            bends = np.abs(np.diff(origins, 2, axis)).max(axis=-1)
            error += np.pad(bends, [(1, 1) if x == axis else (0, 0) for x in range(dim)]) / 8
        for axis, count in enumerate(counts):
            origins, error = (_halved(x, axis, count) for x in (origins, error))
        unsure = ndimage.maximum_filter(~(error < _TOLERANCE), 3)
    if unsure.any():
        origins[unsure] = inverse((corner + step * np.argwhere(unsure))[:, ::-1].astype(float))[
            :, ::-1
        ]
    return origins


def _halved(values: Floats, axis: int, count: int) -> Floats:
    """``count`` values at half the step along an axis, from its second node on."""
    index = np.arange(count) + 2
    return (values.take(index // 2, axis) + values.take((index + 1) // 2, axis)) / 2


def _rounded(values: Floats, dtype: np.dtype[Any]) -> Pixels:
    if dtype.kind == "f":
        return values
    return values > 0.5 if dtype.kind == "b" else values.round().clip(*_range(dtype))


def _range(dtype: np.dtype[Any]) -> tuple[int, int]:
    return (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)


def _checked_image(image: Any, dim: int) -> Pixels:
    try:
        pixels = np.asarray(image)
    except ValueError:
        raise InputError("image must be an array, and its rows differ in length") from None
    if pixels.dtype.kind not in "biuf":
        raise InputError(
            f"image must be an array of numbers, not this {type(image).__name__}: read a file "
            "first, as with skimage.io.imread, or use the command zacreg apply"
        )
    if pixels.ndim - dim not in (0, 1) or not pixels.size:
        axes = ", ".join(("depth", "height", "width")[-dim:])
        raise InputError(
            f"this transform is {dim}-D, so image must have shape ({axes}) or ({axes}, channels), "
            f"not {pixels.shape}"
        )
    return pixels


def _checked_shape(shape: Any, dim: int) -> tuple[int, ...]:
    sides = tuple(shape) if isinstance(shape, tuple | list) or np.ndim(shape) == 1 else ()
    if len(sides) - dim not in (0, 1) or not all(
        isinstance(x, int | np.integer) and x > 0 for x in sides
    ):
        given = f"an array of shape {shape.shape}" if np.ndim(shape) > 1 else repr(shape)
        raise InputError(f"shape must be {dim} whole numbers, as target.shape gives, not {given}")
    if np.prod(sides[:dim], dtype=float) > _MOST_PIXELS:
        raise InputError(f"an image of shape {sides[:dim]} is too large to make")
    return sides[:dim]


def _check_values(pixels: Pixels, order: Any, fill: Any) -> None:
    if not (isinstance(order, Integral) and 0 <= int(order) <= 5):
        raise InputError(f"order must be 0 (nearest), 1 (linear) or up to 5, not {order!r}")
    if int(order) > 1 and not np.isfinite(pixels).all():
        raise InputError(f"order={order} would spread the image's NaN or inf: use 0 or 1")
    held = isinstance(fill, Real | np.bool_)
    if held and pixels.dtype.kind != "f":
        low, high = _range(pixels.dtype)
        held = low <= fill <= high and fill % 1 == 0
    if not held:
        raise InputError(f"fill must be a number that {pixels.dtype} can hold, not {fill!r}")
