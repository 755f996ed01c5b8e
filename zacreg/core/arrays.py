"""Array types, and conversions between them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.errors import InputError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

GOLDEN = (5**0.5 - 1) / 2


def detached(values: Any) -> Any:
    """A PyTorch tensor as an array, on whatever device and with any gradients; or ``values``."""
    if not (hasattr(values, "detach") and hasattr(values, "is_floating_point")):
        return values
    tensor = values.detach().cpu()
    return (tensor.double() if tensor.is_floating_point() else tensor).numpy()


def as_numbers(values: Any, name: str) -> Floats:
    """``values`` as float64. It may be the caller's own array: never write to it."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    values = detached(values)
    try:
        if np.iscomplexobj(values):
            raise TypeError("it holds complex numbers")
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as cause:
        raise InputError(f"{name} must be a rectangular array of real numbers: {cause}") from None


def normalised(values: Floats, axis: int | None = None) -> Floats:
    """Times the power of two that brings the largest finite entry near 1, so squares are safe."""
    largest = np.abs(values).max(axis=axis, where=np.isfinite(values), initial=0)
    return np.ldexp(values, -np.frexp(largest)[1])


def padded(points: Floats) -> Floats:
    """Points with three columns, z = 0 in 2-D, so that one kernel serves both dimensions."""
    if points.shape[1] == 3:
        return np.ascontiguousarray(points)
    xyz = np.zeros((len(points), 3))
    xyz[:, :2] = points
    return xyz


def frozen(values: Any, dtype: type = np.float64) -> NDArray[Any]:
    """A read-only copy."""
    array: NDArray[Any] = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def dots(first: Floats, second: Floats) -> Floats:
    """Dot products along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def symmetric_inverses(matrices: Floats, ridge: float = 0.0) -> tuple[Floats, Floats]:
    """The inverses and determinants of covariances, (n, 2, 2) or (n, 3, 3), by their adjugates.

    ``ridge``, as a share of each trace, is added to the diagonal first.
    """
    if ridge:
        traces = np.einsum("nii->n", matrices)[:, None, None]
        matrices = matrices + (ridge * traces + 1e-60) * np.eye(matrices.shape[1])
    if matrices.shape[1] == 2:
        (a, b), (_, d) = matrices.transpose(1, 2, 0)
        adjugates, volumes = [[d, -b], [-b, a]], a * d - b * b
    else:
        (a, b, c), (_, d, e), (_, _, f) = matrices.transpose(1, 2, 0).copy()
        xx, xy, xz, yz = d * f - e * e, c * e - b * f, b * e - c * d, b * c - a * e
        adjugates = [[xx, xy, xz], [xy, a * f - c * c, yz], [xz, yz, a * d - b * b]]
        volumes = a * xx + b * xy + c * xz
    return (np.array(adjugates) / volumes).transpose(2, 0, 1).copy(), volumes


def even_directions(count: int) -> Floats:
    """Unit vectors on a Fibonacci spiral."""
    steps = np.arange(count) + 0.5
    heights, angles = 1 - 2 * steps / count, np.pi * (1 + 5**0.5) * steps
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


def spread(count: int, most: int) -> Ints:
    """Up to ``most`` of ``count`` rows. A plain stride would draw stripes on a scanner's grid."""
    if count <= most:
        return np.arange(count)
    edges, turns = np.arange(most + 1) * count // most, np.square(np.arange(most)) * GOLDEN
    return edges[:-1] + ((turns - np.floor(turns)) * np.diff(edges)).astype(np.int64)


def stratified(count: int, most: int, rng: np.random.Generator) -> Ints:
    """One random row from each of ``most`` equal stretches. In order, they are quick to fetch."""
    return (
        ((np.arange(most) + rng.random(most)) * (count / most)).astype(np.int64).clip(max=count - 1)
    )


def median(values: Floats) -> Floats:
    """Along the first axis, of rows with no NaN, at a quarter of NumPy's cost for hundreds."""
    ordered = np.sort(values, axis=0)
    return ordered[(len(values) - 1) // 2] / 2 + ordered[len(values) // 2] / 2


def ranked(values: Floats, share: float = 0.5) -> Floats:
    """The value that ``share`` of the rows lie under: a quantile, at a tenth of NumPy's cost."""
    at = int(share * (len(values) - 1) + 0.5)
    return np.partition(values, at, axis=0)[at]
