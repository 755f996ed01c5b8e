"""``zacreg merge``."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

from zacreg.batch.cluster import dask_client
from zacreg.cli import console, options
from zacreg.cli.attributes import Attributes
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_folder, check_outputs, check_plot
from zacreg.errors import InputError, warn_caller
from zacreg.io.cloud import Cloud
from zacreg.io.fields import distinct_names
from zacreg.io.formats import (
    check_extension,
    check_format,
    in_frame_of,
    is_point_file,
    read_cloud,
    write_cloud,
)
from zacreg.io.notes import listed, naming
from zacreg.io.spreadsheet import write_csv
from zacreg.io.trajectories import check_trajectory, read_times, times_in_names
from zacreg.multiview import Alignment, align_all
from zacreg.multiview.joining import joined
from zacreg.multiview.sources import Source
from zacreg.viz.control import control_table

_MOST_LISTED = 20


@click.command("merge")
@click.argument("files", type=FILE, nargs=-1, required=True)
@click.option("-o", "--out", type=FILE, metavar="FILE", help="Write the placed scans as one file.")
@click.option(
    "--transforms",
    type=FILE,
    metavar="FOLDER",
    help="Save each placed scan's transform here, as its name with .json.",
)
@click.option("--ordered", is_flag=True, help="Neighbours in FILES overlap: a drive, or a stack.")
@click.option(
    "--trajectory",
    "trajectories",
    type=FILE,
    metavar="FILE",
    multiple=True,
    help="Write the poses: TUM's .tum, or KITTI's .kitti or .txt. May be repeated.",
)
@click.option(
    "--times", type=FILE, metavar="FILE", help="A time on each line.  [default: from the names]"
)
@options.model_option
@click.option("--features", metavar="NAMES", help="Attributes that help, such as rgb or type.")
@click.option(
    "--keep-change/--no-keep-change",
    default=True,
    help="Under a warp, keep steady change of shape, or lay every set on the first.",
)
@click.option("--control", type=FILE, metavar="FILE", help="Named points in a map's frame.")
@click.option(
    "--picks",
    type=FILE,
    metavar="FOLDER",
    help="The same points as picked in the scans: a file for each, named like its scan.",
)
@click.option("--residuals", type=FILE, metavar="FILE", help="Write the control's, as CSV.")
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
@options.smoothness_option
@options.scheduler_option
@options.seed_option
@options.threads_option
def command(
    files: tuple[Path, ...],
    out: Path | None,
    transforms: Path | None,
    trajectories: tuple[Path, ...],
    times: Path | None,
    features: str | None,
    control: Path | None,
    picks: Path | None,
    residuals: Path | None,
    plot: Path | None,
    report: Path | None,
    scheduler: str | None,
    as_json: bool,
    force: bool,
    columns: str | None,
    scale: bool,
    **engine: Any,
) -> int:
    """Bring the scans in FILES, in any poses, into the frame of the first, or into a map's.

    A scan that connects to nothing is reported and left out.

    \b
      zacreg merge scans/*.ply --out site.ply --transforms poses
      zacreg merge sweeps/*.bin --ordered --trajectory drive.tum
      zacreg merge sections/*.csv --ordered --model nonrigid --features type --out stack.csv
      zacreg merge scans/*.laz --control map.csv --picks picks --report site.html

    Exit status: 0 all placed, 3 some not placed (outputs are still written), 2 bad input.
    """
    if len(files) < 2:
        raise InputError("merge needs at least two files")
    if bool(control) != bool(picks) or (residuals and not control):
        raise InputError("--control and --picks go together, and --residuals needs both")
    if times and not trajectories:
        raise InputError("--times needs --trajectory, the file that they are written to")
    if trajectories and (scale or engine["model"] != "rigid"):
        raise InputError("a trajectory holds rigid poses with no scale: use --transforms")
    picked = _picked_files(files, picks) if picks else {}
    outputs = [out, *trajectories, residuals, plot, report]
    saved = _checked_files(outputs, transforms, files, [times, control, *picked.values()], force)
    check_plot(plot)
    for path in trajectories:
        check_trajectory(path)
    stamps = read_times(times, len(files)) if times else times_in_names(files)
    sources = _sources(files, columns, features)
    if out:
        check_extension(out)
        _check_precision(out, Source.of_file(control) if control else sources[0])
    if engine["ordered"]:
        _check_order(files)
    engine |= {"scale": "auto" if scale else False, "progress": console.shows_progress()}
    engine["control"] = (control, picked) if control else None
    with nullcontext() if scheduler is None else dask_client(scheduler) as executor:
        result = align_all(sources, executor=executor, **engine)

    placed = {index: pose for index, pose in enumerate(result.transforms) if pose is not None}
    if not placed:  # Only control can fail so.
        outputs, out, trajectories, transforms = [residuals, plot, report], None, (), None
    if transforms:
        _save_transforms(result, transforms, saved)
    for path in trajectories:
        result.save(path, stamps)
    if residuals:
        table = control_table(result, [str(path) for path in files])
        write_csv(residuals, table[0], table[1:])
    if out:
        clouds = {i: read_cloud(files[i], columns).moved(pose) for i, pose in placed.items()}
        write_cloud(in_frame_of(joined(clouds), next(iter(clouds.values()))), out)
    if plot:
        result.plot(plot)
    if report:
        from zacreg.viz.merged import write_alignment_report

        write_alignment_report(report, result, [str(path) for path in files])
    if as_json:
        console.print_json(_as_document(result, files))
    else:
        _print_summary(result, files, control)
        console.print_written([path for path in (outputs[0], transforms, *outputs[1:]) if path])
    return console.NOT_TRUSTED if result.unplaced else console.DONE


def _checked_files(
    outputs: list[Path | None],
    folder: Path | None,
    files: Sequence[Path],
    others: list[Path | None],
    force: bool,
) -> list[Path]:
    """Where each scan's transform goes, once all outputs are known to be safe."""
    check_folder(folder)
    names = distinct_names([path.stem for path in files]) if folder else []
    saved, inputs = [Path(folder or "") / f"{name}.json" for name in names], [*files, *others]
    # Comparing each of thousands with every other would take longer than aligning them.
    taken = {os.path.realpath(path) for path in (*outputs, *inputs) if path}
    suspects = [path for path in saved[1:] if os.path.realpath(path) in taken]
    # A folder that is yet to be made holds nothing to protect; only its own place is checked.
    own = saved[:1] + suspects if folder and folder.is_dir() else [folder]
    check_outputs([*outputs, *own], inputs, force)
    return saved


def _picked_files(files: Sequence[Path], folder: Path) -> dict[int, Path]:
    with naming("read", folder):
        held = sorted(path for path in folder.iterdir() if is_point_file(path.name))
    stems, found = [path.stem for path in files], dict[int, Path]()
    for path in held:
        if (stem := path.stem.removesuffix(".mrk")) not in stems:
            warn_caller(f"left out {path}, which is named like none of the scans")
        elif stems.count(stem) > 1 or stems.index(stem) in found:
            raise InputError(f"several scans, or files in {folder}, are named {stem}")
        else:
            found[stems.index(stem)] = path
    if not found:
        raise InputError(f"{folder} holds no file named like a scan, such as {stems[0]}.csv")
    return found


def _sources(files: Sequence[Path], columns: str | None, features: str | None) -> list[Source]:
    sources = [Source.of_file(path, columns) for path in files]
    if not features:
        return sources
    wanted, first = Attributes(features, *[None] * 6), (files[0], read_cloud(files[0], columns))
    values = (wanted.keywords((x, read_cloud(x, columns)), first)["src_features"] for x in files)
    return [replace(x, features=own) for x, own in zip(sources, values, strict=True)]


def _check_precision(out: Path, frame: Source) -> None:
    """The points will lie where those of ``frame`` do."""
    if not isinstance(loaded := frame.try_to_load(0), str):
        check_format(Cloud(loaded.points.given), out)


def _check_order(files: Sequence[Path]) -> None:
    """A shell lists scan10 before scan2."""
    names = [str(path) for path in files]
    padded = [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(30), name) for name in names]
    if names == sorted(names) and padded != sorted(padded):
        warn_caller(
            f"the files are in the order of the alphabet, not of their numbers: {listed(names, 4)}"
        )


def _save_transforms(result: Alignment, folder: Path, paths: list[Path]) -> None:
    folder.mkdir(exist_ok=True)
    for pose, path in zip(result.transforms, paths, strict=True):
        if pose is not None:
            pose.save(path)
        elif path.exists():
            console.tell(f"warning: {path} is from an earlier run: its scan is not placed")


def _as_document(result: Alignment, files: Sequence[Path]) -> dict[str, Any]:
    scans = [
        {"file": str(path), "matrix": getattr(pose, "matrix", None), "reason": reason}
        for path, pose, reason in zip(files, result.transforms, result.reasons, strict=True)
    ]
    return {
        "scans": scans,
        "unplaced": result.unplaced,
        "unchecked": result.unchecked,
        "groups": result.groups,
        "pairs": [asdict(pair) for pair in result.pairs],
        "control": [asdict(point) for point in result.control],
    }


def _print_summary(result: Alignment, files: Sequence[Path], control: Path | None) -> None:
    count, placed = len(files), result.groups[0]
    headline = f"Placed {len(placed):,} of {count:,} scans"
    headline = click.style(headline, "red" if result.unplaced else "green", bold=True)
    click.echo(f"{headline} in the frame of {console.printable(control or files[placed[0]])}.")
    statuses = Counter(pair.status for pair in result.pairs)
    click.echo(
        f"Tried {len(result.pairs):,} of {count * (count - 1) // 2:,} pairs: "
        f"{', '.join(f'{number:,} {status}' for status, number in statuses.most_common())}."
    )
    for label, indices in (("Unchecked", result.unchecked), ("Not placed", result.unplaced)):
        for index in indices[:_MOST_LISTED]:
            click.echo(console.printable(f"  {label}: {files[index]}. {result.reasons[index]}"))
        if len(indices) > _MOST_LISTED:
            click.echo(f"  {label}: {len(indices) - _MOST_LISTED:,} more, which --json lists.")
    largest = max(result.groups, key=len)
    if control:
        _print_columns(control_table(result, [str(path) for path in files], rounded=True))
    elif len(largest) > len(placed):
        cure = "start at {}" if result._ordered else "name {} first"
        hint = f"To place the largest group, of {len(largest):,} scans, {cure}."
        click.echo(console.printable(hint.format(files[largest[0]])))


def _print_columns(rows: list[list[str]]) -> None:
    rows = [[console.printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, scan, *numbers, status in rows:
        cells = map(str.rjust, numbers, widths[2:])
        click.echo("  ".join(["", name.ljust(widths[0]), scan.ljust(widths[1]), *cells, status]))
