"""``zacreg register``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

import zacreg
from zacreg.cli import console, options
from zacreg.cli.attributes import Attributes
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_outputs, check_plot, save_transform, write_aligned
from zacreg.cli.pictures import kind_option, plot_pictures, resampler, wants_picture
from zacreg.core.arrays import Floats
from zacreg.errors import InputError, warn_caller
from zacreg.inputs import read_set
from zacreg.io.formats import check_extension, check_format, in_frame_of
from zacreg.io.pairs import read_pairs
from zacreg.io.spreadsheet import write_csv
from zacreg.options import ModelName
from zacreg.pictures.pixels import Kind
from zacreg.transforms import AffineTransform, RigidTransform
from zacreg.transforms.base import means_matrix
from zacreg.transforms.itk import ITK_SUFFIX
from zacreg.viz.limits import Limits, pass_or_fail, share_changed
from zacreg.viz.summary import figures, verdict


@click.command("register")
@click.argument("src", type=FILE)
@click.argument("dst", type=FILE)
@options.model_option
@click.option(
    "-o", "--out", type=FILE, metavar="FILE", help="Write SRC aligned: points, or a picture."
)
@options.transforms_option
@click.option(
    "--matches", type=FILE, metavar="FILE", help="Write the matched rows, from 0, as CSV."
)
@options.plot_option
@options.report_option
@click.option(
    "--animate", type=FILE, metavar="FILE", help="Film the alternation: .gif, .webp or .mp4."
)
@click.option("--view", is_flag=True, help="Open the result in Open3D's viewer.")
@options.distances_option
@options.tolerance_option
@options.require_option
@options.change_option
@options.json_option
@options.force_option
@options.columns_option
@options.dst_columns_option
@kind_option
@click.option("--init", type=FILE, metavar="FILE", help="Refine this transform, with no search.")
@click.option(
    "--landmarks",
    type=FILE,
    metavar="FILE",
    help="Known pairs, one a line: a row of SRC and a row of DST, from 0.",
)
@click.option(
    "--src-landmarks", type=FILE, metavar="FILE", help="Points picked on SRC, in any format."
)
@click.option(
    "--dst-landmarks", type=FILE, metavar="FILE", help="The same points on DST, in the same order."
)
@options.attribute_options
@options.engine_options
def command(
    src: Path,
    dst: Path,
    model: ModelName,
    out: Path | None,
    transforms: tuple[Path, ...],
    matches: Path | None,
    plot: Path | None,
    report: Path | None,
    animate: Path | None,
    view: bool,
    as_json: bool,
    force: bool,
    columns: str | None,
    dst_columns: str | None,
    kind: Kind | None,
    init: Path | None,
    landmarks: Path | None,
    src_landmarks: Path | None,
    dst_landmarks: Path | None,
    distances: bool,
    tolerance: float | None,
    require: float | None,
    change: bool,
    **engine: Any,
) -> int:
    """Align the points of SRC onto those of DST.

    They may be PLY, PCD, OBJ, STL, OFF, VTK, glTF, LAS, LAZ, E57, PTX, KITTI .bin, NPY, NPZ, MAT,
    Parquet, xlsx, TPS, 3D Slicer's markups or text such as CSV. No option is needed. Either may be
    a picture, which stands for its outline: PNG, JPEG, TIFF, SVG and others.

    \b
      zacreg register scan.ply site.las --out aligned.ply --report report.html
      zacreg register leaf.png template.png --out aligned.png --plot overlay.png

    Exit status: 0 trusted, 3 ran but not trusted (outputs are still written), 4 trusted
    but short of --require, 2 bad input.
    """
    outputs = [*transforms, matches, out, plot, report, animate]
    check_outputs(outputs, [src, dst, init, landmarks, src_landmarks, dst_landmarks], force)
    resamples = wants_picture(out, src)
    check_kinds(model, transforms, None if resamples else out, plot, view)
    if animate:
        from zacreg.viz.film import check_film

        check_film(animate)
    limits = options.checked_limits(tolerance, require, change)
    if distances and (resamples or not out):
        warn_caller("--distances has no effect without --out" + " to a point file" * resamples)
    attributes = Attributes.taken_from(engine)
    registrar = zacreg.Registrar(
        model,
        init=zacreg.load_transform(init) if init else None,
        landmarks=_landmarks(landmarks, src_landmarks, dst_landmarks),
        trace=bool(animate),
        progress=console.shows_progress(),
        **engine,
    )
    cloud, src_picture = read_set(src, columns, not (out or attributes.of_src), kind)
    fixed, dst_picture = read_set(dst, dst_columns or columns, not attributes.of_dst, kind)
    target = fixed.points
    if kind and not (src_picture or dst_picture):
        warn_caller("--kind has no effect: neither file is a picture")
    on_page = bool(src_picture or dst_picture) and target.shape[1] == 2
    write_resampled = resampler(out, src_picture, dst_picture) if out and resamples else None
    if out and not resamples:
        check_format(replace(cloud, points=target), out)  # That is where the points will be.
    known = attributes.keywords((src, cloud), (dst, fixed))
    try:
        result = registrar.register(cloud, fixed, **known)
    except InputError as cause:
        raise InputError(f"cannot register {src} (src) onto {dst} (dst): {cause}") from None

    for path in transforms:
        save_transform(result.transform, path, target)
    if matches:
        _write_matches(matches, result, target)
    if write_resampled:
        write_resampled(result.transform)
    elif out:
        write_aligned(in_frame_of(cloud, fixed), result, out, distances, change)
    if plot and (tolerance or change):
        from zacreg.viz.deviation import plot_deviation

        plot_deviation(result, limits, plot)
    elif plot and on_page:
        plot_pictures(result, src_picture, dst_picture, plot)
    elif plot:
        result.plot(plot)
    if animate:
        result.animate(animate, y_down=on_page)
    if report:
        from zacreg.viz.report import write_report

        write_report(report, result, cloud.points, target, (str(src), str(dst)), limits)
    read = {"src": cloud.coordinates(), "dst": fixed.coordinates()}
    if as_json:
        console.print_json(as_document(result, limits) | {"coordinates": read})
    else:
        _print_summary(result, read, [path for path in outputs if path], limits)
    if view:
        from zacreg.viz.window import show

        show(result.aligned, target)
    if not result.trusted:
        return console.NOT_TRUSTED
    fails = require and not limits.passes(limits.share_within(result))
    return console.OUT_OF_TOLERANCE if fails else console.DONE


def _landmarks(rows: Path | None, src: Path | None, dst: Path | None) -> Any:
    if bool(src) != bool(dst):
        raise InputError("landmarks are pairs, so give both --src-landmarks and --dst-landmarks")
    if rows and src:
        raise InputError("give landmarks as rows with --landmarks, or as points, but not both")
    return read_pairs(rows) if rows else src and (src, dst)


def check_kinds(
    model: str, transforms: tuple[Path, ...], out: Path | None, plot: Path | None, view: bool
) -> None:
    """Refuse, before the work, outputs that their format cannot hold."""
    for path in transforms:
        if model == "nonrigid" and (means_matrix(path) or path.suffix.lower() == ITK_SUFFIX):
            raise InputError(
                f"cannot write {path}: a warp is no matrix, so save it as .json or .mha"
            )
    if out:
        check_extension(out)
    check_plot(plot)
    if view:
        from zacreg.viz.window import checked_open3d

        checked_open3d()


def _write_matches(path: Path, result: zacreg.Registration, dst: Floats) -> None:
    src_rows, dst_rows = result.matches.T
    gaps = np.linalg.norm(result.aligned[src_rows] - dst[dst_rows], axis=1)
    rows = zip(src_rows.tolist(), dst_rows.tolist(), gaps.tolist(), strict=True)
    write_csv(path, ["src_row", "dst_row", "distance"], rows)


def as_document(result: zacreg.Registration, limits: Limits) -> dict[str, Any]:
    """What ``--json`` prints."""
    rmse, measured = result._sampled_rmse
    document = {
        "trusted": result.trusted,
        "reason": result.reason,
        "status": result.status,
        "confidence": result.confidence,
        "overlap": result.overlap,
        "rmse": rmse,
        "rmse_points": measured,
        "mismatch": result.mismatch,
        "error": result.error,
        "matches": len(result.matches),
        "src_points": len(result.src_inliers),
        "dst_points": len(result.dst_inliers),
        "src_inliers": result.src_inliers.sum(),
        "dst_inliers": result.dst_inliers.sum(),
        "converged": result.converged,
        "iterations": result.iterations,
        "at_bounds": result.at_bounds,
    }
    if limits.tolerance is not None:
        share = limits.share_within(result)
        document |= {"within_tolerance": share, "passed": limits.passes(share)}
    if limits.change:
        document["changed"] = share_changed(result)
    if isinstance(result.transform, AffineTransform):
        document["matrix"] = result.transform.matrix
        document["reflects"] = result.transform.reflects
        document["covariance"] = result.covariance
        document["alternatives"] = [
            {"matrix": rival.matrix, "confidence": confidence}
            for rival, confidence in result.alternatives
            if isinstance(rival, AffineTransform)
        ]
    if isinstance(result.transform, RigidTransform):
        document["scale"] = result.transform.scale
    return document


def _print_summary(
    result: zacreg.Registration, read: dict[str, str], written: list[Path], limits: Limits
) -> None:
    lines = [(result.trusted, verdict(result), result.reason)]
    if outcome := limits.outcome(result):
        lines.append((outcome[0], pass_or_fail(outcome[0]), outcome[1]))
    all_well = all(line[0] for line in lines)
    for good, word, why in lines:
        colour = "green" if all_well else None if good else "red"
        click.echo(f"{click.style(f'{word}.', colour, bold=True)} {why}")
    taken = {"Coordinates": f"{read['src']} onto {read['dst']}"}
    console.print_table(figures(result) | limits.figures(result) | taken)
    console.print_written(written)
