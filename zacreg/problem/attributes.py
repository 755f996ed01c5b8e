"""What a caller knows of each point: its weight, and its features."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Floats, as_numbers, detached, normalised
from zacreg.errors import InputError
from zacreg.pointset import PointSet

_MOST_CHANNELS = 12  # A descriptor's leading components; more add work, and little evidence.
_CODE_LENGTH = 8  # Of the random code that stands for a label, where there are more labels.
_MOST_CLASSES = 32
_MOST_NAMED = 5000  # Points. In a larger set, many different whole numbers are a measurement.
_FURTHEST = 6.0  # In standard deviations, so that a glint cannot carry a correlation alone.
_SAMPLED = 20_000


@dataclass(frozen=True, eq=False)
class Features:
    """Uncorrelated channels of about unit variance, whatever each set's gain and offset."""

    src: Floats
    dst: Floats
    groups: tuple[slice, ...]
    """The channels from numbers, and those from labels."""


def _by_row(values: NDArray[Any], rows: int) -> NDArray[Any]:
    """A depth frame's values may come as an image, (h, w) or (h, w, c)."""
    is_image = values.ndim > 1 and len(values) != rows == values.shape[0] * values.shape[1]
    return values.reshape(rows, *values.shape[2:]) if is_image and len(values) > 3 else values


def checked_weights(weights: Any, name: str, rows: int) -> Floats:
    values = _by_row(as_numbers(weights, name), rows)
    values = values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values
    if values.shape != (rows,):
        raise InputError(
            f"{name} must hold one number for each of the {rows} rows, not shape {values.shape}"
        )
    if len(bad := np.flatnonzero(~((values >= 0) & (values < np.inf)))):
        raise InputError(
            f"{name} must be finite and not negative, but row {bad[0]} holds {values[bad[0]]}"
        )
    return values


def weights_of(points: PointSet, weights: Any) -> Floats | None:
    """Checked weights, for each of ``points`` and at most 1; ``None`` where all are alike."""
    if weights is None:
        return None
    values = weights[points.rows]
    return values / values.max() if np.ptp(values) else None


def checked_features(features: Any, name: str, rows: int) -> NDArray[Any]:
    """(n, c) floats, or (n,) labels: whole numbers, or text with "" for a missing one."""
    try:
        values = _by_row(np.asanyarray(detached(features)), rows)
    except ValueError as cause:
        raise InputError(f"{name} must be a rectangular array: {cause}") from None
    if values.ndim not in (1, 2) or len(values) != rows or not values.size:
        raise InputError(
            f"{name} must hold a row of numbers, or a label, for each of the {rows} rows, "
            f"not shape {values.shape}"
        )
    values = values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values
    categorical = str(getattr(features, "dtype", "")) == "category"
    if values.ndim == 1 and (categorical or values.dtype.kind in "OSUT"):
        if not categorical and all(isinstance(value, float | None) for value in values):
            return as_numbers(values, name)[:, None]
        known = [value is not None and str(value) not in ("nan", "<NA>") for value in values]
        return np.where(known, values.astype(object).astype(str), "")
    if values.ndim == 1 and values.dtype.kind in "biu" and not np.ma.is_masked(values):
        return np.asarray(values, np.int64)
    return as_numbers(values, name).reshape(rows, -1)


def check_comparable(src: NDArray[Any], dst: NDArray[Any]) -> None:
    kinds = [
        "labels" if values.dtype.kind == "U" else f"{values[0].size} number(s) a point"
        for values in (src, dst)
    ]
    if kinds[0] != kinds[1]:
        raise InputError(
            f"src_features holds {kinds[0]} and dst_features {kinds[1]}: they must be alike"
        )


def features_of(src: NDArray[Any], dst: NDArray[Any], seed: int) -> Features | None:
    """From checked features; ``None`` if nothing varies in both sets, or no label is shared.

    Whole numbers may be measurements or labels, so they are tried as both.
    """
    parts = []
    if src.dtype.kind == "U" and not any(np.intersect1d(src, dst).tolist()):
        return None
    if src.dtype.kind != "U":
        numbers = [values.reshape(len(values), -1).astype(float) for values in (src, dst)]
        parts.append(_components(numbers[0], numbers[1], alike=False))
    if src.ndim == dst.ndim == 1:
        labels, index = np.unique(np.concatenate([src, dst]), return_inverse=True)
        few = 2 < len(labels) <= _MOST_CLASSES or max(len(src), len(dst)) <= _MOST_NAMED
        if src.dtype.kind == "U" or (few and len(labels) > 2):
            codes = np.random.default_rng(seed).normal(size=(len(labels), _CODE_LENGTH))
            if src.dtype.kind == "U":
                codes[labels == ""] = np.nan
            parts.append(
                _components(codes[index[: len(src)]], codes[index[len(src) :]], alike=True)
            )
    parts = [part for part in parts if part[0].shape[1]]
    if not parts:
        return None
    ends = np.cumsum([0, *(part[0].shape[1] for part in parts)]).tolist()
    src, dst = (np.hstack(side) for side in zip(*parts, strict=True))
    return Features(src, dst, tuple(map(slice, ends[:-1], ends[1:])))


def _components(src: Floats, dst: Floats, *, alike: bool) -> tuple[Floats, Floats]:
    """The principal components that both sets share. Unless ``alike``, exposures may differ."""
    sets = [
        np.ma.masked_invalid(values if alike else normalised(values, 0)) for values in (src, dst)
    ]
    samples = [values[:: 1 + len(values) // _SAMPLED] for values in sets]
    varies = np.all([np.ma.filled(np.ma.ptp(values, axis=0), 0) > 0 for values in samples], axis=0)
    if not varies.any():
        return src[:, :0], dst[:, :0]
    if alike:
        samples = [np.ma.vstack(samples)] * 2
    src, dst = (
        ((values[:, varies] - sample[:, varies].mean(axis=0)) / sample[:, varies].std(axis=0))
        .filled(0)
        .clip(-_FURTHEST, _FURTHEST)
        for values, sample in zip(sets, samples, strict=True)
    )
    pooled = np.vstack([values[:: 1 + len(values) // _SAMPLED] for values in (src, dst)])
    variances, axes = np.linalg.eigh(pooled.T @ pooled / len(pooled))
    kept = np.flatnonzero(variances > 1e-4 * variances[-1])[::-1][:_MOST_CHANNELS]
    whiten = axes[:, kept] / np.sqrt(variances[kept])
    return src @ whiten, dst @ whiten
