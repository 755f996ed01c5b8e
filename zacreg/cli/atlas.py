"""``zacreg atlas``."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

import zacreg
from zacreg.batch.cluster import dask_client
from zacreg.cli import console, options
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_outputs, check_plot
from zacreg.core.arrays import Floats
from zacreg.errors import InputError
from zacreg.inputs import as_point_set
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.fields import NORMALS, bare_name, distinct_names
from zacreg.io.formats import check_extension, read_cloud, suffix_of, with_field, write_cloud
from zacreg.io.notes import listed
from zacreg.io.spreadsheet import write_csv
from zacreg.populations import Atlas
from zacreg.populations.statistics import most_typical

_SHOWN_MODES = 5


@click.command("atlas")
@click.argument("files", type=FILE, nargs=-1, required=True)
@click.option(
    "--template",
    type=FILE,
    metavar="FILE",
    help="The shape that gives the points and faces.  [default: the most typical of FILES]",
)
@click.option("-o", "--out", type=FILE, metavar="FILE", help="Write the mean shape.")
@click.option(
    "--shapes",
    type=FILE,
    metavar="FOLDER",
    help="Write the template's points on each specimen here, under the specimen's name.",
)
@click.option("--scores", type=FILE, metavar="FILE", help="Write each specimen's scores, as CSV.")
@click.option(
    "--transfer", metavar="NAME", help="The template's attribute that --labelled carries across."
)
@click.option(
    "--labelled", type=FILE, metavar="FOLDER", help="Write each specimen here, with that attribute."
)
@options.plot_option
@options.json_option
@options.force_option
@options.columns_option
@click.option(
    "--scale/--no-scale", default=True, help="Take size out of the modes, or leave it in."
)
@options.mirror_option
@options.smoothness_option
@options.scheduler_option
@options.seed_option
@options.threads_option
def command(
    files: tuple[Path, ...],
    template: Path | None,
    out: Path | None,
    shapes: Path | None,
    scores: Path | None,
    transfer: str | None,
    labelled: Path | None,
    plot: Path | None,
    as_json: bool,
    force: bool,
    columns: str | None,
    scheduler: str | None,
    **engine: Any,
) -> int:
    """Build the mean shape of the specimens in FILES, and the modes in which they vary.

    A specimen that does not fit is reported and left out.

    \b
      zacreg atlas skulls/*.ply --out mean.ply --scores scores.csv --plot modes.png

    Exit status: 0 all used, 3 some left out (outputs are still written), 2 bad input.
    """
    if len(files) < 2:
        raise InputError("an atlas needs at least two files")
    if bool(transfer) != bool(labelled) or (transfer and not template):
        raise InputError("--transfer and --labelled go together, and need a --template")
    check_plot(plot)
    if out:
        check_extension(out)
    sets = [as_point_set(read_cloud(path, columns), str(path)) for path in files]
    template = template or files[most_typical([x.points for x in sets], engine["seed"])]
    guide = read_cloud(template, columns)
    values = _attribute(guide, template, transfer) if transfer else None
    fitted = _paths_in(shapes, files, [template] * len(files))
    copies = _paths_in(labelled, files, files)
    # A folder that is yet to be made holds nothing to protect; only its own place is checked.
    inside = [x if x.parent.is_dir() else x.parent for x in (*fitted, *copies)]
    check_outputs([out, scores, plot, *dict.fromkeys(inside)], [*files, template], force)
    if shapes and labelled and shapes.resolve() == labelled.resolve():
        raise InputError(f"{shapes} is named for two outputs: give each its own folder")

    points = as_point_set(guide, str(template))
    engine |= {"progress": console.shows_progress()}
    with nullcontext() if scheduler is None else dask_client(scheduler) as executor:
        result = zacreg.atlas(sets, points, executor=executor, **engine)

    usable = points.places >= 0
    if out:
        write_cloud(_like(guide, usable, result.mean, result), out)
    for index in sorted(set(range(len(files))) - set(result.left_out)):
        if shapes:
            shapes.mkdir(exist_ok=True)
            write_cloud(_like(guide, usable, result.shapes[index], result), fitted[index])
        if labelled and transfer and values is not None:
            labelled.mkdir(exist_ok=True)
            carried = result.registrations[index].transfer(values[usable])
            cloud = with_field(read_cloud(files[index], columns), transfer, carried)
            write_cloud(cloud, copies[index])
    for path in (x[index] for x in (fitted, copies) if x for index in result.left_out):
        if path.exists():
            console.tell(f"warning: {path} is from an earlier run: its specimen is left out")
    if scores:
        _write_scores(scores, result, files)
    if plot:
        result.plot(plot)
    if as_json:
        console.print_json(_as_document(result, files, template))
    else:
        _print_summary(result, files, template)
        console.print_written([path for path in (out, shapes, labelled, scores, plot) if path])
    return console.NOT_TRUSTED if result.left_out else console.DONE


def _attribute(cloud: Cloud, path: Path, name: str) -> NDArray[Any]:
    for key in (name, *(key for key in cloud.fields if bare_name(key) == bare_name(name))):
        if key in cloud.fields:
            return cloud.fields[key]
    held = listed(list(cloud.fields), 24) if cloud.fields else "only coordinates"
    raise InputError(f"{path} has no attribute {name!r}: it holds {held}")


def _paths_in(folder: Path | None, files: Sequence[Path], kinds: Sequence[Path]) -> list[Path]:
    """A file for each specimen, in the format of its entry in ``kinds``."""
    if not folder:
        return []
    if folder.exists() and not folder.is_dir():
        raise InputError(f"cannot write into {folder}: it is a file, and not a folder")
    names = distinct_names([Path(path.name.removesuffix(".gz")).stem for path in files])
    paths = [folder / f"{name}{suffix_of(x)}" for name, x in zip(names, kinds, strict=True)]
    for path in paths:
        check_extension(path)
    return paths


def _like(template: Cloud, usable: NDArray[np.bool_], points: Floats, result: Atlas) -> Cloud:
    """The template's labels and faces, on other points. Its normals would be wrong there."""
    plain = template.portable()
    dropped = plain.names_of(NORMALS)
    fields = {name: x[usable] for name, x in plain.fields.items() if name not in dropped}
    faces = None if result.faces is None else Lists.of_equal_rows(result.faces)
    return Cloud(points, fields, faces, plain.axes)


def _write_scores(path: Path, result: Atlas, files: Sequence[Path]) -> None:
    heads = ["file", *(f"mode_{number + 1}" for number in range(len(result.modes)))]
    rows = (
        [str(file), *("" if np.isnan(score) else score for score in own)]
        for file, own in zip(files, result.scores.tolist(), strict=True)
    )
    write_csv(path, heads, rows)


def _as_document(result: Atlas, files: Sequence[Path], template: Path) -> dict[str, Any]:
    specimens = [
        {"file": str(path), "scores": own, "reason": reason}
        for path, own, reason in zip(files, result.scores, result.reasons, strict=True)
    ]
    return {
        "template": str(template),
        "points": len(result.mean),
        "variances": result.variances,
        "specimens": specimens,
        "left_out": result.left_out,
    }


def _print_summary(result: Atlas, files: Sequence[Path], template: Path) -> None:
    headline = f"Used {len(files) - len(result.left_out)} of {len(files)} specimens"
    headline = click.style(headline, "red" if result.left_out else "green", bold=True)
    click.echo(f"{headline}, on the {len(result.mean):,} points of {console.printable(template)}.")
    if len(result.modes):
        shares = result.variances[:_SHOWN_MODES] / result.variances.sum()
        click.echo(f"Variance by mode: {', '.join(f'{share:.0%}' for share in shares)}.")
    for index in result.left_out:
        click.echo(console.printable(f"  Left out: {files[index]}. {result.reasons[index]}"))
