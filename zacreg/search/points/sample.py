"""A random sample of a set, with its neighbours and local density."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from zacreg.arrays import Floats, Ints
from zacreg.geometry.kdtree import KDTree
from zacreg.pointset import PointSet
from zacreg.problem import Problem

_DENSITY_NEIGHBOURS = 12
_WIDE_NEIGHBOURS = 32
_BALL_VOLUME = {2: np.pi, 3: 4 / 3 * np.pi}


class Sample:
    """Up to ``count`` of a set's points: the ``first`` ones, and others in random order."""

    def __init__(self, whole: PointSet, count: int, seed: int, first: tuple[int, ...]) -> None:
        others = np.random.default_rng(seed).choice(len(whole), min(count, len(whole)), False)
        self.rows: Ints = others
        if first:
            self.rows = np.concatenate([first, others[~np.isin(others, first)]])
        self.points: Floats = whole.points[self.rows]
        self.tree = KDTree(self.points)
        self.neighbours, self.squares = self.tree.neighbours(_DENSITY_NEIGHBOURS)
        self.reach: Floats = np.sqrt(self.squares[:, -1])
        self.density: Floats = self.squares.shape[1] / (
            _BALL_VOLUME[whole.dim] * self.reach**whole.dim
        )
        self.spacing = float(np.sqrt(np.median(self.squares[:, 0])))
        self.typical_reach = float(np.median(self.reach))

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def wide_neighbours(self) -> Ints:
        return self.tree.neighbours(_WIDE_NEIGHBOURS)[0]

    @cached_property
    def grid_step(self) -> float:
        """The step of the grid that the points lie on, as pixels do; 0 if there is none."""
        steps = np.diff(np.sort(self.points, axis=0), axis=0)
        repeated = steps < 1e-9
        if len(self) <= 2 * _DENSITY_NEIGHBOURS or repeated.mean(axis=0).min() < 0.1:
            return 0.0
        return float(steps[~repeated].min())

    def stiffness(self, chosen: Ints, noise: float) -> Floats:
        """For each chosen point, a matrix that is large across its curve or surface."""
        around = self.points[np.c_[chosen, self.neighbours[chosen]]]
        around -= around.mean(axis=1, keepdims=True)
        spread = around.transpose(0, 2, 1) @ around / around.shape[1]
        return np.linalg.inv(spread + noise**2 * np.eye(self.points.shape[1]))


def samples(problem: Problem, count: int) -> tuple[Sample, Sample]:
    """Both sets' samples, landmarks first."""
    src, dst = (
        whole.derived(Sample, min(count, len(whole)), problem.options.seed, tuple(first.tolist()))
        for whole, first in zip((problem.src, problem.dst), problem.landmarks.T, strict=True)
    )
    return src, dst
