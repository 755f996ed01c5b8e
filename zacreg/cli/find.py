"""``zacreg find``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from zacreg.cli import console, options
from zacreg.cli.attributes import Attributes
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_folder, check_outputs, check_plot
from zacreg.cli.register import as_document
from zacreg.copies import Copies, find_all
from zacreg.errors import InputError
from zacreg.inputs import read_set
from zacreg.io.formats import check_extension, in_frame_of, write_cloud
from zacreg.multiview.joining import joined
from zacreg.outputs.sketch import finite_rows
from zacreg.viz.limits import Limits
from zacreg.viz.summary import COPY_HEADS, coordinates, copies_found, copy_figures


@click.command("find")
@click.argument("src", type=FILE)
@click.argument("dst", type=FILE)
@options.model_option
@click.option("--most", type=int, help="Stop after this many copies.")
@click.option("-o", "--out", type=FILE, metavar="FILE", help="Write SRC at every place found.")
@click.option(
    "--transforms", type=FILE, metavar="FOLDER", help="Save them here, as copy_1.json and so on."
)
@options.plot_option
@options.report_option
@options.json_option
@options.force_option
@options.columns_option
@options.dst_columns_option
@options.attribute_options
@options.engine_options
def command(
    src: Path,
    dst: Path,
    model: Any,
    out: Path | None,
    transforms: Path | None,
    plot: Path | None,
    report: Path | None,
    as_json: bool,
    force: bool,
    columns: str | None,
    dst_columns: str | None,
    **engine: Any,
) -> int:
    """Find every copy of SRC in DST, best first.

    \b
      zacreg find part.stl bin.ply --plot found.png --transforms poses

    Exit status: 0 some copy was found, 3 none was, 2 bad input.
    """
    check_folder(transforms)
    earlier = sorted(transforms.glob("copy_*.json")) if transforms else []
    is_new = transforms and not transforms.is_dir()
    check_outputs([out, plot, report, *earlier, transforms if is_new else None], [src, dst], force)
    check_plot(plot)
    if out:
        check_extension(out)
    attributes = Attributes.taken_from(engine)
    part = read_set(src, columns, bare=not (out or attributes.of_src))[0]
    scene = read_set(dst, dst_columns or columns, bare=not attributes.of_dst)[0]
    engine |= attributes.keywords((src, part), (dst, scene))
    try:
        copies = find_all(part, scene, model, progress=console.shows_progress(), **engine)
    except InputError as cause:
        raise InputError(f"cannot look for {src} (src) in {dst} (dst): {cause}") from None

    if transforms:
        _save_transforms(copies, transforms, earlier)
    if out and copies:
        moved = {number: part.moved(copy.transform) for number, copy in enumerate(copies, 1)}
        write_cloud(in_frame_of(joined(moved, "copy"), scene), out)
    elif out:
        console.tell(f"warning: {out} was not written: there is no copy to put in it")
    if plot:
        copies.plot(plot)
    if report:
        from zacreg.viz.copies import write_copies_report

        write_copies_report(report, copies, copies._part, copies._scene, (str(src), str(dst)))
    if as_json:
        console.print_json({"copies": [as_document(copy, Limits()) for copy in copies]})
    else:
        _print_summary(
            copies, [x for x in (out if copies else None, transforms, plot, report) if x]
        )
    return console.DONE if copies else console.NOT_TRUSTED


def _save_transforms(copies: Copies, folder: Path, earlier: list[Path]) -> None:
    folder.mkdir(exist_ok=True)
    paths = [folder / f"copy_{number}.json" for number in range(1, len(copies) + 1)]
    for copy, path in zip(copies, paths, strict=True):
        copy.transform.save(path)
    for path in earlier:
        if path not in paths:
            console.tell(f"warning: {path} is from an earlier run, which found more copies")


def _print_summary(copies: Copies, written: list[Path]) -> None:
    click.secho(f"{copies_found(len(copies))}.", fg="green" if copies else "red", bold=True)
    rows: list[tuple[str, ...]] = [("Copy", *COPY_HEADS, "Middle")] if copies else []
    for number, copy in enumerate(copies, 1):
        middle = copy.aligned[finite_rows(copy.aligned, 100_000)].mean(axis=0)
        rows.append((str(number), *copy_figures(copy), coordinates(middle)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo(f"  {'  '.join(map(str.ljust, row, widths))}".rstrip())
    console.print_written(written)
