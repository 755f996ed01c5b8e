"""NumPy's .npz."""

from __future__ import annotations

import zipfile
from collections.abc import Iterable
from pathlib import Path

from numpy.lib import format as npy_format

from zacreg.errors import InputError
from zacreg.io.arrays.archives import archive_arrays, archive_cloud
from zacreg.io.checks import BEST_DEFLATE_RATIO, MOST_BYTES, check_size
from zacreg.io.cloud import Cloud
from zacreg.io.notes import warn
from zacreg.io.npy import PICKLED, read_array
from zacreg.io.request import Request


def read(path: Path, request: Request) -> Cloud:
    found = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_size(sum(member.file_size for member in members), MOST_BYTES)
        for member in members:
            size = min(member.file_size, BEST_DEFLATE_RATIO * path.stat().st_size)
            with archive.open(member) as stream:
                found[member.filename.removesuffix(".npy")] = read_array(stream, size)
    arrays = {name: array for name, array in found.items() if array is not None}
    if pickled := ", ".join(name for name in found if name not in arrays):
        if not arrays:
            raise InputError(PICKLED)
        warn(f"left out {pickled}, as pickles are never loaded")
    return archive_cloud(arrays, request, first_vertex=0)


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    # np.savez would take a field called "file" for its own argument.
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in archive_arrays(cloud, first_vertex=0).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                npy_format.write_array(stream, array, allow_pickle=False)
    return cloud.fields
