"""Running methods over a protocol."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from zacreg import correspondence, metrics
from zacreg.core.progress import ProgressCallback, reporter
from zacreg.errors import InputError, warn_caller
from zacreg.evaluation.levels import Levels
from zacreg.evaluation.protocols import DEFINITIONS, Case, cases, plan
from zacreg.evaluation.results import Evaluation, Trial
from zacreg.io.points import as_points
from zacreg.options import Options, parsed_settings
from zacreg.registrar import register

Method = str | Callable[..., Any]
Solver = Callable[[Case], Any]


def evaluate(
    methods: Method | Iterable[Method] | Mapping[str, Method] = "zac",
    protocol: str = "rigid",
    shapes: Any = None,
    *,
    trials: int = 3,
    seed: int = 0,
    progress: bool | ProgressCallback | None = None,
    **levels: Unpack[Levels],
) -> Evaluation:
    """Run each method on the same seeded problems. A method that raises has failed that problem.

    Parameters
    ----------
    methods
        Names of zacreg's methods, or functions; a mapping gives them labels. A function is called
        as ``f(src, dst, model)`` and returns ``src`` moved, a transform or a ``Registration``. In
        the matching protocol it is ``f(src, dst, k)`` and returns (l, 2) rows or a ``Matching``.
        A baseline's name may carry its settings, as in ``"cpd:w=0.1,beta=2"``.
    protocol
        ``"rigid"``, ``"nonrigid"``, ``"rotation"`` or ``"matching"``, as in the paper's text; or
        ``"rigid-demo"`` or ``"nonrigid-demo"``, as in its authors' code.
    shapes
        Arrays, files or names from ``zacreg.shapes``; a mapping gives them labels. By default, the
        sample outlines.
    trials
        Problems for each level and shape.
    outliers, noise, turn, bend, overlap
        A number holds that level, and one list gives the levels to run, in place of the
        protocol's. They are: outliers for each 100 inliers; the most noise along an axis, in sizes
        of the shape; degrees; the deviation of the bend's weights; and the percentage of each
        set's part of the shape that the other has too.
    """
    problems = list(cases(protocol, shapes, trials=trials, seed=seed, **levels))
    series, held = plan(protocol, levels)
    functions = _functions(methods, protocol)
    done = []
    with reporter(progress) as report:
        for index, case in enumerate(problems):
            report(protocol, index / len(problems))
            done += [_trial(label, function, case) for label, function in functions.items()]
        report(protocol, 1.0)
    for label in functions:
        if all(trial.failure for trial in done if trial.method == label):
            first = next(trial.failure for trial in done if trial.method == label)
            warn_caller(f"{label} failed on every problem, first with {first}")
    varied = "" if series.factor == DEFINITIONS[protocol].series.factor else series.factor
    return Evaluation(protocol, tuple(done), varied, tuple(held.items()))


def _functions(methods: Any, protocol: str) -> dict[str, Solver]:
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    if isinstance(methods, Mapping):
        labelled = list(methods.items())
    else:
        labelled = [(getattr(method, "__name__", method), method) for method in methods]
    if not labelled:
        raise InputError("methods is empty: name at least one")
    functions: dict[str, Solver] = {}
    for label, method in labelled:
        if str(label) in functions:
            raise InputError(f"two methods are called {label!r}: give each a label of its own")
        is_callers = callable(method)
        functions[str(label)] = partial(_call, method) if is_callers else _named(method, protocol)
    return functions


def _call(function: Callable[..., Any], case: Case) -> Any:
    return function(case.src.copy(), case.dst.copy(), case.k or case.model)


def _named(method: Any, protocol: str) -> Solver:
    """One of zacreg's methods, from its name and any settings after a colon."""
    name, colon, text = method.partition(":") if isinstance(method, str) else (method, "", "")
    options: dict[str, Any] = {"method": name, "settings": parsed_settings(text) if colon else None}
    own = DEFINITIONS[protocol]
    Options(own.model, **options)  # Wrong options fail here and now, not once for each problem.
    if protocol == "matching" and name in correspondence.METHODS:
        if colon:
            raise InputError(
                f"{method!r} runs zacreg.match in this protocol, which has no settings"
            )
        return lambda case: correspondence.match(case.src, case.dst, case.k, options["method"])

    def solve(case: Case) -> Any:
        k: float | None = case.k
        if own.tells_count and name == "paper":
            k = len(case.truth) / min(len(case.src), len(case.dst))
        return register(case.src, case.dst, case.model, k=k, **options)

    return solve


def _trial(label: str, function: Solver, case: Case) -> Trial:
    start = time.perf_counter()
    trial = Trial(label, case.shape, case.level, case.repeat)
    try:
        answer = function(case)
        trial = replace(trial, seconds=time.perf_counter() - start)
        if case.k is None:
            return replace(trial, error=_error(answer, case))
        matches: Any = getattr(answer, "matches", answer)
        precision, recall = (f(matches, case.truth) for f in (metrics.precision, metrics.recall))
        return replace(trial, precision=precision, recall=recall)
    except (Exception, SystemExit) as cause:
        return replace(trial, failure=f"{type(cause).__name__}: {cause}")


def _error(answer: Any, case: Case) -> float:
    """The average inlier error, in longest sides of the box of ``dst``'s inliers."""
    moved = answer(case.src) if callable(answer) else getattr(answer, "aligned", answer)
    if as_points(moved, "the answer").shape != case.src.shape:
        raise InputError(f"the answer has shape {np.shape(moved)}, and src {case.src.shape}")
    error = metrics.average_inlier_error(moved, case.dst, case.truth)
    if not np.isfinite(error):
        raise InputError("the answer holds NaN or inf")
    return error / float(np.ptp(case.dst[case.truth[:, 1]], axis=0).max())
