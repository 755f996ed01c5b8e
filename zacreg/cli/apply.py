"""``zacreg apply``."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

from zacreg.cli import console, options
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_outputs
from zacreg.cli.pictures import wants_picture
from zacreg.errors import InputError
from zacreg.inputs import read_set
from zacreg.io.formats import check_extension, write_cloud
from zacreg.io.notes import naming
from zacreg.io.transform_files import load_transform
from zacreg.pictures.drawings import DRAWINGS, read_drawing
from zacreg.pictures.files import RASTERS, check_holds, read_raster, suffix_of, write_raster
from zacreg.transforms import Transform


@click.command("apply")
@click.argument("transform", type=FILE)
@click.argument("file", type=FILE)
@click.option("-o", "--out", type=FILE, metavar="FILE", required=True, help="The file to write.")
@click.option("--inverse", is_flag=True, help="Undo the transform.")
@click.option("--like", type=FILE, metavar="PICTURE", help="Resample to this picture's size.")
@click.option("--size", metavar="WxH[xD]", help="Resample to this size.  [default: FILE's own]")
@click.option(
    "--order",
    type=click.IntRange(0, 5),
    help="0 takes the nearest pixel, 1 is linear, 3 cubic.  [default: 0 for labels, else 1]",
)
@click.option("--fill", type=float, default=0, help="The value where the picture does not reach.")
@options.columns_option
@options.json_option
@options.force_option
def command(
    transform: Path,
    file: Path,
    out: Path,
    inverse: bool,
    like: Path | None,
    size: str | None,
    order: int | None,
    fill: float,
    columns: str | None,
    as_json: bool,
    force: bool,
) -> int:
    """Move the points of FILE by TRANSFORM, which is saved JSON or a plain matrix.

    Colours, faces and other attributes are kept where the output's format can hold them, and
    normals turn with the points. A warning names what is left out, or does not turn. A picture is
    resampled, unless the output is a point file: that gets its outline, moved.

    \b
      zacreg apply pose.json full_scan.laz --out aligned.laz
      zacreg apply warp.json labels.png --like target.png --out aligned.png
    """
    check_outputs([out], [transform, file, like], force)
    resamples = wants_picture(out, file) or (suffix_of(out) == ".npy" and bool(like or size))
    if not resamples:
        check_extension(out)
    motion = load_transform(transform)
    motion = motion.inverse() if inverse else motion
    if resamples:
        facts, summary = _resample(motion, file, out, _shape(like, size), order, fill)
    elif like or size or order is not None or fill:
        raise InputError(f"--like, --size, --order and --fill are for a picture, and {out} is none")
    else:
        facts, summary = _move(motion, file, out, columns)
    if as_json:
        console.print_json({"out": str(out)} | facts)
    else:
        click.echo(console.printable(f"{summary}. Wrote {out}"))
    return console.DONE


def _move(
    motion: Transform, file: Path, out: Path, columns: str | None
) -> tuple[dict[str, Any], str]:
    cloud = read_set(file, columns)[0]
    with naming("move", file):
        moved = cloud.moved(motion)
    finite = [np.isfinite(each.points).all(axis=1).sum() for each in (cloud, moved)]
    if lost := finite[0] - finite[1]:
        warnings.warn(f"{lost:,} points lie where the warp has no inverse: now NaN", stacklevel=1)
    write_cloud(moved, out)
    facts = {"rows": len(moved.points), "coordinates": cloud.coordinates()}
    return facts, f"Moved {len(moved.points):,} points ({cloud.coordinates()})"


def _resample(
    motion: Transform,
    file: Path,
    out: Path,
    shape: tuple[int, ...] | None,
    order: int | None,
    fill: float,
) -> tuple[dict[str, Any], str]:
    if suffix_of(file) not in (*RASTERS, ".npy"):
        raise InputError(
            f"cannot write {out}: {file} has no pixels to resample, so write its points"
        )
    raster = read_raster(file)
    check_holds(out, raster)
    with naming("move", file):
        if shape and len(shape) != raster.dim:
            raise InputError(f"it is {raster.dim}-D, and the size asked for is {len(shape)}-D")
        moved = raster.moved(motion, shape or raster.shape, order, fill)
    write_raster(out, moved)
    size = moved.shape[::-1]
    return {"size": size}, f"Resampled to {' x '.join(map(str, size))} pixels"


def _shape(like: Path | None, size: str | None) -> tuple[int, ...] | None:
    if like and size:
        raise InputError("give --like or --size, but not both")
    if like:
        return read_drawing(like)[1] if suffix_of(like) in DRAWINGS else read_raster(like).shape
    if size and not re.fullmatch(r"[1-9]\d*([xX,][1-9]\d*){1,2}", size):
        raise InputError(f"--size is WIDTHxHEIGHT or WIDTHxHEIGHTxDEPTH, as 640x480, not {size!r}")
    return tuple(map(int, re.split("[xX,]", size)))[::-1] if size else None
