"""The pipeline: propose and verify while in doubt, alternate ZAC and a fit, give the verdict."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from zacreg import baselines
from zacreg.errors import warn_caller
from zacreg.problem import Fit, Problem
from zacreg.propose.scheduler import EFFORTS, search
from zacreg.refine.alternation import alternate
from zacreg.refine.vertices import on_vertices
from zacreg.verify.hypothesis import Hypothesis
from zacreg.verify.surfaces import SurfaceTest
from zacreg.verify.verdict import Verdict, verdict
from zacreg.verify.verifier import Verifier

log = logging.getLogger("zacreg")

_VOXEL_ROUNDING = (
    1.1  # Voxels come from a ladder, so the one used is never quite the one asked for.
)


def solve(problem: Problem) -> tuple[Fit, Verdict]:
    """The answer. Landmarks that the data and the other landmarks outvote are left out."""
    fit, found, stray = _on_faces_or_vertices(problem)
    if problem.options.searches and 0 < len(stray) <= len(problem.landmarks) / 2:
        options = replace(
            problem.options, landmarks=np.delete(problem.landmark_rows, stray, axis=0)
        )
        free, sure, _ = _on_faces_or_vertices(
            Problem(problem.src, problem.dst, options, problem.report)
        )
        if sure.trusted and list(problem.model.stray_landmarks(free.transform)) == stray:
            _name_stray_landmarks(problem, free, "it was left out")
            return free, sure
    _name_stray_landmarks(problem, fit, "check its rows")
    return fit, found


def _on_faces_or_vertices(problem: Problem) -> tuple[Fit, Verdict, list[int]]:
    effort = problem.options.effort
    if not (problem.options.searches and (sampled := problem.on_faces())):
        return _on_points(problem, effort)
    fit, found, stray = _on_points(sampled, effort)
    # Where the surface leaves a doubt, as a ball's does, the vertices may be each other's partners.
    if not found.trusted and problem.options.voxel is None:
        by_vertices = _on_points(problem, "quick")
        if by_vertices[1].trusted:
            return by_vertices
    return on_vertices(problem, sampled, fit), found, stray


def _on_points(problem: Problem, effort: str) -> tuple[Fit, Verdict, list[int]]:
    """Also the landmarks that disagree with the best fit that they did not force."""
    best = None
    if problem.options.searches:
        verifier = search(problem, EFFORTS[effort])
        best = verifier.hypotheses[0]
        _check_voxel(problem, best)
        fit = alternate(problem, *best.test.stage(best))
    else:
        verifier, fit = Verifier(problem), baselines.solve(problem)
    findings = verifier.findings(fit.transform, best)
    rivals = [(problem.in_callers_frames(rival), score) for rival, score in findings.rivals]
    parted = bool(problem.model.stray_landmarks(fit.transform))
    found = verdict(replace(findings, rivals=rivals, parts_landmarks=parted))
    origin = best.origin if best else problem.options.method
    log.info(
        "answer from %s: score %.1f, %s, confidence %.2f",
        origin,
        findings.score,
        found.status,
        found.confidence,
    )
    stray = list(problem.model.stray_landmarks((best or fit).transform))
    return fit, found, stray


def _name_stray_landmarks(problem: Problem, fit: Fit, outcome: str) -> None:
    for index, gap in problem.model.stray_landmarks(fit.transform).items():
        src_row, dst_row = problem.landmark_rows[index]
        warn_caller(
            f"landmark {index} (src row {src_row}, dst row {dst_row}) ends "
            f"{gap * problem.dst.size:.3g} from its partner, and looks wrong: {outcome}"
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
