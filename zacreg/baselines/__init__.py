"""The methods with one start: ZAC as published, CPD, GLS and trimmed ICP."""

from __future__ import annotations

from zacreg.baselines import icp, mixture, paper
from zacreg.baselines.task import Task
from zacreg.problem import Fit, Problem

# Each method's alternation, and the most points of a set that it works on.
_METHODS = {
    "cpd": (mixture.maximise_likelihood, 1500),
    "gls": (mixture.maximise_likelihood, 500),
    "icp": (icp.trimmed_icp, 20_000),
}


def solve(problem: Problem) -> Fit:
    if problem.options.method not in _METHODS:  # As published, or with the caller's own matcher.
        return paper.solve(problem)
    run, limit = _METHODS[problem.options.method]
    task = Task(problem, limit)
    outcome = run(task, problem.model.may_scale)
    if problem.model.may_scale and problem.model.may_keep_scale:
        outcome = task.choose_scale(run(task, False), outcome)
    return task.finish(outcome)
