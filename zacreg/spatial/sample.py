"""A random sample of a set, with its neighbours and local density."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, dots, median, spread, symmetric_inverses
from zacreg.core.memo import lazy
from zacreg.pointset import PointSet
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.normals import covariances_among, normals_among

_DENSITY_NEIGHBOURS = 12
_ENOUGH = 2500  # Points, for a median.
_GRID_POINTS = 300  # Enough to tell a grid by.
_IN_STEP = 0.5  # Of a step: how far the next point may lie from one more step on.
_IN_STEP_BY_CHANCE = 0.3  # The share that passes for that, at random on a curve.
WIDE_NEIGHBOURS = 32
_SQUARE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # A covariance's six entries.
_BALL_VOLUME = {2: np.pi, 3: 4 / 3 * np.pi}


class Sample:
    """Points, and the ``rows`` that they have in their set."""

    def __init__(self, points: Floats, rows: Ints) -> None:
        self.points, self.rows = points, rows

    def __len__(self) -> int:
        return len(self.points)

    @lazy
    def tree(self) -> KDTree:
        return KDTree(self.points)

    @lazy
    def _neighbourhoods(self) -> tuple[Ints, Floats]:
        return self.tree.neighbours(_DENSITY_NEIGHBOURS)

    @property
    def neighbours(self) -> Ints:
        return self._neighbourhoods[0]

    @property
    def squares(self) -> Floats:
        return self._neighbourhoods[1]

    def around(self, chosen: Ints) -> tuple[Ints, Floats]:
        """``neighbours`` and ``squares`` of some points. A large sample seldom needs them all."""
        if len(self) > _ENOUGH and "_neighbourhoods" not in vars(self):
            near, squares = self.tree.nearest(self.points[chosen], _DENSITY_NEIGHBOURS + 1)
            return near[:, 1:], squares[:, 1:]
        return self.neighbours[chosen], self.squares[chosen]

    @lazy
    def reach(self) -> Floats:
        return np.sqrt(self.squares[:, -1]) + 1e-12

    @lazy
    def density(self) -> Floats:
        dim = self.points.shape[1]
        return self.squares.shape[1] / (_BALL_VOLUME[dim] * self.reach**dim)

    @lazy
    def _typical_squares(self) -> Floats:
        return self.around(spread(len(self), _ENOUGH))[1]

    @lazy
    def spacing(self) -> float:
        return float(np.sqrt(median(self._typical_squares[:, 0])))

    @lazy
    def typical_reach(self) -> float:
        return float(median(np.sqrt(self._typical_squares[:, -1]))) + 1e-12

    @lazy
    def wide_neighbours(self) -> Ints:
        return self.tree.neighbours(WIDE_NEIGHBOURS)[0]

    @lazy
    def _axes(self) -> tuple[Floats, Floats]:
        near = np.column_stack([np.arange(len(self)), self.neighbours])
        return normals_among(self.tree.points, near, self.points.shape[1])

    @property
    def normals(self) -> Floats:
        return self._axes[0][:, : self.points.shape[1]]

    def normals_at(self, chosen: Ints) -> Floats:
        dim, patches = self.points.shape[1], np.column_stack([chosen, self.around(chosen)[0]])
        return normals_among(self.tree.points, patches, dim)[0][:, :dim]

    @lazy
    def surprises(self) -> Floats:
        """(2, n): how far each point is from following its two neighbours in step, along that
        step and across it."""
        near = self.neighbours[:, 0]
        steps = self.points[near] - self.points
        onward = self.tree.nearest(self.points[near] + steps, 2)[0]
        errors = self.points[np.where(onward[:, 0] == near, onward[:, 1], onward[:, 0])]
        errors -= self.points[near] + steps
        along = dots(errors, steps) ** 2 / (self.squares[:, 0] + 1e-300)
        return np.sqrt([along, np.maximum(dots(errors, errors) - along, 0)])

    @lazy
    def scatter(self) -> float:
        """The typical surprise across: near 0 on a clean curve, about the noise on a rough one."""
        return float(median(self.surprises[1]))

    @lazy
    def roughness(self) -> float:
        """A neighbourhood's thickness over its width: near 0 on a surface, 0.7 in a volume."""
        spreads = np.maximum(self._axes[1], 0)
        return float(np.sqrt(median(spreads[:, 0] / (spreads[:, 1] + 1e-300))))

    @lazy
    def grid_step(self) -> float:
        """The step of the grid that the points lie on, as pixels do; 0 if there is none.

        However a grid is turned, squared distances on it are whole multiples of its squared step.
        """
        if len(self) <= 2 * _DENSITY_NEIGHBOURS:
            return 0.0
        squares = np.sort(self.squares[:_GRID_POINTS, :4], axis=None)
        squares = squares[: len(squares) // 2]
        rises = np.concatenate([squares[:1], squares[1:] - squares[:-1]])
        unit = rises[rises > 1e-4 * squares[-1]].min(initial=np.inf)
        multiples = squares / unit
        on_grid = np.isfinite(unit) and np.abs(multiples - multiples.round()).max() < 0.05
        return float(np.sqrt(unit)) if on_grid else 0.0

    @lazy
    def dimension(self) -> float:
        """1 on a curve, 2 on a surface: the estimate of Levina and Bickel (2004)."""
        squares = self._typical_squares + 1e-300
        growth = float(np.log(squares[:, -1:] / squares[:, :-1]).mean()) / 2
        return 1 / max(growth, 1 / self.points.shape[1])

    @lazy
    def regularity(self) -> float:
        """The share of points that lie in step with their neighbours, beyond what chance gives."""
        probes = spread(len(self), _GRID_POINTS)
        near, squares = self.around(probes)
        onward = self.tree.nearest(2 * self.points[probes] - self.points[near[:, 0]], 1)[1]
        share = float(np.mean(onward[:, 0] < _IN_STEP**2 * squares[:, 0]))
        return max(share - _IN_STEP_BY_CHANCE, 0) / (1 - _IN_STEP_BY_CHANCE)

    def stiffness(self, chosen: Ints, noise: float, count: int = _DENSITY_NEIGHBOURS) -> Floats:
        """For each chosen point, a matrix that is large across its curve or surface."""
        dim = self.points.shape[1]
        patches = np.column_stack([chosen, self.around(chosen)[0][:, :count]])
        spreads = covariances_among(self.tree.points, patches)
        return symmetric_inverses(spreads[:, _SQUARE[:dim, :dim]] + noise**2 * np.eye(dim), 1e-6)[0]


def drawn(whole: PointSet, count: int, seed: int, first: tuple[int, ...]) -> Sample:
    """About ``count`` points: the ``first`` ones, and others in random order."""
    rows = np.random.default_rng(seed).choice(len(whole), count, replace=False)
    if first:
        rows = np.concatenate([first, rows[~np.isin(rows, first)]])
    return Sample(whole.points[rows], rows)
