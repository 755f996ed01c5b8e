"""Reflections: the source's mirror image is registered too, and must clearly beat the source."""

from __future__ import annotations

import logging
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from zacreg.errors import warn_caller
from zacreg.problem import Problem
from zacreg.transforms import RigidTransform, Transform
from zacreg.transforms.base import reflects
from zacreg.transforms.linear import MirroredTransform
from zacreg.transforms.warp import between
from zacreg.verify.answer import Answer
from zacreg.verify.hypothesis import NEEDED

log = logging.getLogger("zacreg")

_SAME_PLACE = 0.1  # In the source's radii: a flat set, turned over, lands on its own mirror image.
_MOST_RIVALS = 5


def either_hand(problem: Problem, solve: Callable[[Problem], Answer]) -> Answer:
    """``solve`` for the source and for its mirror image; the loser becomes a rival."""
    if problem.init is not None:
        if reflects(problem.init, problem.src.points):
            return _mirrored(problem, solve)
        warn_caller("mirror=True has no effect: init does not reflect, and its hand is kept")
        return solve(problem)
    plain = solve(_reporting(problem, 0.0))
    log.info("the mirror image:")
    image = _mirrored(_reporting(problem, 0.5), solve)
    probes = problem.src.points[:: 1 + len(problem.src) // 200]
    places = [answer.fit.transform(probes) for answer in (plain, image)]
    size = np.median(np.linalg.norm(places[0] - np.median(places[0], axis=0), axis=1))
    if np.linalg.norm(places[0] - places[1], axis=1).mean() < _SAME_PLACE * size and plain.trusted:
        return plain
    shown = _standing(image) >= max(_standing(plain), 0) + NEEDED or (
        _standing(image) >= NEEDED > _standing(plain)
    )
    best, other = (image, plain) if shown else (plain, image)
    rival = problem.in_callers_frames(other.fit.transform), _standing(other)
    rivals = sorted([*best.findings.rivals, rival], key=lambda entry: -entry[1])[:_MOST_RIVALS]
    return replace(best, findings=replace(best.findings, rivals=rivals))


def _standing(answer: Answer) -> float:
    findings = answer.findings
    return min(findings.score, 0) if findings.parts_landmarks else findings.score


def _reporting(problem: Problem, start: float) -> Problem:
    """The same problem, whose progress fills one half of the bar."""
    half = copy(problem)
    half.report = lambda stage, done: problem.report(stage, start + done / 2)
    return half


def _mirrored(problem: Problem, solve: Callable[[Problem], Answer]) -> Answer:
    """The answer for the mirror image, as a reflecting answer to ``problem``."""
    flip, options = _flip(problem), problem.options
    same = RigidTransform(np.eye(problem.dim), np.zeros(problem.dim))

    def flipped(transform: Transform) -> Transform:
        return between(flip, transform, same)

    changes: dict[str, Any] = {"mirror": False}
    if problem.init is not None:
        changes["init"] = flipped(problem.in_callers_frames(problem.init))
    if problem.model.landmarks.size and not len(problem.landmarks):
        src, dst = np.asarray(options.landmarks)
        changes["landmarks"] = np.array([flip(src), dst])
    image = Problem(
        problem.src.mirrored(flip), problem.dst, replace(options, **changes), problem.report
    )
    answer = solve(image)
    own = between(MirroredTransform(flip.rotation, same.translation), answer.fit.transform, same)
    rivals = [(flipped(rival), score) for rival, score in answer.findings.rivals]
    return Answer(
        replace(answer.fit, transform=own), replace(answer.findings, rivals=rivals), answer.stray
    )


def _flip(problem: Problem) -> MirroredTransform:
    """A reflection that keeps the source's centroid, and ``up``."""
    up, normal = problem.model.up, np.eye(problem.dim)[0]
    if up is not None:
        normal = np.cross(up, np.eye(3)[np.argmin(np.abs(up))])
        normal /= np.linalg.norm(normal)
    matrix = np.eye(problem.dim) - 2 * np.outer(normal, normal)
    return MirroredTransform(matrix, problem.pivot - matrix @ problem.pivot)
