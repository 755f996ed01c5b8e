"""The pipeline: prepare, search, alternate, judge."""

from __future__ import annotations

from importlib import import_module
from typing import Any, Unpack

from zacreg.compute import thread_limit
from zacreg.options import Keywords, Options
from zacreg.problem import Problem
from zacreg.progress import reporter
from zacreg.result import Registration, Verdict, registration


class Registrar:
    """``register`` with its options fixed, for many pairs."""

    def __init__(self, model: str = "rigid", **options: Unpack[Keywords]) -> None:
        self._options = Options(model, **options)

    def register(self, src: Any, dst: Any) -> Registration:
        with thread_limit(self._options.threads), reporter(self._options.progress) as report:
            problem = Problem(src, dst, self._options, report)
            home = "paper" if self._options.method == "paper" else "baselines"
            solve = import_module(f"zacreg.{home}").solve
            return registration(problem, solve(problem), Verdict(False, "Not judged."))


def register(src: Any, dst: Any, model: str = "rigid", **options: Unpack[Keywords]) -> Registration:
    """Align ``src`` onto ``dst``."""
    return Registrar(model, **options).register(src, dst)
