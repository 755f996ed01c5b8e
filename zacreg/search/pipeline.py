"""The pipeline: search while in doubt, alternate ZAC and a fit, give the verdict."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from zacreg import baselines
from zacreg.errors import warn_caller
from zacreg.problem import Fit, Problem
from zacreg.search.poses import PoseSearch
from zacreg.search.readings import readings
from zacreg.search.scheduler import EFFORTS, Search
from zacreg.search.warps import WarpSearch
from zacreg.verify.verdict import Verdict, verdict

log = logging.getLogger("zacreg")


def solve(problem: Problem) -> tuple[Fit, Verdict]:
    """The answer. Landmarks that the data and the other landmarks outvote are left out."""
    fit, found, stray = _solved(problem)
    if problem.options.searches and 0 < len(stray) <= problem.model.landmarks.shape[1] / 2:
        given = problem.landmark_rows
        given = given if len(given) else np.asarray(problem.options.landmarks)
        kept = np.delete(given, stray, axis=given.ndim - 2)
        free, judged, _ = _solved(problem.with_options(landmarks=kept))
        if judged.trusted and list(problem.model.stray_landmarks(free.transform)) == stray:
            _name_stray_landmarks(problem, free, "it was left out")
            return free, judged
    _name_stray_landmarks(problem, fit, "check its rows" if len(problem.landmarks) else "check it")
    return fit, found


def _solved(problem: Problem) -> tuple[Fit, Verdict, list[int]]:
    """Also the landmarks that disagree with the best hypothesis, which they did not force."""
    options, kind = problem.options, WarpSearch if problem.model.bends else PoseSearch
    search: Search[Any] = kind(problem, readings(problem))
    if options.searches:
        search.run(EFFORTS[options.effort])
        fit = search.finish()
    else:
        fits = {reading: baselines.solve(reading.given) for reading in search.readings}
        for reading, fit in fits.items():
            search.weigh(fit.transform, options.method, reading)
        fit = fits[search.pool.leaders[0].reading]
    best = search.pool.leaders[0]
    parted = bool(best.reading.fitted.model.stray_landmarks(fit.transform))
    found = verdict(replace(search.findings(fit), parts_landmarks=parted))
    log.info(
        "answer from %s: score %.1f, %s, confidence %.2f",
        *(best.origin, found.evidence, found.status, found.confidence),
    )
    stray = best.reading.searched.model.stray_landmarks(best.transform)
    return best.reading.restored(fit), found, list(stray)


def _name_stray_landmarks(problem: Problem, fit: Fit, outcome: str) -> None:
    for index, gap in problem.model.stray_landmarks(fit.transform).items():
        rows = problem.landmark_rows[index : index + 1]
        named = "".join(
            f" (src row {i}, dst row {a})" for i, a in rows if i < len(problem.callers[0].given)
        )
        warn_caller(
            f"landmark {index}{named} ends {gap * problem.dst.size:.3g} from its partner, and "
            f"looks wrong: {outcome}"
        )
