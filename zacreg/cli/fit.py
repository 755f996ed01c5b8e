"""``zacreg fit``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

import zacreg
from zacreg.cli import console, options
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_outputs, save_transform
from zacreg.cli.register import as_document, check_kinds
from zacreg.core.arrays import Floats, Ints
from zacreg.errors import InputError, warn_caller
from zacreg.io.cloud import Cloud
from zacreg.io.formats import check_format, in_frame_of, read_cloud, write_cloud
from zacreg.io.names import keys_of, name_column, names_in, rows_by_name, shared_rows
from zacreg.io.notes import listed
from zacreg.io.spreadsheet import write_csv
from zacreg.options import ModelName
from zacreg.pointset import FEWEST_POINTS
from zacreg.viz.limits import Limits
from zacreg.viz.summary import figures, verdict

_SHOWN = 50
_CURE = "choose the column of names with --names, or pair the rows in order with --by-row"
_KEPT_FIGURES = ("RMSE", "Confidence", "Transform", "Turn", "Scale", "Stretch", "Shift")

File = tuple[Path, Cloud]


@click.command("fit")
@click.argument("src", type=FILE)
@click.argument("dst", type=FILE)
@options.model_option
@click.option(
    "--outliers/--no-outliers",
    default=True,
    help="With --no-outliers all pairs are right: least squares, or an exact thin-plate spline.",
)
@click.option(
    "--names", metavar="COLUMN", help="The column that names the points.  [default: by its header]"
)
@click.option("--by-row", is_flag=True, help="Pair the rows in order, whatever their names.")
@click.option(
    "--residuals", type=FILE, metavar="FILE", help="Write each pair's residual by axis, as CSV."
)
@click.option("-o", "--out", type=FILE, metavar="FILE", help="Write all of SRC, moved.")
@options.transforms_option
@options.plot_option
@options.json_option
@options.force_option
@options.columns_option
@options.dst_columns_option
@options.scale_option
@options.mirror_option
@options.up_option
@options.smoothness_option
@options.effort_option
@options.seed_option
@options.verbose_option
def command(
    src: Path,
    dst: Path,
    model: ModelName,
    names: str | None,
    by_row: bool,
    residuals: Path | None,
    out: Path | None,
    transforms: tuple[Path, ...],
    plot: Path | None,
    as_json: bool,
    force: bool,
    columns: str | None,
    dst_columns: str | None,
    **engine: Any,
) -> int:
    """Fit a transform to pairs of points, and say which of them hold.

    Points are paired by name if both files name them, and otherwise row by row. A residual is the
    point of DST less the moved point of SRC.

    \b
      zacreg fit local.csv control.csv --residuals residuals.csv --transform pose.json

    Exit status: 0 trusted, 3 ran but not trusted (outputs are still written), 2 bad input.
    """
    if names and by_row:
        raise InputError("points are paired by --names or --by-row, but not by both")
    outputs = [*transforms, residuals, out, plot]
    check_outputs(outputs, [src, dst], force)
    check_kinds(model, transforms, out, plot, view=False)
    cloud, fixed = read_cloud(src, columns), read_cloud(dst, dst_columns or columns)
    if out:
        check_format(replace(cloud, points=fixed.points), out)  # That is where the points will be.
    rows, labels = _paired((src, cloud), (dst, fixed), names, by_row)
    targets = fixed.points[rows[:, 1]]
    try:
        result = zacreg.fit(cloud.points[rows[:, 0]], targets, model, **engine)
    except InputError as cause:
        raise InputError(f"cannot fit {src} (src) to {dst} (dst): {cause}") from None

    gaps = targets - result.aligned
    table = _table(result, rows, labels, gaps)
    for path in transforms:
        save_transform(result.transform, path, fixed.points)
    if residuals:
        write_csv(residuals, list(table), zip(*table.values(), strict=True))
    if out:
        write_cloud(in_frame_of(cloud.moved(result.transform), fixed), out)
    if plot:
        result.plot(plot)
    read = {"src": cloud.coordinates(), "dst": fixed.coordinates()}
    if as_json:
        console.print_json(as_document(result, Limits()) | {"coordinates": read, "pairs": table})
    else:
        _print_summary(result, read, "name" if labels else "row")
        _print_residuals(result, labels or list(map(str, rows[:, 0])), gaps, bool(residuals))
        console.print_written([path for path in outputs if path])
    return console.DONE if result.trusted else console.NOT_TRUSTED


def _paired(src: File, dst: File, asked: str | None, by_row: bool) -> tuple[Ints, list[str]]:
    """The (k, 2) rows of the pairs, and their names if that is how they were paired."""
    names = [None if by_row else _names(file, asked) for file in (src, dst)]
    if names[0] and names[1] and keys_of(names[0]) != keys_of(names[1]):
        return _by_name((src[0], names[0]), (dst[0], names[1]))
    counts = len(src[1].points), len(dst[1].points)
    if counts[0] != counts[1]:
        raise InputError(
            f"{src[0]} has {counts[0]:,} points and {dst[0]} has {counts[1]:,}, so they cannot be "
            "paired row by row: name them in both files, or use zacreg register"
        )
    if bool(names[0]) != bool(names[1]):
        warn_caller(f"only {(src if names[0] else dst)[0]} names its points: paired them by row")
    return np.arange(counts[0]).repeat(2).reshape(-1, 2), (names[1] and names[0]) or []


def _names(file: File, asked: str | None) -> list[str] | None:
    try:
        column = name_column(file[1], asked)
    except InputError as cause:
        raise InputError(f"cannot find the names in {file[0]}: {cause}") from None
    names = [] if column is None else names_in(file[1], column)
    return names if any(names) else None


def _by_name(*files: tuple[Path, list[str]]) -> tuple[Ints, list[str]]:
    keyed = []
    for path, names in files:
        try:
            keyed.append(rows_by_name(names))
        except InputError as cause:
            raise InputError(f"cannot pair {path} by name, as {cause}: {_CURE}") from None
    rows = shared_rows(*keyed)
    if len(rows) < FEWEST_POINTS:
        held = "; ".join(f"{path} has {listed(names, 4)}" for path, names in files)
        raise InputError(f"only {len(rows)} names are in both files ({held}): {_CURE}")
    for (path, names), paired in zip(files, rows.T, strict=True):
        if alone := [names[row] or f"row {row}" for row in np.delete(range(len(names)), paired)]:
            warn_caller(f"only in {path}, and so not fitted: {listed(alone)}")
    return rows, [files[0][1][row] for row in rows[:, 0]]


def _table(
    result: zacreg.Registration, rows: Ints, names: list[str], gaps: Floats
) -> dict[str, list[Any]]:
    columns: dict[str, Any] = {"src_row": rows[:, 0], "dst_row": rows[:, 1]}
    columns |= {f"d{axis}": values for axis, values in zip("xyz", gaps.T, strict=False)}
    columns |= {"distance": result.distances, "holds": result.src_inliers}
    return ({"name": names} if names else {}) | console.plain(columns)


def _print_summary(result: zacreg.Registration, read: dict[str, str], paired_by: str) -> None:
    word = click.style(f"{verdict(result)}.", "green" if result.trusted else "red", bold=True)
    click.echo(f"{word} {result.reason}")
    held = f"{len(result.matches):,} of {len(result.aligned):,} hold, paired by {paired_by}"
    kept = {name: value for name, value in figures(result).items() if name in _KEPT_FIGURES}
    taken = {"Coordinates": f"{read['src']} onto {read['dst']}"}
    console.print_table({"Pairs": held} | kept | taken)


def _print_residuals(
    result: zacreg.Registration, labels: list[str], gaps: Floats, written: bool
) -> None:
    """All to the same decimals, which give the noise two digits."""
    decimals = int(np.clip(1 - np.floor(np.log10(result.rmse + 1e-300)), 0, 6))
    lines = [["point", *(f"d{axis}" for axis in "xyz"[: gaps.shape[1]]), "distance", ""]]
    for row, label in enumerate(labels[:_SHOWN]):
        numbers = [f"{x:z.{decimals}f}" for x in (*gaps[row], result.distances[row])]
        note = "no coordinates" if np.isnan(result.distances[row]) else "rejected"
        lines.append([console.printable(label), *numbers, "" if result.src_inliers[row] else note])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    click.echo()
    for label, *numbers, note in lines:
        cells = (cell.rjust(width) for cell, width in zip(numbers, widths[1:], strict=False))
        click.echo(f"  {label:<{widths[0]}}  {'  '.join(cells)}  {note}".rstrip())
    if len(labels) > _SHOWN:
        hint = "" if written else ": --residuals writes them all"
        click.echo(f"  and {len(labels) - _SHOWN:,} more{hint}")
