"""``zacreg apply``."""

from __future__ import annotations

import warnings
from pathlib import Path

import click
import numpy as np

from zacreg.cli import console, options
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_outputs
from zacreg.io.formats import check_extension, read_cloud, write_cloud
from zacreg.io.notes import naming
from zacreg.io.transform_files import load_transform


@click.command("apply")
@click.argument("transform", type=FILE)
@click.argument("file", type=FILE)
@click.option("-o", "--out", type=FILE, metavar="FILE", required=True, help="The file to write.")
@click.option("--inverse", is_flag=True, help="Undo the transform.")
@options.columns_option
@options.json_option
@options.force_option
def command(
    transform: Path,
    file: Path,
    out: Path,
    inverse: bool,
    columns: str | None,
    as_json: bool,
    force: bool,
) -> int:
    """Move the points of FILE by TRANSFORM, which is saved JSON or a plain matrix.

    Colours, faces and other attributes are kept where the output's format can hold them, and
    normals turn with the points. A warning names what is left out, or does not turn.

    \b
      zacreg apply pose.json full_scan.laz --out aligned.laz
    """
    check_outputs([out], [transform, file], force)
    check_extension(out)
    motion = load_transform(transform)
    cloud = read_cloud(file, columns)
    with naming("move", file):
        moved = cloud.moved(motion.inverse() if inverse else motion)
    finite = [np.isfinite(each.points).all(axis=1).sum() for each in (cloud, moved)]
    if lost := finite[0] - finite[1]:
        warnings.warn(f"{lost:,} points lie where the warp has no inverse: now NaN", stacklevel=1)
    write_cloud(moved, out)
    if as_json:
        facts = {"out": str(out), "rows": len(moved.points), "coordinates": cloud.coordinates()}
        console.print_json(facts)
    else:
        summary = f"Moved {len(moved.points):,} points ({cloud.coordinates()}). Wrote {out}"
        click.echo(console.printable(summary))
    return console.DONE
