"""Features have their say on a search by shape: they confirm it, break its tie, or replace it."""

from __future__ import annotations

import logging
from dataclasses import replace
from time import perf_counter

import numpy as np

from zacreg.models.poses import pose_of, scales_of
from zacreg.problem import Problem
from zacreg.propose.features import poses_by_features, scales_to_try
from zacreg.propose.guesses import tested
from zacreg.propose.turn import BEYOND_DOUBT
from zacreg.transforms import Transform
from zacreg.verify.features import FeatureTest
from zacreg.verify.hypothesis import NEEDED, Hypothesis, behind
from zacreg.verify.verdict import Findings, verdict
from zacreg.verify.verifier import Verifier

log = logging.getLogger("zacreg")

_MOST_ASKED = 6  # Of the hypotheses from shape.
_TIE_MARGIN = 4.0  # Nats. Among a few poses that shape has already found, chance gains little.
_TIE_SHARE = 0.5  # Of the rival's gain, which the best must lead by.


def guided(problem: Problem, verifier: Verifier) -> tuple[Hypothesis, Findings]:
    """The hypothesis to finish, and what speaks for and against it."""
    start = perf_counter()
    test = _searched(problem, verifier)
    shaped = verifier.hypotheses[0]
    findings = verifier.findings(shaped.transform, shaped)
    best, *rivals = test.hypotheses
    log.info("features: their best score %.1f; %.3f s", best.score, perf_counter() - start)
    if verdict(findings).trusted:
        same = shaped.test.gaps(shaped, [best])[0] <= 1
        if same or not _leads(test, best, shaped):
            support = max(test.weigh(shaped.transform, None).score, 0)
            lifted = [(rival, score + support) for rival, score in findings.rivals]
            return shaped, replace(findings, score=findings.score + support, rivals=lifted)
    if best.score < NEEDED:
        return _tie_broken(test, verifier, findings)
    others = [(rival.transform, rival.score) for rival in rivals[:5]]
    # Where shape alone pins the same pose, its own polish is the finer.
    for twin in verifier.hypotheses[:_MOST_ASKED]:
        if problem.model.bends or twin.score >= NEEDED:
            close = test.gaps(best, [twin])[0] < 0.5
            if close and not twin.test.slides(twin):
                others = [(rival, score + max(twin.score, 0)) for rival, score in others]
                return twin, Findings(best.score + max(twin.score, 0), others)
    if problem.model.bends:
        return shaped, findings
    return best, Findings(best.score, others, test.slides(best))


def _searched(problem: Problem, verifier: Verifier) -> FeatureTest:
    """The test, of those at each scale tried, that holds the best hypothesis."""
    shaped, tests = verifier.hypotheses[0], []
    scales = list(scales_to_try(problem))
    found = _scale_of(shaped.transform, problem)
    if shaped.score >= NEEDED or not problem.explores:
        kept = problem.model.keeps_scale(shaped.transform)
        others = [entry for entry in scales if abs(np.log(entry[0] / found)) > 0.1]
        scales = [(found, not kept), *others]
    settled = verdict(verifier.findings(shaped.transform, shaped)).trusted
    quick = settled or not problem.explores or problem.options.effort == "quick"
    for scale, free_scale in scales[:1] if quick else scales:
        tests.append(test := FeatureTest(problem, scale))
        if problem.explores:
            starts = poses_by_features(problem, test.src, test.dst, scale, free_scale)
            if not problem.model.bends:
                test.admit_many(starts, "features")
            elif len(starts):
                poses = test.refined(starts).matrix
                warps = [problem.model.similarity.transform(pose, True) for pose in poses]
                next(tested(verifier, max(warps, key=test.gain), 1, 0)).run("features")
        leader = verifier.hypotheses[0]
        for other in [leader, *verifier.rivals(leader, _MOST_ASKED)]:
            if len(tests) == 1 or other.origin == "features" or not test.hypotheses:
                test.admit(other.transform, other.origin)
        if test.hypotheses[0].score > NEEDED + BEYOND_DOUBT:
            break
    return max(tests, key=lambda test: test.hypotheses[0].score)


def _scale_of(transform: Transform, problem: Problem) -> float:
    if not problem.model.bends:
        return float(scales_of(pose_of(transform))[0])
    slopes = transform.jacobian(problem.src.points[:: 1 + len(problem.src) // 50])
    return float(np.median(np.abs(np.linalg.det(slopes))) ** (1 / problem.dim)) or 1.0


def _leads(test: FeatureTest, best: Hypothesis, shaped: Hypothesis) -> bool:
    """Whether the features overrule a pose that shape alone would trust."""
    beyond_doubt = best.score > NEEDED + BEYOND_DOUBT
    return beyond_doubt and test.gain(best.transform) > 2 * test.gain(shaped.transform)


def _tie_broken(
    test: FeatureTest, verifier: Verifier, findings: Findings
) -> tuple[Hypothesis, Findings]:
    """Features too plain to find a pose, as two colours are, may still choose among a few."""
    shaped = verifier.hypotheses[0]
    tied = [shaped, *(h for h in verifier.rivals(shaped) if h.score > shaped.score - NEEDED)]
    if findings.slides or shaped.score < NEEDED or len(tied) < 2:
        return shaped, findings
    gains = np.maximum([test.gain(hypothesis.transform) for hypothesis in tied], 0)
    leads = (gains.max() - gains) / (_TIE_MARGIN + _TIE_SHARE * gains)
    if np.sort(leads)[1] < 1:
        return shaped, findings
    order = np.argsort(leads, kind="stable")
    rivals = [(tied[i].transform, shaped.score - behind(leads[i])) for i in order[1:]]
    return tied[order[0]], Findings(shaped.score, rivals)
