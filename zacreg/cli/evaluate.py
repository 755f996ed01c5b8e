"""``zacreg evaluate``."""

from __future__ import annotations

import runpy
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import click

from zacreg.cli import console, options
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_outputs
from zacreg.errors import InputError
from zacreg.evaluation import PROTOCOLS, evaluate
from zacreg.evaluation.levels import Levels
from zacreg.evaluation.protocols import plan
from zacreg.options import METHODS

_LEVELS = {
    "outliers": "Outliers for each 100 inliers, in each set.",
    "noise": "The most noise along an axis, in sizes of the shape.",
    "turn": "The turn, in degrees.",
    "bend": "The standard deviation of the bend's weights.",
    "overlap": "The percentage of each set's part of the shape that the other has too.",
}


def _levels(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a number, or numbers such as 0,10,20.") from None
    return numbers if len(numbers) > 1 else numbers[0]


def _level_options(function: Callable[..., int]) -> Callable[..., int]:
    for name, meaning in reversed(_LEVELS.items()):
        option = click.option(f"--{name}", metavar="LEVELS", callback=_levels, help=meaning)
        function = option(function)
    return function


@click.command("evaluate")
@click.argument("shapes", nargs=-1)
@click.option(
    "--protocol",
    type=click.Choice(PROTOCOLS),
    default="rigid",
    show_default=True,
    help="More and more outliers, rigid or not; every turn; or precision and recall over k. "
    "The demos have the settings of the authors' code, and the others those of their text.",
)
@click.option(
    "-m",
    "--method",
    "methods",
    metavar="NAME",
    multiple=True,
    default=("zac", "paper", "cpd", "gls"),
    show_default=True,
    help=f"One of {', '.join(METHODS)}; a baseline with settings, as cpd:w=0.1,beta=2; or your "
    "own as FILE.py:FUNCTION. May be repeated.",
)
@_level_options
@click.option(
    "--trials", type=int, default=3, show_default=True, help="Problems for each level and shape."
)
@options.seed_option
@click.option("--csv", type=FILE, metavar="FILE", help="Write every trial as CSV.")
@click.option("--plot", type=FILE, metavar="FILE", help="Draw the curves: .png, .svg or .pdf.")
@options.json_option
@options.force_option
def command(
    shapes: tuple[str, ...],
    protocol: str,
    methods: tuple[str, ...],
    trials: int,
    seed: int,
    csv: Path | None,
    plot: Path | None,
    as_json: bool,
    force: bool,
    **levels: Any,
) -> int:
    """Compare methods on problems made from SHAPES, as the ZAC paper does.

    SHAPES are point files or the names of samples; by default, the five sample outlines. A method
    that raises an error has failed that problem, and the run goes on. One of the LEVELS may be a
    list, which takes the place of the protocol's own; the others are single numbers.

    \b
      zacreg evaluate --protocol nonrigid -m zac -m cpd --csv trials.csv --plot curves.png
      zacreg evaluate --noise 0,0.01,0.02 --outliers 50 -m cpd:w=0.1 -m cpd:w=0.7
    """
    scripts = [method.rpartition(":")[0] for method in methods if _is_script(method)]
    check_outputs([csv, plot], map(Path, [*shapes, *scripts]), force)
    if plot:
        from zacreg.viz.plot import check_picture

        check_picture(plot)
    chosen = {console.printable(method): _method(method) for method in methods}
    result = evaluate(
        chosen,
        protocol,
        shapes or None,
        trials=trials,
        seed=seed,
        progress=console.shows_progress(),
        **levels,
    )
    if as_json:
        varied, held = plan(protocol, cast(Levels, levels))
        facts = {"protocol": protocol, "seed": seed, "varied": varied.factor, "held": held}
        console.print_json(facts | {"methods": result.summary()})
    else:
        click.echo(result.table())
    failures = [trial for trial in result.trials if trial.failure]
    for method, count in Counter(trial.method for trial in failures).items():
        first = next(trial.failure for trial in failures if trial.method == method)
        console.tell(f"warning: {method} failed {count} times, first with {first}")
    if csv:
        result.write_csv(csv)
    if plot:
        result.plot(plot)
    return console.DONE


def _is_script(name: str) -> bool:
    return ":" in name and name.partition(":")[0] not in METHODS and "=" not in name.split(":")[-1]


def _method(name: str) -> Any:
    """One of our names as it is, or the function that FILE.py:FUNCTION names."""
    if not _is_script(name):
        return name
    script, _, function = name.rpartition(":")
    try:
        found = runpy.run_path(script).get(function)
    except (Exception, SystemExit) as cause:
        raise InputError(f"cannot load {script}: {type(cause).__name__}: {cause}") from None
    if not callable(found):
        raise InputError(f"{script} has no function called {function!r}")
    return found
