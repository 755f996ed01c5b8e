"""``zacreg compile``: small jobs that between them call every kernel."""

from __future__ import annotations

import multiprocessing
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter

import click
import numpy as np

import zacreg
from zacreg import shapes
from zacreg.cli import console
from zacreg.core import available_threads, kernel_cache
from zacreg.errors import InputError
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.scans.lzf import decompress
from zacreg.spatial.voxels import _enter_keys


def _shapes() -> None:
    # Unrelated sets stay in doubt, and so meet every proposer.
    cat, key = shapes.load("cat"), shapes.load("key")
    for model in ("rigid", "affine"):
        zacreg.register(cat, key, model)
    zacreg.register(cat, cat + 1, max_rotation=30, method="zacr")


def _warps() -> None:
    zacreg.register(shapes.load("cat"), shapes.load("key"), "nonrigid")
    # Only unevenly spaced sets are matched by their short edges.
    scattered = np.sin(np.arange(160.0) ** 2).reshape(2, 40, 2)
    zacreg.register(scattered[0], scattered[1], "nonrigid", effort="quick")


def _scans() -> None:
    src, dst = shapes.load("scan_src"), shapes.load("scan_dst")
    zacreg.register(src, dst)
    zacreg.register(src[:300], dst[:300], effort="quick")
    _enter_keys(np.arange(1), np.full(2, -1, np.int32))  # Only millions of cells would call it.


def _limbs() -> None:
    rest, posed = shapes.load("figure_rest"), shapes.load("figure_posed")
    zacreg.register(rest, posed, "nonrigid").transform.inverse()(posed[:10])


def _meshes() -> None:
    faces = Lists.of_equal_rows(np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]))
    solid = Cloud(np.eye(4, 3) * [1, 2, 3], faces=faces)
    zacreg.register(solid, solid, init=np.eye(4)).distances.sum()


def _keypoints() -> None:
    cat, key = shapes.load("cat")[::4], shapes.load("key")[::4]
    for method in ("zac", "paper"):
        zacreg.match(cat, key, k=10, method=method)
    zacreg.fit(cat, cat + 1, "nonrigid")


def _files() -> None:
    decompress(b"\x00a", 1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        path.write_text("x,y,z\n" + "0.125,1.5,2.25\n" * 1_000_000)
        zacreg.read_points(path)


# Neighbours in this order share few kernels, so two processes seldom compile the same one.
JOBS: dict[str, Callable[[], None]] = {
    "scans": _scans,
    "keypoints": _keypoints,
    "files": _files,
    "warps": _warps,
    "shapes": _shapes,
    "limbs": _limbs,
    "meshes": _meshes,
}


def _timed(name: str) -> float:
    start = perf_counter()
    with warnings.catch_warnings(action="ignore"):
        JOBS[name]()
    return perf_counter() - start


@click.command("compile")
def command() -> int:
    """Compile every kernel into the cache, on all cores.

    Run it when you build an image, or as the owner of a shared install: other users then compile
    nothing, even where they cannot write.
    """
    folder = kernel_cache.writable_folder()
    if folder is None:
        raise InputError(
            f"cannot write to {kernel_cache.folders()[0]}: run this as the install's owner, or set "
            "ZACREG_CACHE_DIR to a folder that can be written"
        )
    # numba compiles one kernel at a time in a process.
    count, context = min(available_threads(), len(JOBS)), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(count, context) as pool:
        for name, seconds in zip(JOBS, pool.map(_timed, JOBS), strict=True):
            click.echo(f"  {name}: {seconds:.1f} s")
    shared = folder == kernel_cache.IN_INSTALL
    users = "every user of this install" if shared else "the runs that use that folder"
    click.echo(console.printable(f"The cache is in {folder}, for {users}."))
    return console.DONE
