"""The pipeline: search while in doubt, alternate ZAC and a fit, give the verdict."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from zacreg import baselines
from zacreg.problem import Fit, Problem
from zacreg.search.landmarks import gaps_under, name_wrong, screened, without
from zacreg.search.poses import PoseSearch
from zacreg.search.readings import readings
from zacreg.search.scheduler import EFFORTS, Search
from zacreg.search.warps import WarpSearch
from zacreg.verify.verdict import Verdict, verdict

log = logging.getLogger("zacreg")


def solve(problem: Problem) -> tuple[Fit, Verdict]:
    """The best fit and its verdict, without landmarks that the others or the data contradict."""
    screening = screened(problem)
    wrong, slack = list(screening.misses), screening.slack
    fit, found, stray = _solved(without(problem, wrong), slack)
    if wrong and problem.model.bends:
        # The others cannot speak for a part that moves by itself, so the data must agree.
        gaps = gaps_under(problem, fit.transform)
        sure = [x for x in wrong if found.trusted and gaps[x] > screening.misses[x] / 2]
        if sure != wrong:
            wrong, (fit, found, stray) = sure, _solved(without(problem, sure), slack)
    kept = np.delete(np.arange(problem.model.landmarks.shape[1]), wrong)
    if problem.options.searches and 0 < len(stray) <= len(kept) / 2:
        more = sorted(wrong + kept[stray].tolist())
        free, judged, _ = _solved(without(problem, more), slack)
        parted = problem.model.stray_landmarks(free.transform, slack)
        if judged.trusted and set(parted) - set(wrong) == set(more) - set(wrong):
            fit, found, wrong = free, judged, more
    parted = problem.model.stray_landmarks(fit.transform, slack)
    name_wrong(problem, fit.transform, wrong, sorted(set(parted) - set(wrong)))
    return fit, found


def _solved(problem: Problem, slack: float) -> tuple[Fit, Verdict, list[int]]:
    """Also the landmarks that disagree with the best hypothesis, which they did not force."""
    options, kind = problem.options, WarpSearch if problem.model.bends else PoseSearch
    search: Search[Any] = kind(problem, readings(problem))
    if options.searches:
        search.run(EFFORTS[options.effort])
        fit = search.finish()
    else:
        fits = {reading: baselines.solve(reading.given) for reading in search.readings}
        for reading, fit in fits.items():
            search.add_as_it_is(fit.transform, options.method, reading)
        fit = fits[search.pool.leaders[0].reading]
    best = search.pool.leaders[0]
    parted = bool(best.reading.fitted.model.stray_landmarks(fit.transform, slack))
    found = verdict(replace(search.findings(fit), parts_landmarks=parted))
    log.info(
        "answer from %s: score %.1f, %s, confidence %.2f",
        *(best.origin, found.evidence, found.status, found.confidence),
    )
    stray = best.reading.searched.model.stray_landmarks(best.transform, slack)
    return best.reading.restored(fit), found, stray
