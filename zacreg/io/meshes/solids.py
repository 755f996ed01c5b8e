"""The surface of a mesh whose cells may be solids, as meshio names and numbers them."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from zacreg.core.arrays import Ints
from zacreg.io.cloud import Lists

# Each side's corners, turning outwards. Cells of higher order list their corners first.
_SIDES = {
    "tetra": ("021", "013", "123", "203"),
    "pyramid": ("0321", "014", "124", "234", "304"),
    "wedge": ("021", "345", "0143", "1254", "2035"),
    "hexahedron": ("0321", "4567", "0154", "1265", "2376", "3047"),
}
_CORNERS = {"triangle": 3, "quad": 4, "polygon": None}


def surface_triangles(blocks: Iterable[tuple[str, Ints]]) -> Ints | None:
    """The sides that only one solid has or, with no solids, the flat cells."""
    flat, sides = [], []
    for name, cells in blocks:
        kind = re.sub(r"\d+$", "", name)
        if kind in _CORNERS:
            flat.append(np.asarray(cells)[:, : _CORNERS[kind]])
        sides += [np.asarray(cells)[:, list(map(int, side))] for side in _SIDES.get(kind, ())]
    outer = []
    for size in {side.shape[1] for side in sides}:
        rows = np.concatenate([side for side in sides if side.shape[1] == size])
        _, firsts, uses = np.unique(np.sort(rows), axis=0, return_index=True, return_counts=True)
        outer.append(rows[np.sort(firsts[uses == 1])])
    triangles = [Lists.of_equal_rows(rows).triangles() for rows in outer or flat if len(rows)]
    return np.concatenate(triangles) if triangles else None
