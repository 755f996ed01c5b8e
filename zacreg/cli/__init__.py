"""The ``zacreg`` command. Each subcommand is a module here that exposes ``command``."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from zacreg.cli.console import BAD_INPUT, FAILED, INTERRUPTED, tell
from zacreg.errors import InputError
from zacreg.version import __version__

# The summaries stand here so that listing the commands imports none of them.
COMMANDS = {
    "register": "Align one point file or picture onto another.",
    "fit": "Fit a transform to pairs, of which many may be wrong.",
    "find": "Find every copy of a small set in a large one.",
    "apply": "Move a point file or picture by a saved transform.",
    "batch": "Register every pair of files in a list.",
    "merge": "Bring many scans into one frame.",
    "atlas": "Build the mean shape and modes of many specimens.",
    "outline": "Take points from a mask, photograph or drawing.",
    "info": "Show what zacreg reads from a file.",
    "match": "Find corresponding points, with no transform.",
    "evaluate": "Compare methods on the paper's protocols.",
    "compile": "Compile now, so that no later run has to.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"zacreg.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=_Commands,
    invoke_without_command=True,
    subcommand_metavar="COMMAND [ARGS]...",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="zacreg %(version)s")
@click.pass_context
def group(context: click.Context) -> None:
    """Align 2-D or 3-D point sets, with no initial guess and nothing to tune.

    \b
      zacreg register scan.ply site.las --out aligned.ply --report report.html

    Exit status: 0 done and trusted, 3 ran but not trusted, 2 bad input.
    """
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command, and exit with the status that it returns. Every problem is one line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # File names come in any script.
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: tell(f"warning: {message}")
        sys.exit(_status(arguments))


def _status(arguments: Sequence[str] | None) -> int:
    try:
        return group.main(arguments, "zacreg", standalone_mode=False) or 0
    except InputError as error:
        tell(f"error: {error}")
        return BAD_INPUT
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        hint = f" See '{context.command_path} --help'." if context else ""
        tell(f"error: {error.format_message()}{hint}")
        return BAD_INPUT
    except click.Abort:
        tell("interrupted")
        return INTERRUPTED
    except MemoryError:
        tell("error: out of memory: thin the points, or use a larger machine")
        return FAILED
    except Exception as error:
        if os.environ.get("ZACREG_DEBUG"):
            raise
        tell(f"internal error: {error!r}. Set ZACREG_DEBUG=1 to see where.")
        return FAILED
