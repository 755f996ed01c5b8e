"""What commands print, and the statuses that they return."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Sequence
from typing import Any

import click

DONE, FAILED, BAD_INPUT, NOT_TRUSTED, OUT_OF_TOLERANCE, INTERRUPTED = 0, 1, 2, 3, 4, 130


def printable(text: object) -> str:
    """``text`` on one line, without the control characters that would steer a terminal."""
    line = " ".join(str(text).splitlines())
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)


def tell(message: str) -> None:
    """One line on standard error, which leaves standard output to the result."""
    click.echo(f"zacreg: {printable(message)}", err=True)


def print_table(rows: dict[str, str]) -> None:
    width = max(map(len, rows))
    for label, value in rows.items():
        click.echo(f"  {label:<{width}}  {printable(value)}")


def print_written(paths: Sequence[object]) -> None:
    if paths:
        click.echo(printable(f"Wrote {', '.join(map(str, paths))}"))


def print_json(document: dict[str, Any]) -> None:
    """One strict JSON object: arrays become lists, and NaN and inf become null."""
    click.echo(json.dumps(plain(document), allow_nan=False))


def plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def shows_progress() -> bool:
    return sys.stderr.isatty()
