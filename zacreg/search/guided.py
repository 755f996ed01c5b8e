"""Features have their say on a search by shape: they confirm it, break its tie, or replace it."""

from __future__ import annotations

import logging
from dataclasses import replace
from time import perf_counter

import numpy as np

from zacreg.models.poses import Poses, pose_of, scales_of
from zacreg.problem import Problem
from zacreg.propose.features import poses_along, poses_by_features, scales_to_try
from zacreg.propose.guesses import tested
from zacreg.propose.turn import BEYOND_DOUBT
from zacreg.transforms import Transform
from zacreg.verify.features import FeatureTest
from zacreg.verify.hypothesis import NEEDED, Hypothesis, behind
from zacreg.verify.verdict import Findings, verdict
from zacreg.verify.verifier import Verifier

log = logging.getLogger("zacreg")

_ORIGIN = "features"
_MOST_ASKED = 5  # Of the hypotheses from shape.
_SAME_SCALE = 0.1  # In log scale.
_CLEAR_GAIN = 45.0  # Nats: three times what chance reaches on noise.
_TIE_MARGIN = 4.0  # Nats. Among a few poses that shape has already found, chance gains little.
_TIE_SHARE = 0.5  # Of the rival's gain, which the best must lead by.


def guided(problem: Problem, verifier: Verifier) -> tuple[Hypothesis, Findings | None]:
    """The hypothesis to finish, and its findings unless shape alone is to give them."""
    start = perf_counter()
    test = _searched(problem, verifier)
    leader = test.hypotheses[0]
    if leader.origin == _ORIGIN and leader.score >= NEEDED and not problem.model.bends:
        test.admit_many(poses_along(problem.model, test.src, test.dst, leader.transform), _ORIGIN)
    shaped, (best, *rivals) = verifier.hypotheses[0], test.hypotheses
    findings = verifier.findings(shaped.transform, shaped)
    log.info("features: their best score %.1f; %.3f s", best.score, perf_counter() - start)
    if verdict(findings).trusted:
        if shaped.test.gaps(shaped, [best])[0] <= 1:
            return shaped, _supported(findings, best.score)
        if not _overrules(test, best, shaped):
            return shaped, _supported(findings, test.weigh(shaped.transform, None).score)
    elif best.score < NEEDED:
        return _tie_broken(test, verifier, findings)
    others = [(rival.transform, rival.score) for rival in rivals[:_MOST_ASKED]]
    # Where shape alone pins the same pose, its own polish is the finer, and its evidence adds.
    for twin in verifier.hypotheses[:_MOST_ASKED]:
        counts = problem.model.bends or twin.score >= NEEDED
        if counts and test.gaps(best, [twin])[0] < 1 and not twin.test.slides(twin):
            others += [
                (
                    rival.transform,
                    max(rival.score, 0) + test.beside_best(test.gain(rival.transform)),
                )
                for rival in verifier.rivals(twin)
            ]
            others.sort(key=lambda entry: -entry[1])
            return twin, Findings(best.score + max(twin.score, 0), others[:_MOST_ASKED])
    if problem.model.bends:
        return shaped, None
    return best, Findings(best.score, others, test.slides(best))


def _searched(problem: Problem, verifier: Verifier) -> FeatureTest:
    """The test, of those at each scale tried, that holds the best hypothesis."""
    shaped, tests = verifier.hypotheses[0], list[FeatureTest]()
    scales, found = list(scales_to_try(problem)), _scale_of(shaped.transform, problem)
    settled = _is_sure(shaped) and verdict(verifier.findings(shaped.transform, shaped)).trusted
    if abs(np.log(scales[0][0] / found)) > _SAME_SCALE:
        if settled or not problem.explores:
            scales = [(found, True)]
        elif shaped.score >= NEEDED:
            scales.insert(1, (found, True))
    quick = settled or problem.options.effort == "quick"
    for scale, free_scale in scales[:1] if quick else scales:
        tests.append(test := FeatureTest(problem, scale))
        for other in [shaped, *verifier.rivals(shaped, _MOST_ASKED)][
            : None if len(tests) == 1 else 1
        ]:
            test.admit(other.transform, other.origin)
        if not problem.explores or (settled and _is_sure(test.hypotheses[0])):
            break
        for starts in poses_by_features(problem, test.src, test.dst, scale, free_scale):
            _admit(starts, test, verifier)
            if _is_sure(test.hypotheses[0]):
                return test
    return max(tests, key=lambda test: test.hypotheses[0].score)


def _admit(starts: Poses, test: FeatureTest, verifier: Verifier) -> None:
    """For a warp, the best of the poses is only a start, which the tests of shape then bend."""
    if not test.model.bends:
        test.admit_many(starts, _ORIGIN)
        return
    poses = [test.model.similarity.transform(pose, True) for pose in test.refined(starts).matrix]
    next(tested(verifier, max(poses, key=test.gain), 1, 0)).run(_ORIGIN)
    for found in verifier.hypotheses:
        if found.origin == _ORIGIN:
            test.admit(found.transform, _ORIGIN)


def _is_sure(hypothesis: Hypothesis) -> bool:
    return hypothesis.score > NEEDED + BEYOND_DOUBT


def _supported(findings: Findings, score: float) -> Findings | None:
    """With the features' evidence added, which may decide between a set and its mirror image."""
    rivals = [(rival, odds + score) for rival, odds in findings.rivals]
    return replace(findings, score=findings.score + score, rivals=rivals) if score > 0 else None


def _scale_of(transform: Transform, problem: Problem) -> float:
    if not problem.model.bends:
        return float(scales_of(pose_of(transform))[0])
    slopes = transform.jacobian(problem.src.points[:: 1 + len(problem.src) // 50])
    return float(np.median(np.abs(np.linalg.det(slopes))) ** (1 / problem.dim)) or 1.0


def _overrules(test: FeatureTest, best: Hypothesis, shaped: Hypothesis) -> bool:
    """Whether the features speak against a pose that shape alone would trust."""
    most, own = test.gain(best.transform), test.gain(shaped.transform)
    if _is_sure(shaped):
        return _is_sure(best) and most > 2 * own
    return test.beside_best(own) < best.score - NEEDED and most - own > _CLEAR_GAIN


def _tie_broken(
    test: FeatureTest, verifier: Verifier, findings: Findings
) -> tuple[Hypothesis, Findings | None]:
    """Features too plain to find a pose, as two colours are, may still choose among a few."""
    shaped = verifier.hypotheses[0]
    tied = [shaped, *(h for h in verifier.rivals(shaped) if h.score > shaped.score - NEEDED)]
    if findings.slides or shaped.score < NEEDED or len(tied) < 2:
        return shaped, None
    gains = np.maximum([test.gain(hypothesis.transform) for hypothesis in tied], 0)
    leads = (gains.max() - gains) / (_TIE_MARGIN + _TIE_SHARE * gains)
    if np.sort(leads)[1] < 1:
        return shaped, None
    order = np.argsort(leads, kind="stable")
    rivals = [(tied[i].transform, shaped.score - behind(leads[i])) for i in order[1:]]
    return tied[order[0]], Findings(shaped.score, rivals)
