"""Finding repeated points."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel

_CHUNK = 1 << 16  # Ctrl-C is seen between chunks.


def distinct_rows(points: Floats) -> tuple[Ints, Ints]:
    """The first row of each distinct finite point, and each row's place among those, or -1."""
    points = np.require(points, requirements=["C", "W"])
    slots = np.full(1 << (2 * len(points)).bit_length(), -1, np.int32)
    rows, places = np.empty(len(points), np.int64), np.empty(len(points), np.int32)
    count = 0
    for start in range(0, len(points), _CHUNK):
        block = points[start : start + _CHUNK] + 0.0  # Adding zero gives -0.0 the bits of 0.0.
        count = _enter(points, block.view(np.uint64), start, slots, rows, places, count)
    return rows[:count], places


@kernel
def _enter(
    points: Floats, bits: Ints, start: int, slots: Ints, rows: Ints, places: Ints, count: int
) -> int:
    """A slot holds a place in its low bits and, to spare most comparisons, hash bits above."""
    mask, dim = len(slots) - 1, points.shape[1]
    hashes = np.empty(len(bits), np.int64)
    for row in range(len(bits)):
        mixed, finite = np.uint64(0), True
        for axis in range(dim):
            finite &= abs(points[start + row, axis]) < np.inf
            mixed = (mixed ^ bits[row, axis]) * np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(32)
        hashes[row] = (
            np.int64(mixed * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(33)) if finite else -1
        )
    for row in range(start, start + len(bits)):
        slot, tag, place = hashes[row - start] & mask, hashes[row - start] & ~mask, -1
        while tag >= 0 and place < 0:
            if slots[slot] < 0:
                slots[slot], rows[count], place = tag | count, row, count
                count += 1
            elif slots[slot] & ~mask == tag:
                same = True
                for axis in range(dim):
                    same &= points[rows[slots[slot] & mask], axis] == points[row, axis]
                if same:
                    place = slots[slot] & mask
            slot = (slot + 1) & mask
        places[row] = place
    return count
