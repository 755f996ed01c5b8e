"""Taking down an alternation's steps, where the caller asked for them."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.problem.problem import Problem
from zacreg.problem.trace import Step, Trace, sparse
from zacreg.transforms import Transform

_MOST_ENTRIES = 20_000  # Of a dense P. All of a large one, over 150 steps, would take gigabytes.


class Recorder:
    """For an alternation between (m, d) ``src`` and (n, d) ``dst``, in the problem's frames.

    It is false unless ``trace=True``, so that a loop can skip what only the record needs.
    """

    def __init__(self, problem: Problem, src: Floats, dst: Floats, start: Transform) -> None:
        self._problem, self._src, self._dst, self._latest = problem, src, dst, start
        self._steps: list[Step] = []

    def __bool__(self) -> bool:
        return bool(self._problem.options.trace)

    def add(self, pairs: Ints, weights: Floats, fitted: Transform, matched_by: str) -> None:
        """P's (l,) ``weights`` at (l, 2) ``pairs``, and the transform that was fitted to it."""
        start, transform = map(self._problem.in_callers_frames, (self._latest, fitted))
        soft = sparse(pairs, weights, (len(self._src), len(self._dst)))
        self._steps.append(Step(start, soft, transform, matched_by))
        self._latest = fitted

    def add_dense(self, soft: Floats, fitted: Transform, matched_by: str) -> None:
        """The same for an (m, n) P, of which each row's strongest entries are kept."""
        count = min(1 + _MOST_ENTRIES // len(soft), soft.shape[1])
        columns = np.argpartition(soft, -count, axis=1)[:, -count:].ravel()
        rows = np.repeat(np.arange(len(soft)), count)
        weights = soft[rows, columns]
        weights[weights < np.finfo(np.float32).eps * weights.max()] = 0
        self.add(np.column_stack([rows, columns]), weights, fitted, matched_by)

    def trace(self) -> Trace | None:
        if not self:
            return None
        src, dst = self._problem.sets
        return Trace(src.frame(self._src), dst.frame(self._dst), tuple(self._steps))
