"""What the commands do where a file is a picture."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from zacreg.errors import InputError
from zacreg.pictures.drawings import DRAWINGS
from zacreg.pictures.files import RASTERS, check_holds, suffix_of, write_raster
from zacreg.pictures.outlines import KINDS, Picture, is_picture
from zacreg.transforms import Transform

if TYPE_CHECKING:
    from zacreg.result import Registration

kind_option = click.option(
    "--kind",
    type=click.Choice(KINDS),
    help="How to take a picture's pixels.  [default: told from them]",
)


def wants_picture(out: Path | None, source: Path) -> bool:
    """Whether ``out`` is to hold ``source`` resampled. NPY holds either, so it follows suit."""
    if out and suffix_of(out) == ".npy":
        return is_picture(source) and suffix_of(source) not in DRAWINGS
    return out is not None and suffix_of(out) in RASTERS


def resampler(out: Path, src: Picture | None, dst: Picture | None) -> Callable[[Transform], None]:
    """What writes ``src`` on the pixels of ``dst``. It is refused now if that cannot be done."""
    if src is None or src.raster is None:
        raise InputError(f"cannot write {out}: SRC has no pixels to resample, so write its points")
    if dst is None or dst.shape is None:
        raise InputError(
            f"cannot write {out}: DST is no picture, so it gives no size. Save the --transform, "
            "and use zacreg apply with --size"
        )
    raster, shape = src.raster, dst.shape
    check_holds(out, raster)
    return lambda transform: write_raster(out, raster.moved(transform, shape))


def plot_pictures(
    result: Registration, src: Picture | None, dst: Picture | None, path: Path
) -> None:
    from zacreg.viz.overlay import plot_over

    images = [x.raster.colours if x and x.raster else None for x in (src, dst)]
    plot_over(result, images[0], images[1], path)
