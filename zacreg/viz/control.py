"""The residuals of control points, as text for a terminal, a page or a spreadsheet."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

_DIGITS = 2  # Significant ones, of a typical residual.


class Controlled(Protocol):
    @property
    def control(self) -> Sequence[Any]: ...


def control_table(
    result: Controlled, names: Sequence[str], rounded: bool = False
) -> list[list[str]]:
    """The heads, and a row for each pick. ``names`` are the scans'."""
    dim = len(result.control[0].known)
    held = [np.linalg.norm(x.residual) for x in result.control if x.status == "held"]
    usual = float(np.median(held)) if held else 1.0
    decimals = int(np.clip(_DIGITS - 1 - np.floor(np.log10(usual + 1e-300)), 0, 9))
    rows = [["name", "scan", *("dx", "dy", "dz")[:dim], "distance", "status"]]
    for point in result.control:
        cells = [""] * (dim + 1)
        if point.residual is not None:
            numbers = np.r_[point.residual, np.linalg.norm(point.residual)].tolist()
            cells = [f"{x:z.{decimals}f}" if rounded else repr(x) for x in numbers]
        rows.append([point.name, names[point.scan], *cells, point.status])
    return rows
