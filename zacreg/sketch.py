"""A bounded copy of a registration's points: enough to draw it, at any size of input."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints

_MOST_LINKS = 200
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Sketch:
    src: Floats
    dst: Floats
    src_rows: Ints
    dst_rows: Ints
    links: Floats
    """(k, 2, d): the two ends of some matches, before the transform."""

    @classmethod
    def of(cls, src: Floats, dst: Floats, matches: Ints, most: int) -> Sketch:
        src_rows, dst_rows = _finite_rows(src, most), _finite_rows(dst, most)
        pairs = matches[spread(len(matches), _MOST_LINKS)]
        links = np.stack([src[pairs[:, 0]], dst[pairs[:, 1]]], axis=1)
        return cls(src[src_rows], dst[dst_rows], src_rows, dst_rows, links)


def spread(count: int, most: int) -> Ints:
    """Up to ``most`` of ``count`` rows. A plain stride would draw stripes on a scanner's grid."""
    if count <= most:
        return np.arange(count)
    steps = np.arange(most)
    edges = np.arange(most + 1) * count // most
    return edges[:-1] + (steps * steps * _GOLDEN % 1 * np.diff(edges)).astype(np.int64)


def _finite_rows(points: Floats, most: int) -> Ints:
    rows = spread(len(points), most)
    if np.isfinite(points[rows]).all():
        return rows
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    return finite[spread(len(finite), most)]
