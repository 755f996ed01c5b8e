"""Running methods over a protocol."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from zacreg import correspondence, metrics
from zacreg.core.arrays import Floats
from zacreg.core.progress import ProgressCallback, reporter
from zacreg.errors import InputError
from zacreg.evaluation.protocols import Case, cases
from zacreg.evaluation.results import Evaluation, Trial
from zacreg.io.points import as_points
from zacreg.options import METHODS, MethodName, ModelName, check_choice
from zacreg.registrar import register

Method = str | Callable[..., Any]


def evaluate(
    methods: Method | Iterable[Method] | Mapping[str, Method] = "zac",
    protocol: str = "rigid",
    shapes: Any = None,
    *,
    trials: int = 3,
    seed: int = 0,
    progress: bool | ProgressCallback | None = None,
) -> Evaluation:
    """Run each method on the same seeded problems. A method that raises has failed that problem.

    Parameters
    ----------
    methods
        Names of zacreg's methods, or functions; a mapping gives them labels. A function is called
        as ``f(src, dst, model)`` and returns ``src`` moved, a transform or a ``Registration``. In
        the matching protocol it is ``f(src, dst, k)`` and returns (l, 2) rows or a ``Matching``.
    protocol
        ``"rigid"``, ``"nonrigid"``, ``"rotation"`` or ``"matching"``.
    shapes
        Arrays, files or names from ``zacreg.shapes``; a mapping gives them labels. By default, the
        sample outlines.
    trials
        Problems for each level and shape.
    """
    problems = list(cases(protocol, shapes, trials=trials, seed=seed))
    functions = _functions(methods, protocol)
    done = []
    with reporter(progress) as report:
        for index, case in enumerate(problems):
            report(protocol, index / len(problems))
            done += [_trial(label, function, case) for label, function in functions.items()]
        report(protocol, 1.0)
    return Evaluation(protocol, tuple(done))


def _functions(methods: Any, protocol: str) -> dict[str, Callable[..., Any]]:
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    if isinstance(methods, Mapping):
        labelled = list(methods.items())
    else:
        labelled = [(getattr(method, "__name__", method), method) for method in methods]
    if not labelled:
        raise InputError("methods is empty: name at least one")
    functions: dict[str, Callable[..., Any]] = {}
    for label, method in labelled:
        if str(label) in functions:
            raise InputError(f"two methods are called {label!r}: give each a label of its own")
        if not callable(method):
            check_choice("method", method, METHODS)
            method = partial(_match if protocol == "matching" else _register, method)
        functions[str(label)] = method
    return functions


def _register(method: MethodName, src: Floats, dst: Floats, model: ModelName) -> Floats:
    return register(src, dst, model, method=method).aligned


def _match(method: Any, src: Floats, dst: Floats, k: int) -> Any:
    if method in correspondence.METHODS:
        return correspondence.match(src, dst, k, method)
    return register(src, dst, "nonrigid", method=method, k=k)


def _trial(label: str, function: Callable[..., Any], case: Case) -> Trial:
    start = time.perf_counter()
    trial = Trial(label, case.shape, case.level, case.repeat)
    try:
        answer = function(case.src.copy(), case.dst.copy(), case.k or case.model)
        trial = replace(trial, seconds=time.perf_counter() - start)
        if case.k is None:
            return replace(trial, error=_error(answer, case))
        matches = getattr(answer, "matches", answer)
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
