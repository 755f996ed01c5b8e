"""One of NumPy's stored arrays, for files of points and of transforms. It is never unpickled."""

from __future__ import annotations

import math
from typing import IO, Any

from numpy.lib import format as npy_format
from numpy.typing import NDArray

from zacreg.io.checks import MOST_BYTES, check_held, check_size

PICKLED = "it holds pickled objects, which are never loaded: save plain numbers"


def read_array(stream: IO[bytes], size: int) -> NDArray[Any] | None:
    """The array in a stream of ``size`` bytes, or ``None`` if it is pickled."""
    version = npy_format.read_magic(stream)
    header = npy_format.read_array_header_1_0 if version[0] == 1 else None
    shape, _, dtype = (header or npy_format.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return None
    check_size(size, MOST_BYTES)
    check_held(math.prod(shape) * dtype.itemsize, size - stream.tell())
    stream.seek(0)
    return npy_format.read_array(stream, allow_pickle=False)
