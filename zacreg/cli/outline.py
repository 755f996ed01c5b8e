"""``zacreg outline``."""

from __future__ import annotations

from pathlib import Path

import click

from zacreg.cli import console, options
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_outputs
from zacreg.cli.pictures import kind_option
from zacreg.io import write_points
from zacreg.io.formats import check_extension
from zacreg.pictures.outlines import as_picture
from zacreg.pictures.pixels import Kind


@click.command("outline")
@click.argument("picture", type=FILE)
@click.option("-o", "--out", type=FILE, metavar="FILE", required=True, help="The points to write.")
@kind_option
@options.json_option
@options.force_option
def command(picture: Path, out: Path, kind: Kind | None, as_json: bool, force: bool) -> int:
    """Write the points along the shapes in PICTURE, in any point format.

    It may be a mask, a label image, a photograph, a TIFF stack or an SVG drawing. x is the column
    and y the row, from 0 at the centre of the top left pixel.

    \b
      zacreg outline leaf.png --out leaf.csv
    """
    check_outputs([out], [picture], force)
    check_extension(out)
    found = as_picture(picture, "", kind)
    write_points(out, found.points)
    if as_json:
        console.print_json(
            {"out": str(out), "rows": len(found.points), "coordinates": found.reading}
        )
    else:
        summary = f"Found {len(found.points):,} points ({found.reading}). Wrote {out}"
        click.echo(console.printable(summary))
    return console.DONE
