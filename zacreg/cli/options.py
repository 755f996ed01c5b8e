"""Arguments and options that several commands share."""

from __future__ import annotations

from pathlib import Path

import click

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
k_option = click.option(
    "-k",
    "--k",
    type=CountOrShare(),
    help="Matches to look for: a count, or a share of the smaller set.  [default: from the data]",
)
seed_option = click.option(
    "--seed", type=int, default=0, show_default=True, help="The same seed gives the same result."
)
threads_option = click.option(
    "--threads", type=int, help="Use at most this many threads.  [default: all cores]"
)
