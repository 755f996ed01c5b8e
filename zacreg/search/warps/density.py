"""The test of warps between sets that fill a volume or an area: their densities must correlate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.problem import Problem
from zacreg.refine.stages import SettledStage
from zacreg.refine.transport import LOW_SLACK, transported
from zacreg.search.warps.candidate import Candidate, log_odds, mean_gaps
from zacreg.search.warps.smooth import APART
from zacreg.spatial.density import Grid
from zacreg.transforms import Transform

_MOST_POINTS = 50_000
_CELLS = {2: 110**2, 3: 70**3}
_LEAST_CELL = 0.3  # In spacings.
_BROAD = 2.5  # Cells. Any two blobs share their coarser features.
_CHANCE = 0.25  # Warps of unrelated clouds reach a correlation of 0.1 to 0.2.
_STRAIN_WEIGHT = 2.0  # Enough stretching makes any two patterns correlate.


class DensityTest:
    def __init__(self, problem: Problem) -> None:
        self.problem, (self.src, self.dst) = problem, problem.samples(_MOST_POINTS)
        self.hypotheses: list[Candidate] = []
        low, high = np.quantile(self.dst.points, (0.001, 0.999), axis=0)
        self._grid = Grid(low, high, _CELLS[problem.dim], _LEAST_CELL * self.dst.spacing, _BROAD)
        self._pattern = self._grid.pattern(self.dst.points)

    def admit(self, start: Transform, origin: str, slack: float = LOW_SLACK) -> None:
        warp = transported(start, self.src, self.dst, slack, len(self.problem.landmarks))
        hypothesis = replace(self.weigh(warp, None), origin=origin)
        self.hypotheses = sorted([*self.hypotheses, hypothesis], key=lambda other: -other.score)

    def weigh(self, transform: Transform, like: Candidate | None) -> Candidate:
        if like and like.transform is transform:
            return like
        correlation = float(np.vdot(self._grid.pattern(transform(self.src.points)), self._pattern))
        stretches = np.linalg.svd(transform.jacobian(self.src.points[:200]), compute_uv=False)
        support = (correlation - _STRAIN_WEIGHT * np.log(stretches + 1e-9).var()) / _CHANCE
        return Candidate(transform, log_odds(support), self._grid.cell, "", self)

    def gaps(self, best: Candidate, others: list[Candidate]) -> Floats:
        return mean_gaps(best, others, self.src.points[:100]) / APART

    def stage(self, hypothesis: Candidate) -> tuple[SettledStage, Transform]:
        return SettledStage(self.problem), hypothesis.transform
