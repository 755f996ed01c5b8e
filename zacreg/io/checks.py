"""Limits and checks that the formats share. Their messages continue "cannot read FILE: "."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Floats, Mask
from zacreg.errors import InputError
from zacreg.io.notes import warn

MOST_POINTS = 1_000_000_000
MOST_BYTES = 64 << 30
MOST_TEXT_BYTES = 8 << 30
BEST_DEFLATE_RATIO = 1032


def check_count(count: int) -> None:
    if not 0 <= count <= MOST_POINTS:
        raise InputError(
            f"its header claims {count:,} points, and the limit is {MOST_POINTS:,}: "
            "it is damaged, or needs cutting into tiles"
        )


def check_size(size: int, most: int) -> None:
    if size > most:
        raise InputError(
            f"it holds {size / 2**30:,.1f} GiB, and the limit for this kind of file is "
            f"{most >> 30} GiB: thin it, or cut it into tiles"
        )


def check_held(claimed: int, held: int, unit: str = "bytes of data") -> None:
    if not 0 <= claimed <= held:
        raise InputError(
            f"it is cut off: its header calls for {claimed:,} {unit}, and it holds {max(held, 0):,}"
        )


def finite_rows(points: Floats, kind: str) -> Mask:
    """The rows to write, in a format that has no holes."""
    finite = np.asarray(np.isfinite(points).all(axis=1))
    if not finite.any():
        raise InputError(f"{kind} cannot hold NaN or inf, and every row has one")
    if holes := np.count_nonzero(~finite):
        warn(f"left out {holes:,} rows with NaN or inf, which {kind} lacks")
    return finite


def extent(points: Floats) -> float:
    """The longest side of the box around the finite rows."""
    finite = points[np.isfinite(points).all(axis=1)]
    return float(np.ptp(finite, axis=0).max()) if len(finite) else 0.0


def fits_float32(points: Floats) -> bool:
    """Whether float32 keeps both the millimetres of metres and five digits of the extent."""
    with np.errstate(over="ignore", invalid="ignore"):
        loss = np.abs(points.astype(np.float32) - points).max(where=np.isfinite(points), initial=0)
    return bool(loss <= min(5e-4, 1e-5 * extent(points) or np.inf))


def compact(points: Floats) -> NDArray[Any]:
    """In float32, if that is exact."""
    return points.astype(np.float32) if exact_in_float32(points) else points


def exact_in_float32(points: Floats) -> bool:
    with np.errstate(over="ignore"):
        return np.array_equal(points.astype(np.float32), points, equal_nan=True)
