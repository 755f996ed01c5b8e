"""MATLAB files up to version 7, through SciPy."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from pathlib import Path

from scipy.io import loadmat, savemat, whosmat

from zacreg.errors import InputError
from zacreg.io.archives import archive_arrays, archive_cloud
from zacreg.io.checks import BEST_DEFLATE_RATIO, check_held
from zacreg.io.cloud import Cloud, distinct_names
from zacreg.io.columns import Columns


def read(path: Path, columns: Columns) -> Cloud:
    with path.open("rb") as stream:
        if stream.read(10) == b"MATLAB 7.3":
            raise InputError("MAT version 7.3 is not supported: save it with -v7")
        stream.seek(0)
        try:
            shapes = {
                name: shape
                for name, shape, kind in whosmat(stream)
                if re.fullmatch(r"double|single|logical|u?int\d+", kind)
            }
            most = BEST_DEFLATE_RATIO * path.stat().st_size
            check_held(sum(map(math.prod, shapes.values())), most, "numbers")
            arrays = loadmat(stream, variable_names=list(shapes))
        except OSError as cause:
            raise InputError(f"it is cut off or damaged ({cause})") from None
    return archive_cloud({name: arrays[name] for name in shapes}, columns, first_vertex=1)


def write(cloud: Cloud, path: Path) -> Iterable[str]:
    arrays = archive_arrays(cloud, first_vertex=1)
    words = (re.sub(r"\W", "_", name, flags=re.ASCII) for name in arrays)
    names = distinct_names([word if word[:1].isalpha() else f"x{word}" for word in words])
    savemat(path, dict(zip(names, arrays.values(), strict=True)), oned_as="column")
    return cloud.fields
