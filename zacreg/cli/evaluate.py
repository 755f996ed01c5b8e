"""``zacreg evaluate``."""

from __future__ import annotations

import runpy
from collections import Counter
from pathlib import Path
from typing import Any

import click

from zacreg.cli import console, options
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_outputs
from zacreg.errors import InputError
from zacreg.evaluation import PROTOCOLS, evaluate
from zacreg.options import METHODS


@click.command("evaluate")
@click.argument("shapes", nargs=-1)
@click.option(
    "--protocol",
    type=click.Choice(PROTOCOLS),
    default="rigid",
    show_default=True,
    help="More and more outliers, rigid or not; every turn; or precision and recall over k.",
)
@click.option(
    "-m",
    "--method",
    "methods",
    metavar="NAME",
    multiple=True,
    default=("zac", "paper", "cpd", "gls"),
    show_default=True,
    help=f"One of {', '.join(METHODS)}, or your own as FILE.py:FUNCTION. May be repeated.",
)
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
) -> int:
    """Compare methods on problems made from SHAPES, as the ZAC paper does.

    SHAPES are point files or the names of samples; by default, the five sample outlines. A method
    that raises an error has failed that problem, and the run goes on.

    \b
      zacreg evaluate --protocol nonrigid -m zac -m cpd --csv trials.csv --plot curves.png
    """
    scripts = [method.rpartition(":")[0] for method in methods if ":" in method]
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
    )
    if as_json:
        console.print_json({"protocol": protocol, "seed": seed, "methods": result.summary()})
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


def _method(name: str) -> Any:
    """One of our names as it is, or the function that FILE.py:FUNCTION names."""
    script, colon, function = name.rpartition(":")
    if not colon:
        return name
    try:
        found = runpy.run_path(script).get(function)
    except (Exception, SystemExit) as cause:
        raise InputError(f"cannot load {script}: {type(cause).__name__}: {cause}") from None
    if not callable(found):
        raise InputError(f"{script} has no function called {function!r}")
    return found
