"""Arguments and options that several commands share."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from zacreg.cli.console import tell
from zacreg.errors import InputError
from zacreg.options import EFFORTS, METHODS, MODELS, check_tolerance, parsed_settings
from zacreg.viz.limits import Limits

# zacreg checks files itself, so that its messages are the same from Python.
FILE = click.Path(path_type=Path, readable=False)


class CountOrShare(click.ParamType):
    """``40`` is a count, and ``0.4`` or ``1.0`` a share."""

    name = "K"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return int(value) if str(value).isdecimal() else float(value)
        except ValueError:
            self.fail(f"{value!r} is neither a count such as 40 nor a share such as 0.4.")


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object in place of the summary."
)
force_option = click.option("--force", is_flag=True, help="Allow an output to replace an input.")
columns_option = click.option(
    "--columns",
    metavar="X,Y[,Z]",
    help="The coordinate columns, by name or by number from 1, where a file leaves it open.",
)
dst_columns_option = click.option(
    "--dst-columns", metavar="X,Y[,Z]", help="The same for DST, where it differs."
)
plot_option = click.option(
    "--plot", type=FILE, metavar="FILE", help="Draw the result: .png, .svg or .pdf."
)
report_option = click.option(
    "--report", type=FILE, metavar="FILE", help="Write an HTML page with a live view."
)
k_option = click.option(
    "-k",
    "--k",
    type=CountOrShare(),
    help="Matches to look for: a count, or a share of the smaller set.  [default: from the data]",
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
seed_option = click.option(
    "--seed", type=int, default=0, show_default=True, help="The same seed gives the same result."
)
threads_option = click.option(
    "--threads", type=int, help="Use at most this many threads.  [default: all cores]"
)
model_option = click.option(
    "--model",
    type=click.Choice(MODELS),
    default="rigid",
    show_default=True,
    help="What may change: turn, shift and scale; also shear; or any smooth bend.",
)


def _scale(ctx: click.Context, param: click.Parameter, value: str) -> Any:
    words = {"auto": "auto", "true": True, "false": False}
    try:
        if value.lower() in words:
            return words[value.lower()]
        low, high = map(float, value.split(","))
    except ValueError:
        raise click.BadParameter(
            f"{value!r} is not auto, true, false or bounds such as 0.9,1.1."
        ) from None
    return [low, high]  # A list, as it comes back from a batch's results.


def parse_up(ctx: click.Context, param: click.Parameter, value: str | None) -> Any:
    try:
        return [float(part) for part in value.split(",")] if value and "," in value else value
    except ValueError:
        raise click.BadParameter(f"{value!r} is not x, y, z or a vector such as 0,0,1.") from None


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


def _show_log(ctx: click.Context, param: click.Parameter, verbose: bool) -> None:
    if verbose:
        log, handler = logging.getLogger("zacreg"), _Echo()
        ctx.call_on_close(partial(log.setLevel, log.level))
        ctx.call_on_close(partial(log.removeHandler, handler))
        log.setLevel(logging.INFO)
        log.addHandler(handler)


verbose_option = click.option(
    "-v",
    "--verbose",
    is_flag=True,
    expose_value=False,
    callback=_show_log,
    help="Show which proposers ran, their best scores and their times.",
)
scale_option = click.option(
    "--scale",
    metavar="auto|true|false|LOW,HIGH",
    default="auto",
    show_default=True,
    callback=_scale,
    help="Fit the scale: where the data call for it, always, never, or in bounds.",
)
effort_option = click.option(
    "--effort",
    type=click.Choice(EFFORTS),
    default="normal",
    show_default=True,
    help="The work allowed while the answer is in doubt.",
)
mirror_option = click.option(
    "--mirror", is_flag=True, help="Allow a reflection, if the data show one."
)
up_option = click.option(
    "--up",
    metavar="AXIS",
    callback=parse_up,
    help="Turn only about this axis: x, y, z or 0,0,1.",
)
smoothness_option = click.option(
    "--smoothness", type=float, help="A warp's stiffness.  [default: from the data]"
)
transforms_option = click.option(
    "--transform",
    "transforms",
    type=FILE,
    metavar="FILE",
    multiple=True,
    help="Save the transform: .json, a .txt matrix, or ITK's .tfm or .mha. May be repeated.",
)
_ENGINE_OPTIONS = (
    click.option(
        "--method",
        type=click.Choice(METHODS),
        default="zac",
        show_default=True,
        help="Ours, its regularised form, the paper's as published, or a baseline.",
    ),
    click.option(
        "--settings",
        metavar="NAME=VALUE,...",
        callback=lambda _, __, text: None if text is None else parsed_settings(text),
        help="A baseline's own constants, such as w=0.1,beta=2,lambda=3 for cpd.",
    ),
    scale_option,
    effort_option,
    mirror_option,
    click.option(
        "--max-rotation", type=float, metavar="DEGREES", help="Turn by no more than this."
    ),
    click.option(
        "--max-shift",
        type=float,
        metavar="LENGTH",
        help="Move SRC's centroid no further, in DST's units.",
    ),
    k_option,
    up_option,
    click.option(
        "--voxel", type=float, help="A scan's working resolution.  [default: from the data]"
    ),
    smoothness_option,
    click.option("--max-iterations", type=int, help="Stop the alternation after this many rounds."),
    seed_option,
    threads_option,
    verbose_option,
)


def engine_options(function: Callable[..., int]) -> Callable[..., int]:
    """The options that go to ``zacreg.Registrar`` as they are, under the same names."""
    for option in reversed(_ENGINE_OPTIONS):
        function = option(function)
    return function


_ATTRIBUTE_OPTIONS = (
    click.option(
        "--features",
        metavar="NAMES",
        help="Attributes that help to align the files, such as rgb, or intensity,label.",
    ),
    click.option("--dst-features", metavar="NAMES", help="Their names in DST, where they differ."),
    click.option("--src-weights", metavar="NAME", help="The attribute that weighs SRC's points."),
    click.option("--dst-weights", metavar="NAME", help="The same for DST."),
    click.option(
        "--where",
        metavar="TEST",
        help="Fit only the points that pass, such as classification=2,6. All are still moved.",
    ),
    click.option("--src-where", metavar="TEST", help="The same for SRC alone."),
    click.option("--dst-where", metavar="TEST", help="The same for DST alone."),
)


def attribute_options(function: Callable[..., int]) -> Callable[..., int]:
    """The options that ``attributes.Attributes`` takes."""
    for option in reversed(_ATTRIBUTE_OPTIONS):
        function = option(function)
    return function


tolerance_option = click.option(
    "--tolerance",
    type=float,
    metavar="LENGTH",
    help="Give the share of SRC that ends within this of DST, and pass or fail.",
)
require_option = click.option(
    "--require",
    type=float,
    metavar="SHARE",
    help="Exit with 4 unless this share, such as 1 or 0.99, is within --tolerance.",
)
change_option = click.option(
    "--change",
    is_flag=True,
    help="Tell real change from noise, in the summary, plot, report and aligned file.",
)
distances_option = click.option(
    "--distances", is_flag=True, help="Add each point's distance to DST to the aligned file."
)


def checked_limits(tolerance: float | None, require: float | None, change: bool) -> Limits:
    if tolerance is not None:
        check_tolerance(tolerance)
    if require is not None and tolerance is None:
        raise InputError("--require needs --tolerance, the distance that points must lie within")
    if require is not None and not 0 < require <= 1:
        raise InputError(f"--require is a share above 0 and up to 1, such as 0.99, not {require:g}")
    return Limits(tolerance, require, change)
