"""``zacreg match``."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

import zacreg
from zacreg.cli import console, options
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_outputs
from zacreg.core.arrays import Floats
from zacreg.correspondence import METHODS
from zacreg.errors import InputError
from zacreg.io.lines import read_lines
from zacreg.io.spreadsheet import write_csv

_SHOWN = 10


@click.command("match")
@click.argument("src", type=FILE)
@click.argument("dst", type=FILE)
@options.k_option
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default="zac",
    show_default=True,
    help="Ours, its regularised form, or the paper's as published.",
)
@click.option(
    "--features",
    type=FILE,
    nargs=2,
    metavar="FILE FILE",
    help="Descriptors of SRC and of DST, one a row: .npy, or text with no header.",
)
@click.option(
    "-o", "--out", "--matches", type=FILE, metavar="FILE", help="Write the matches as CSV."
)
@options.columns_option
@options.seed_option
@options.json_option
@options.force_option
def command(
    src: Path,
    dst: Path,
    k: float | None,
    method: Any,
    features: tuple[Path, Path] | None,
    out: Path | None,
    columns: str | None,
    seed: int,
    as_json: bool,
    force: bool,
) -> int:
    """Find which points of SRC and DST correspond, with no transform. Rows count from 0.

    \b
      zacreg match left.csv right.csv --features left.npy right.npy --out matches.csv
    """
    check_outputs([out], [src, dst, *(features or ())], force)
    tables = [_read_features(path) for path in features or ()]
    sets = [zacreg.read_points(path, columns=columns) for path in (src, dst)]
    try:
        result = zacreg.match(sets[0], sets[1], k, method, *tables, seed=seed)
    except InputError as cause:
        raise InputError(f"cannot match {src} (src) with {dst} (dst): {cause}") from None
    rows = list(zip(*result.matches.T.tolist(), result.confidence.tolist(), strict=True))
    if out:
        write_csv(out, ["src_row", "dst_row", "confidence"], rows)
    if as_json:
        sizes = {"matches": len(rows), "src_points": len(sets[0]), "dst_points": len(sets[1])}
        console.print_json(sizes | {"pairs": result.matches, "confidence": result.confidence})
        return console.DONE
    click.echo(
        f"{len(rows)} matches between {len(sets[0])} and {len(sets[1])} points, "
        f"with a mean confidence of {result.confidence.mean():.2f}"
    )
    click.echo("  src_row  dst_row  confidence")
    for row, column, confidence in rows[:_SHOWN]:
        click.echo(f"  {row:7}  {column:7}  {confidence:10.2f}")
    if len(rows) > _SHOWN:
        click.echo(f"  and {len(rows) - _SHOWN} more" + ("" if out else ": --out writes them all"))
    if out:
        console.print_written([out])
    return console.DONE


def _read_features(path: Path) -> Floats:
    try:
        if path.suffix.lower() == ".npy":
            return np.load(path, allow_pickle=False)
        lines = [line.replace(",", " ") for line in read_lines(path)[0]]
        with warnings.catch_warnings(action="error"):  # NumPy only warns of an empty file.
            return np.loadtxt(lines, ndmin=2)
    except (OSError, ValueError, EOFError, UserWarning) as cause:
        reason = getattr(cause, "strerror", None) or cause
        raise InputError(f"cannot read descriptors from {path}: {reason}") from None
