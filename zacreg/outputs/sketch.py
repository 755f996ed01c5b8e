"""A bounded copy of a registration's points: enough to draw it, at any size of input."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints, spread

_MOST_LINKS = 200
_MUCH_LARGER, _MARGIN = 2.5, 1.5  # In widths of the smaller set.
_FEWEST_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Sketch:
    src: Floats
    dst: Floats
    src_rows: Ints
    dst_rows: Ints
    links: Floats
    """(k, 2, d): the two ends of some matches, before the transform."""
    window: tuple[Floats, float] | None = None
    """Where one set is small in the other: the middle and half width of a close view of it."""

    @classmethod
    def of(
        cls, src: Floats, dst: Floats, matches: Ints, most: int, aligned: Floats | None = None
    ) -> Sketch:
        """Given ``aligned``, a large set keeps as many points again around a small one."""
        rows, window = [finite_rows(src, most), finite_rows(dst, most)], None
        if aligned is not None and (close := _close_view(aligned, dst, rows)):
            large, window = close
            near = _rows_in(window, (aligned, dst)[large], most)
            rows[large] = np.union1d(rows[large], near)
        pairs = matches[spread(len(matches), _MOST_LINKS)]
        links = np.stack([src[pairs[:, 0]], dst[pairs[:, 1]]], axis=1)
        return cls(src.take(rows[0], 0), dst.take(rows[1], 0), rows[0], rows[1], links, window)

    def close(self, aligned: Floats) -> Sketch:
        """The part that lies in the window."""
        assert self.window
        src = _rows_in(self.window, aligned[self.src_rows], len(self.src))
        dst = _rows_in(self.window, self.dst, len(self.dst))
        if min(len(src), len(dst)) < _FEWEST_SHOWN:  # A failed fit may lie in empty space.
            return self
        return Sketch(
            self.src[src], self.dst[dst], self.src_rows[src], self.dst_rows[dst], self.links
        )


def _close_view(
    aligned: Floats, dst: Floats, rows: list[Ints]
) -> tuple[int, tuple[Floats, float]] | None:
    """Which set is the large one, and the window on the other."""
    samples = [x[at[:: 1 + len(at) // 200]] for x, at in zip((aligned, dst), rows, strict=True)]
    middles = [sample.mean(axis=0) for sample in samples]
    radii = [np.sort(np.abs(x - m).max(axis=1)) for x, m in zip(samples, middles, strict=True)]
    reaches = [radius[int(0.95 * (len(radius) - 1))] for radius in radii]
    large = int(reaches[1] > reaches[0])
    if not reaches[large] > _MUCH_LARGER * reaches[1 - large] > 0:
        return None
    return large, (middles[1 - large], _MARGIN * float(reaches[1 - large]))


def _rows_in(window: tuple[Floats, float], points: Floats, most: int) -> Ints:
    middle, reach = window
    rows = np.flatnonzero(np.abs(points[:, 0] - middle[0]) < reach)
    rows = rows[(np.abs(points[rows] - middle) < reach).all(axis=1)]
    return rows[spread(len(rows), most)]


def finite_rows(points: Floats, most: int) -> Ints:
    rows = spread(len(points), most)
    if np.isfinite(points.take(rows, 0)).all():
        return rows
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    return finite[spread(len(finite), most)]
