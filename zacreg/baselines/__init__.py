"""The methods that ZAC is compared with: CPD, GLS and trimmed ICP."""

from __future__ import annotations

from zacreg.baselines import icp, mixture
from zacreg.baselines.task import Task
from zacreg.problem import Fit, Problem

# Each method's alternation, and the most points of a set that it works on.
_METHODS = {
    "cpd": (mixture.cpd, 1500),
    "gls": (mixture.gls, 500),
    "icp": (icp.trimmed_icp, 20_000),
}


def solve(problem: Problem) -> Fit:
    run, limit = _METHODS[problem.options.method]
    task = Task(problem, limit)
    outcome = run(task, problem.may_scale)
    if problem.may_scale and problem.may_keep_scale:
        outcome = task.choose_scale(run(task, False), outcome)
    return task.finish(outcome)
