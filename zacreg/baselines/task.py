"""What the paper's method and the baselines share: one start, on a sample of bounded size."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.errors import InputError
from zacreg.options import count_of_matches
from zacreg.problem import Fit, Problem
from zacreg.problem.trace import Trace
from zacreg.transforms import RigidTransform, Transform
from zacreg.transforms.linear import fit_rigid


@dataclass(frozen=True)
class Outcome:
    """A ``Fit`` whose pairs are rows of a task's samples."""

    transform: Transform
    pairs: Ints
    converged: bool
    history: list[float]
    trace: Trace | None


class Task:
    """A problem cut down to at most ``limit`` points a set. Landmarks are always among them."""

    def __init__(self, problem: Problem, limit: int) -> None:
        self.problem, options = problem, problem.options
        if options.voxel is not None:
            raise InputError(
                f"voxel does not apply here: this method draws up to {limit:,} points at random"
            )
        if len(problem.landmarks) > limit:
            raise InputError(f"this method takes at most {limit:,} landmarks")
        rng, given = problem.rng(), problem.landmarks.T
        self._rows = (
            _sample(len(problem.src), limit, given[0], rng),
            _sample(len(problem.dst), limit, given[1], rng),
        )
        self.src, self.dst = problem.src.points[self._rows[0]], problem.dst.points[self._rows[1]]
        self.landmarks = np.column_stack(list(map(np.searchsorted, self._rows, given)))
        self.most = min(len(self.src), len(self.dst))
        self.fewest = max(problem.dim, len(self.landmarks))
        self._sampled = max(len(problem.src), len(problem.dst)) > limit
        if self._sampled and options.k and (isinstance(options.k, Integral) or options.k > 1):
            raise InputError(
                f"this method matches samples of sets over {limit:,} points, so k={options.k} "
                "cannot be obeyed: give k as a share, such as 0.5"
            )
        self.k = count_of_matches(options.k, self.most, self.fewest)
        self.guided = problem.init is not None or len(self.landmarks) >= problem.dim
        """Whether the start is known to be near the answer."""

    def start(self, free_scale: bool) -> Transform:
        """``init``, the pose of the landmarks, or else centroid on centroid at equal spread."""
        problem = self.problem
        if problem.init is not None:
            return problem.init
        scale = None if free_scale else problem.model.unit_scale
        if self.guided:
            rows, columns = self.landmarks.T
            return fit_rigid(self.src[rows], self.dst[columns], None, scale, problem.model.up)
        scale = scale or spread(self.dst) / spread(self.src)
        shift = self.dst.mean(0) - scale * self.src.mean(0)
        return RigidTransform(np.eye(problem.dim), shift, scale)

    def with_landmarks(self, ranked: Ints, count: int | None) -> Ints:
        """The landmarks, then the ``ranked`` pairs that leave them alone, up to ``count``."""
        rows, columns = self.landmarks.T
        clash = np.isin(ranked[:, 0], rows) | np.isin(ranked[:, 1], columns)
        return np.vstack([self.landmarks, ranked[~clash]])[:count]

    def choose_scale(self, kept: Outcome, fitted: Outcome) -> Outcome:
        """The outcome at scale 1, unless fitting the scale brings the sets clearly closer."""
        margin = 1.1 + 4 / self.most  # One more parameter always helps a few points a little.
        return fitted if margin * self._gap(fitted) + 1e-9 < self._gap(kept) else kept

    def finish(self, outcome: Outcome) -> Fit:
        rows, columns = outcome.pairs.T
        pairs = np.column_stack([self._rows[0][rows], self._rows[1][columns]])
        inliers = self._overlap(outcome) if self._sampled else None
        history = tuple(outcome.history)
        return Fit(
            outcome.transform, pairs, outcome.converged, history, inliers, trace=outcome.trace
        )

    def _gap(self, outcome: Outcome) -> float:
        """How far the closer points lie from the other set. Shrinking does not lower it."""
        count = self.k or max(self.fewest, self.most // 2)
        moved = outcome.transform(self.src)
        squares = [np.sort(gaps)[:count] ** 2 for gaps in _gaps_both_ways(moved, self.dst)]
        return float(np.sqrt(np.mean(squares) / spread(moved) * spread(self.src)))

    def _overlap(self, outcome: Outcome) -> tuple[Mask, Mask]:
        """Every point that is as close to the other set as the matches are."""
        rows, columns = outcome.pairs.T
        reach = np.linalg.norm(outcome.transform(self.src[rows]) - self.dst[columns], axis=1).max()
        moved = outcome.transform(self.problem.src.points)
        forth, back = _gaps_both_ways(moved, self.problem.dst.points, reach * (1 + 1e-9) + 1e-12)
        return np.isfinite(forth), np.isfinite(back)


def spread(points: Floats) -> float:
    """The root mean square distance from the centroid."""
    return float(np.sqrt(points.var(0).sum()))


def mean_gap(moved: Floats, dst: Floats, pairs: Ints) -> float:
    return float(np.linalg.norm(moved[pairs[:, 0]] - dst[pairs[:, 1]], axis=1).mean())


def _gaps_both_ways(first: Floats, second: Floats, reach: float = np.inf) -> list[Floats]:
    from scipy.spatial import KDTree

    return [
        KDTree(targets).query(points, distance_upper_bound=reach)[0]
        for points, targets in ((first, second), (second, first))
    ]


def _sample(count: int, limit: int, required: Ints, rng: np.random.Generator) -> Ints:
    if count <= limit:
        return np.arange(count)
    drawn = rng.choice(count, limit, replace=False)
    return np.sort(np.r_[required, drawn[~np.isin(drawn, required)]][:limit])
