"""Points along the sides of polygons and polylines."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from zacreg.core.arrays import Floats

_STEPS_ACROSS = 300  # The diagonal of the box: about a thousand points round a simple shape.
_MOST_ADDED = 200_000


def step_for(lines: Sequence[Floats]) -> float:
    """A spacing at which points show the shape of these (k, d) polylines."""
    length = sum(np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in lines)
    diagonal = np.linalg.norm(np.ptp(np.vstack(lines), axis=0))
    return float(max(diagonal / _STEPS_ACROSS, length / _MOST_ADDED)) or 1.0


def along(line: Floats, step: float) -> Floats:
    """The corners of a (k, d) polyline, with points about ``step`` apart on its longer sides.

    It is closed if it ends where it starts, and that point then comes once.
    """
    sides = np.diff(line, axis=0)
    counts = np.round(np.linalg.norm(sides, axis=1) / step).astype(int).clip(sides.any(axis=1))
    side = np.repeat(np.arange(len(sides)), counts)
    shares = (np.arange(len(side)) - (counts.cumsum() - counts)[side]) / counts[side]
    points = line[side] + shares[:, None] * sides[side]
    return points if len(points) and (line[0] == line[-1]).all() else np.vstack([points, line[-1]])


def is_simple(ring: Floats) -> bool:
    """Whether no two sides of a closed (k + 1, 2) polyline cross."""
    sides, arms = np.diff(ring, axis=0)[:, None], ring - ring[:-1, None]
    left = np.sign(sides[..., 0] * arms[..., 1] - sides[..., 1] * arms[..., 0])
    straddled = left[:, :-1] * left[:, 1:] < 0
    return not (straddled & straddled.T).any()
