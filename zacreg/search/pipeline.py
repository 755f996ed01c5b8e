"""The pipeline: propose and verify while in doubt, alternate ZAC and a fit, give the verdict."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from zacreg import baselines
from zacreg.errors import warn_caller
from zacreg.inputs.knowledge import without_light_points
from zacreg.problem import Fit, Problem
from zacreg.propose.scheduler import EFFORTS, search
from zacreg.refine.alternation import alternate
from zacreg.refine.vertices import on_vertices
from zacreg.search.guided import guided
from zacreg.search.mirror import either_hand
from zacreg.verify.answer import Answer
from zacreg.verify.hypothesis import Hypothesis
from zacreg.verify.surfaces import SurfaceTest
from zacreg.verify.verdict import Verdict, verdict
from zacreg.verify.verifier import Verifier

log = logging.getLogger("zacreg")

_VOXEL_ROUNDING = 1.1  # Voxels come from a ladder, so none is quite the one asked for.


def solve(problem: Problem) -> tuple[Fit, Verdict]:
    """The answer. Landmarks that the data and the other landmarks outvote are left out."""
    answer = _either_hand(problem)
    fit, found, stray = answer.fit, verdict(answer.findings), answer.stray
    if problem.options.searches and 0 < len(stray) <= problem.model.landmarks.shape[1] / 2:
        given = problem.landmark_rows
        given = given if len(given) else np.asarray(problem.options.landmarks)
        kept = np.delete(given, stray, axis=given.ndim - 2)
        free = _either_hand(problem.with_options(landmarks=kept))
        if free.trusted and list(problem.model.stray_landmarks(free.fit.transform)) == stray:
            _name_stray_landmarks(problem, free.fit, "it was left out")
            return free.fit, verdict(free.findings)
    _name_stray_landmarks(problem, fit, "check its rows" if len(problem.landmarks) else "check it")
    return fit, found


def _either_hand(problem: Problem) -> Answer:
    return either_hand(problem, _heavy_first) if problem.options.mirror else _heavy_first(problem)


def _heavy_first(problem: Problem) -> Answer:
    """The search counts all points alike, so those that hardly weigh join only the last fit."""
    if not (problem.options.searches and (heavy := without_light_points(problem))):
        return _on_faces_or_vertices(problem)
    rough = _on_faces_or_vertices(heavy)
    whole = problem.refining(heavy.in_callers_frames(rough.fit.transform))
    return replace(rough, fit=_on_faces_or_vertices(whole).fit)


def _on_faces_or_vertices(problem: Problem) -> Answer:
    effort = problem.options.effort
    if not (problem.options.searches and (sampled := problem.on_faces())):
        return _on_points(problem, effort)
    answer = _on_points(sampled, effort)
    # Where the surface leaves a doubt, as a ball's does, the vertices may be each other's partners.
    if not answer.trusted and problem.options.voxel is None:
        by_vertices = _on_points(problem, "quick")
        if by_vertices.trusted:
            return by_vertices
    return replace(answer, fit=on_vertices(problem, sampled, answer.fit))


def _on_points(problem: Problem, effort: str) -> Answer:
    best, findings = None, None
    if problem.options.searches:
        verifier = search(problem, EFFORTS[effort])
        best, findings = (
            guided(problem, verifier) if problem.features else (verifier.hypotheses[0], None)
        )
        _check_voxel(problem, best)
        fit = alternate(problem, *best.test.stage(best))
    else:
        verifier, fit = Verifier(problem), baselines.solve(problem)
    findings = findings or verifier.findings(fit.transform, best)
    rivals = [(problem.in_callers_frames(rival), score) for rival, score in findings.rivals]
    parted = bool(problem.model.stray_landmarks(fit.transform))
    findings = replace(findings, rivals=rivals, parts_landmarks=parted)
    if log.isEnabledFor(logging.INFO):
        origin, found = best.origin if best else problem.options.method, verdict(findings)
        log.info(
            "answer from %s: score %.1f, %s, confidence %.2f",
            origin,
            findings.score,
            found.status,
            found.confidence,
        )
    return Answer(fit, findings, list(problem.model.stray_landmarks((best or fit).transform)))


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


def _check_voxel(problem: Problem, best: Hypothesis) -> None:
    if (asked := problem.options.voxel) is None:
        return
    if not isinstance(best.test, SurfaceTest):
        warn_caller(f"voxel={asked:g} has no effect: these sets were not aligned as rigid surfaces")
        return
    used = best.test.level.dst.voxel * problem.dst.size
    if not 1 / _VOXEL_ROUNDING < used / asked < _VOXEL_ROUNDING:
        warn_caller(f"voxel={asked:g} is beyond what these scans allow, so {used:.3g} was used")
