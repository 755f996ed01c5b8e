"""``zacreg merge``."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from zacreg.batch.cluster import dask_client
from zacreg.cli import console, options
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_folder, check_outputs, check_plot
from zacreg.errors import InputError
from zacreg.io import read_points
from zacreg.io.cloud import Cloud
from zacreg.io.fields import distinct_names
from zacreg.io.formats import check_extension, check_format, read_cloud, write_cloud
from zacreg.multiview import Alignment, align_all
from zacreg.multiview.joining import joined
from zacreg.multiview.scan import bounded


@click.command("merge")
@click.argument("files", type=FILE, nargs=-1, required=True)
@click.option("-o", "--out", type=FILE, metavar="FILE", help="Write the placed scans as one file.")
@click.option(
    "--transforms",
    type=FILE,
    metavar="FOLDER",
    help="Save each placed scan's transform here, as its name with .json.",
)
@options.plot_option
@options.report_option
@options.json_option
@options.force_option
@options.columns_option
@click.option("--scale", is_flag=True, help="Let the scans differ in scale.")
@click.option(
    "--up",
    metavar="AXIS",
    callback=options.parse_up,
    help="Turn only about this axis: x, y, z or 0,0,1.",
)
@click.option("--voxel", type=float, help="The working resolution.  [default: from the data]")
@click.option(
    "--tries",
    type=int,
    default=10,
    show_default=True,
    help="Partners that a scan tries in vain before it gives up.",
)
@options.scheduler_option
@options.seed_option
@options.threads_option
def command(
    files: tuple[Path, ...],
    out: Path | None,
    transforms: Path | None,
    plot: Path | None,
    report: Path | None,
    scheduler: str | None,
    as_json: bool,
    force: bool,
    columns: str | None,
    scale: bool,
    **engine: Any,
) -> int:
    """Bring the scans in FILES, in any order and any poses, into the frame of the first.

    A scan that connects to nothing is reported and left out.

    \b
      zacreg merge scans/*.ply --out site.ply --transforms poses

    Exit status: 0 all placed, 3 some not placed (outputs are still written), 2 bad input.
    """
    if len(files) < 2:
        raise InputError("merge needs at least two files")
    saved = _transform_files(files, transforms) if transforms else []
    # A folder that is yet to be made holds nothing to protect; only its own place is checked.
    check_outputs(
        [out, plot, report, *(saved if transforms and transforms.is_dir() else [transforms])],
        files,
        force,
    )
    check_plot(plot)
    if out:
        check_extension(out)
    seed = engine["seed"]
    sets = [bounded(read_points(path, columns=columns), str(path), seed) for path in files]
    if out:
        check_format(Cloud(sets[0].given), out)  # That is where the points will be.
    for path, points in zip(files, sets, strict=True):
        if points.dim != sets[0].dim:
            raise InputError(f"{path} is {points.dim}-D and {files[0]} is {sets[0].dim}-D")
    engine |= {"scale": "auto" if scale else False, "progress": console.shows_progress()}
    with nullcontext() if scheduler is None else dask_client(scheduler) as executor:
        result = align_all(sets, executor=executor, **engine)
    del sets
    placed = {index: pose for index, pose in enumerate(result.transforms) if pose is not None}
    if transforms:
        transforms.mkdir(exist_ok=True)
        for index, pose in placed.items():
            pose.save(saved[index])
        for index in result.unplaced:
            if saved[index].exists():
                console.tell(
                    f"warning: {saved[index]} is from an earlier run: its scan is not placed"
                )
    if out:
        clouds = {i: read_cloud(files[i], columns).moved(pose) for i, pose in placed.items()}
        write_cloud(joined(clouds), out)
    if plot:
        result.plot(plot)
    if report:
        from zacreg.viz.merged import write_alignment_report

        write_alignment_report(report, result, [str(path) for path in files])
    if as_json:
        console.print_json(_as_document(result, files))
    else:
        _print_summary(result, files, [path for path in (out, transforms, plot, report) if path])
    return console.NOT_TRUSTED if result.unplaced else console.DONE


def _transform_files(files: Sequence[Path], folder: Path) -> list[Path]:
    check_folder(folder)
    return [folder / f"{name}.json" for name in distinct_names([path.stem for path in files])]


def _as_document(result: Alignment, files: Sequence[Path]) -> dict[str, Any]:
    scans = [
        {"file": str(path), "matrix": None if pose is None else pose.matrix, "reason": reason}
        for path, pose, reason in zip(files, result.transforms, result.reasons, strict=True)
    ]
    pairs = [asdict(pair) for pair in result.pairs]
    return {
        "scans": scans,
        "unplaced": result.unplaced,
        "unchecked": result.unchecked,
        "groups": result.groups,
        "pairs": pairs,
    }


def _print_summary(result: Alignment, files: Sequence[Path], written: list[Path]) -> None:
    count = len(files)
    headline = f"Placed {len(result.groups[0])} of {count} scans"
    headline = click.style(headline, "red" if result.unplaced else "green", bold=True)
    click.echo(f"{headline} in the frame of {console.printable(files[0])}.")
    statuses = Counter(pair.status for pair in result.pairs)
    click.echo(
        f"Tried {len(result.pairs):,} of {count * (count - 1) // 2:,} pairs: "
        f"{', '.join(f'{number:,} {status}' for status, number in statuses.most_common())}."
    )
    for label, indices in (("Unchecked", result.unchecked), ("Not placed", result.unplaced)):
        for index in indices:
            click.echo(console.printable(f"  {label}: {files[index]}. {result.reasons[index]}"))
    largest = max(result.groups, key=len)
    if len(largest) > len(result.groups[0]):
        hint = (
            f"To place the largest group, of {len(largest)} scans, name {files[largest[0]]} first."
        )
        click.echo(console.printable(hint))
    console.print_written(written)
