"""Seeds among proposed pairs: ZAC on the star of pairs that agree best with one anchor.

The graph on all n pairs has n² edges. If an anchor is right, its star is far richer in right pairs
than the whole list, and ZAC needs only that. The stars differ in what an edge keeps:

===============  ===========================================================================
``"length"``     Its length, under a known scale
``"ratio"``      The ratio of its two lengths that is commonest at the anchor
``"neighbour"``  Its being short in both sets, and roughly its ratio: an affine map or a warp
===============  ===========================================================================
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.matching.agreement import agreements, most_consistent
from zacreg.problem.pairs import Pairs

Edge = Literal["length", "ratio", "neighbour"]

_FEWEST_MEMBERS = 32
_BACKGROUND = 4  # In stars: the run of ratios, each way, that a peak is compared with.
_TOLERANCES = {"length": (0.2, 1e-3), "ratio": (0.2, 1e-3), "neighbour": (0.5, 0.02)}


def seeds(
    pairs: Pairs, anchors: Ints, among: Ints, edge: Edge, scale: float, k: int, count: int
) -> list[Ints]:
    """Return the rows of ZAC's k pairs in each of the ``count`` stars whose members agree most.

    Members come from ``among``. ``scale`` is the known one, for ``"length"``.
    """
    size = min(max(_FEWEST_MEMBERS, int(0.7 * len(among) ** 0.5)), len(among))
    with np.errstate(divide="ignore", invalid="ignore"):
        members, log_scale = _stars(pairs, anchors, among, edge, float(np.log(scale)), size)
        stretches = _log_ratios(*(_squares(x[members], x[members]) for x in (pairs.src, pairs.dst)))
        agreement = agreements(stretches - log_scale[:, None, None], *_TOLERANCES[edge])
    agreement[:, np.arange(size), np.arange(size)] = 0
    triangles = (agreement @ agreement * agreement).sum(axis=(1, 2))
    return [
        np.unique(members[star, most_consistent(pairs.ends[members[star]], agreement[star], k)])
        for star in np.argsort(-triangles, kind="stable")[:count]
    ]


def _stars(
    pairs: Pairs, anchors: Ints, among: Ints, edge: Edge, known: float, size: int
) -> tuple[Ints, Floats]:
    """Each anchor's (a, size) members, itself among them, and the (a,) log of their scale."""
    src, dst = (_squares(x[anchors], x[among]) for x in (pairs.src, pairs.dst))
    ratios = _log_ratios(src, dst)
    ratios[~np.isfinite(ratios)] = 1e3  # A pair that shares a point with the anchor is its rival.
    log_scale = np.full(len(anchors), known, np.float32)
    if edge == "ratio":
        log_scale = _modes(ratios, size)
    if edge == "neighbour":
        keys = np.where(ratios < 1e3, np.maximum(src, dst), np.inf)
    else:
        keys = np.abs(ratios - log_scale[:, None])
    nearest = np.argpartition(keys, size - 1, axis=1)[:, : size - 1]
    if edge == "neighbour":
        log_scale = np.median(np.take_along_axis(ratios, nearest, axis=1), axis=1)
    return np.column_stack([anchors, among[nearest]]), log_scale


def _modes(ratios: Floats, size: int) -> Floats:
    """Return each row's mode: the middle of its densest run of values, relative to a longer run."""
    ordered, count = np.sort(ratios, axis=1), ratios.shape[1]
    half, reach = max(min(size, count // 2) // 2, 1), _BACKGROUND * size
    widths = ordered[:, 2 * half :] - ordered[:, : -2 * half]
    if count > 4 * reach:
        wide = np.pad(ordered, ((0, 0), (reach - half, reach - half)), "edge")
        widths /= np.minimum(wide[:, 2 * reach :] - wide[:, : -2 * reach], 1) ** 0.5
    widths[ordered[:, half:-half] == 1e3] = np.inf
    return ordered[np.arange(len(ordered)), half + widths.argmin(axis=1)]


def _squares(first: Floats, second: Floats) -> Floats:
    """(..., a, b) squared distances between (..., a, d) and (..., b, d), in single precision."""
    first, second = (np.moveaxis(x, -1, 0).astype(np.float32, order="C") for x in (first, second))
    total = np.square(first[0, ..., None] - second[0, ..., None, :])
    for first_axis, second_axis in zip(first[1:], second[1:], strict=True):
        difference = first_axis[..., None] - second_axis[..., None, :]
        total += np.square(difference, out=difference)
    return total


def _log_ratios(src_squares: Floats, dst_squares: Floats) -> Floats:
    return np.log(dst_squares / src_squares) / 2
