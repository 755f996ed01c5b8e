"""Which landmarks the others contradict, by the test that ``fit`` uses, and how they are named."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.errors import InputError, warn_caller
from zacreg.io.notes import listed
from zacreg.options import Options
from zacreg.pointset import FEWEST_POINTS, PointSet
from zacreg.problem import Problem
from zacreg.search.pairs import PairSearch
from zacreg.transforms import Transform

_MOST_NAMED = 10
_SLACK = 2.5  # Times the largest miss that holds: the caller vouches for all of them.
_BENT = 0.75  # A warp that leaves less than this share of the misses has found a real bend.


@dataclass(frozen=True)
class Screening:
    """Lengths are in ``dst``'s own frame."""

    misses: dict[int, float] = field(default_factory=dict)
    """The landmarks that fail, with their distances from where the others put them."""
    slack: float = 0.0
    """How far a right landmark may end from its partner, since the model fits them no better."""


def screened(problem: Problem) -> Screening:
    """Nothing is known unless the landmarks give a trusted transform by themselves."""
    options, marks = problem.options, problem.model.landmarks
    if marks.shape[1] <= FEWEST_POINTS or not options.searches:
        return Screening()
    src, dst = (whole.frame(own) for whole, own in zip(problem.sets, marks, strict=True))
    scale = True if isinstance(options.scale, tuple) else options.scale
    alone = Options(options.model, scale=scale, mirror=options.mirror, seed=options.seed)
    if not (tested := _tested(src, dst, alone)):
        return Screening()
    misses, held, wrong = tested
    if len(wrong) and not problem.model.bends:
        # One that a bend explains is right, and it is the model that falls short.
        bent = _tested(src, dst, replace(alone, model="nonrigid"))
        if bent and np.median(bent[0][held]) < _BENT * np.median(misses[held]):
            held, wrong = np.union1d(held, bent[1]), np.intersect1d(wrong, bent[2])
    misses /= problem.dst.size
    slack = _SLACK * float(misses[held].max())
    return Screening({x: float(misses[x]) for x in wrong.tolist() if misses[x] > slack}, slack)


def _tested(src: Floats, dst: Floats, options: Options) -> tuple[Floats, Ints, Ints] | None:
    """Each pair's miss, those that hold, and those that fail."""
    try:
        sets = PointSet(src, "src"), PointSet(dst, "dst")
        search = PairSearch(Problem(*sets, options, lambda *_: None))
    except InputError:  # Too few of them are distinct.
        return None
    best, found = search.run()
    if found.status not in ("trusted", "slides") or found.evidence < 0:
        return None
    gaps, held = best.reading.in_callers_frames(best.transform)(src) - dst, search.holding(best)
    return np.linalg.norm(gaps, axis=1), held, np.setdiff1d(search.rows, held)


def without(problem: Problem, indices: list[int]) -> Problem:
    if not indices:
        return problem
    given = problem.landmark_rows
    given = given if len(given) else np.asarray(problem.options.landmarks)
    return problem.with_options(landmarks=np.delete(given, indices, axis=given.ndim - 2))


def gaps_under(problem: Problem, transform: Transform) -> list[float]:
    src, dst = problem.model.landmarks
    return np.linalg.norm(transform(src) - dst, axis=1).tolist() if len(src) else []


def name_wrong(problem: Problem, fit: Transform, left_out: list[int], kept: list[int]) -> None:
    """One warning, on those that were left out and on those that only look wrong."""
    gaps, notes = np.array(gaps_under(problem, fit)) * problem.dst.size, []
    checks = (
        ("check its rows", "check their rows")
        if len(problem.landmarks)
        else ("check it", "check them")
    )
    outcomes = (left_out, "it was left out", "they were left out"), (kept, *checks)
    for indices, one, several in outcomes:
        names = [_name(problem, index) for index in indices]
        if len(indices) == 1:
            ending = f"ends {gaps[indices[0]]:.3g} from its partner, and looks wrong"
            notes.append(f"landmark {names[0]} {ending}: {one}")
        elif indices:
            span = f"{gaps[indices].min():.3g} to {gaps[indices].max():.3g}"
            notes.append(
                f"{len(indices):,} of {len(gaps):,} landmarks end {span} from their partners, and "
                f"look wrong: {several}. They are {listed(names, _MOST_NAMED)}"
            )
    if notes:
        warn_caller("; ".join(notes))


def _name(problem: Problem, index: int) -> str:
    rows, count = problem.landmark_rows[index : index + 1], len(problem.callers[0].given)
    return str(index) + "".join(f" (src row {i}, dst row {a})" for i, a in rows if i < count)
