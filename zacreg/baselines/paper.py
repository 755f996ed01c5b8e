"""Registration as Wang et al. publish it (section 5.3): ZAC and a closed-form fit, in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.baselines.motion import Motion
from zacreg.baselines.task import Outcome, Task, mean_gap
from zacreg.core.arrays import Floats, Ints, as_numbers
from zacreg.errors import InputError
from zacreg.matching.assignment import as_matrix, k_assignment
from zacreg.matching.dense import DenseObjective, strongest
from zacreg.matching.graph import point_subgraphs, squared_distances
from zacreg.matching.removal import solve_with_removal
from zacreg.problem import Fit, Problem
from zacreg.spatial.shape_context import shape_context_cost

_MOST_POINTS = 300
_SHAPE_CONTEXT_ALTERNATIONS = 3


def solve(problem: Problem) -> Fit:
    task = Task(problem, _MOST_POINTS)
    outcome = _alternate(task)
    if problem.model.rigid and problem.model.may_scale and problem.model.may_keep_scale:
        rows, columns = outcome.pairs.T
        kept = problem.model.fit(task.src[rows], task.dst[columns], free_scale=False)
        history = [*outcome.history[:-1], mean_gap(kept(task.src), task.dst, outcome.pairs)]
        trace = outcome.trace and outcome.trace.ending_at(problem.in_callers_frames(kept))
        unscaled = replace(outcome, transform=kept, history=history, trace=trace)
        outcome = task.choose_scale(unscaled, outcome)
    return task.finish(outcome)


def _alternate(task: Task) -> Outcome:
    problem, dst = task.problem, task.dst
    box = float(np.ptp(dst, axis=0).max())  # The unit of the settings' lengths.
    k = task.k or max(task.fewest, task.most // 2, 3)
    motion = Motion(task, problem.model.may_scale, box)
    limit = problem.options.max_iterations or (30 if problem.model.bends else 20)
    matcher = problem.options.matcher
    # No rigid move changes invariant shape contexts, so more alternations would only repeat.
    by_shape = 0 if task.guided else 1 if problem.model.rigid else _SHAPE_CONTEXT_ALTERNATIONS
    history: list[float] = []
    for step in range(limit):
        problem.report("matching", step / limit)
        if matcher is not None:
            soft = _checked_answer(matcher(motion.moved.copy(), dst.copy(), k), task, k)
        else:
            soft = _zac(task, motion.moved, k, step < by_shape)
        variance = np.vdot(soft, squared_distances(motion.moved, dst)) / (soft.sum() * problem.dim)
        travel = motion.fit(soft @ dst, soft.sum(1), float(variance))
        pairs = strongest(soft, squared_distances(motion.moved, dst), round(soft.sum()))
        pairs = task.with_landmarks(pairs[np.argsort(-soft[pairs[:, 0], pairs[:, 1]])], k)
        history.append(mean_gap(motion.moved, dst, pairs))
        if motion.record:
            by = "matcher" if matcher else "shape contexts" if step < by_shape else "distances"
            motion.record.add(np.argwhere(soft), soft[soft != 0], motion.transform(), by)
        converged = travel < problem.options.setting("tolerance") * box
        if converged and step >= by_shape:
            break
    return Outcome(motion.transform(), pairs, converged, history, motion.record.trace())


def _zac(task: Task, moved: Floats, k: int, by_shape: bool) -> Floats:
    """The soft correspondence, with shape contexts or else the present distances as D."""
    src_graph, dst_graph = point_subgraphs(moved), point_subgraphs(task.dst)
    unary_weight = task.problem.options.setting("lambda1")  # With λ2 = 1.

    def objective_among(rows: Ints, columns: Ints) -> DenseObjective:
        src, dst = moved[rows], task.dst[columns]
        if by_shape:
            cost = shape_context_cost(src, dst, invariant=task.problem.model.rigid)
        else:
            cost = np.sqrt(squared_distances(src, dst))
            cost /= cost.max() or 1
        for row, column in task.landmarks:
            cost[np.ix_(rows == row, columns == column)] = -len(src)  # More than edges can offset.
        return DenseObjective(unary_weight * cost, src_graph(rows), dst_graph(columns))

    shape = len(moved), len(task.dst)
    return solve_with_removal(objective_among, shape, k, rounds=5, tolerance=1e-3)


def _checked_answer(answer: object, task: Task, k: int) -> Floats:
    """A user's pairs, or the k best of a user's scores, as a partial permutation matrix."""
    values, shape = as_numbers(answer, "the matcher's answer"), (len(task.src), len(task.dst))
    if values.ndim and not np.isfinite(values).all():
        raise InputError("the matcher's answer holds NaN or inf")
    if values.shape == shape:
        return as_matrix(k_assignment(-values, k), shape)
    if values.shape[1:] != (2,) or not values.size:
        raise InputError(
            f"the matcher must return {shape} scores or (l, 2) pairs of rows, with l > 0, "
            f"not an array of shape {values.shape}"
        )
    if (values % 1).any() or (values < 0).any() or (values >= shape).any():
        raise InputError(
            f"the matcher's pairs must be rows of its {shape[0]} and {shape[1]} points"
        )
    if any(len(np.unique(rows)) < len(rows) for rows in values.T):
        raise InputError("the matcher's pairs use a point twice: they must be one-to-one")
    return as_matrix(values[:k].astype(np.int64), shape)
