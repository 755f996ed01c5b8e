"""LZF, the compression inside PCD files."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from zacreg.core.kernels import kernel
from zacreg.errors import InputError

_BEST_RATIO = 88  # Three bytes stand for at most 264.


def decompress(packed: bytes, size: int) -> NDArray[np.uint8]:
    if size <= _BEST_RATIO * len(packed):
        plain = np.empty(size, np.uint8)
        if _unpack(np.frombuffer(packed, np.uint8), plain):
            return plain
    raise InputError(f"its compressed data is damaged: it does not unpack to {size:,} bytes")


@kernel
def _unpack(packed: NDArray[np.uint8], plain: NDArray[np.uint8]) -> bool:
    """Each control byte starts a run of literal bytes, or a copy of earlier output."""
    read, written = 0, 0
    while read < len(packed):
        control = np.int64(packed[read])
        read += 1
        if control < 32:
            if read + control >= len(packed) or written + control >= len(plain):
                return False
            for _ in range(control + 1):
                plain[written] = packed[read]
                read += 1
                written += 1
            continue
        length = control >> 5
        if length == 7 and read < len(packed):
            length += packed[read]
            read += 1
        if read >= len(packed):
            return False
        back = ((control & 31) << 8) + packed[read] + 1
        read += 1
        if back > written or written + length + 2 > len(plain):
            return False
        for _ in range(length + 2):
            plain[written] = plain[written - back]
            written += 1
    return written == len(plain)
