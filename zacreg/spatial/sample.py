"""A random sample of a set, with its neighbours and local density."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, median, spread, symmetric_inverses
from zacreg.core.memo import lazy
from zacreg.pointset import PointSet
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.normals import covariances_among, normals_among

_DENSITY_NEIGHBOURS = 12
_ENOUGH = 2500  # Points, for a median.
_MOST_LANDMARKS = 400
_GRID_POINTS = 300  # Enough to tell a grid by.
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
        dim = self.points.shape[1]
        return normals_among(self.tree.points, self._patches(chosen), dim)[0][:, :dim]

    def _patches(self, chosen: Ints) -> Ints:
        return np.column_stack([chosen, self.around(chosen)[0]])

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
    def swept(self) -> bool:
        """Whether most points follow each other in step along lines, as a scanner's beams do, and
        either their steps vary with range or they are too many to be landmarks."""
        if self.squares.shape[1] < 8:
            return False
        first, second, fourth, eighth = np.sqrt(self.squares[:, [0, 1, 3, 7]]).T
        in_step = (second < 1.8 * first) & (fourth > 1.4 * second) & (eighth > 2.6 * second)
        if np.count_nonzero(in_step) < 0.4 * len(self):
            return False
        short, long = np.quantile(second[in_step], [0.1, 0.9])
        return bool(long > 2 * short or len(self) > _MOST_LANDMARKS)

    def stiffness(self, chosen: Ints, noise: float) -> Floats:
        """For each chosen point, a matrix that is large across its curve or surface."""
        dim = self.points.shape[1]
        spreads = covariances_among(self.tree.points, self._patches(chosen))
        return symmetric_inverses(spreads[:, _SQUARE[:dim, :dim]] + noise**2 * np.eye(dim), 1e-6)[0]


def drawn(whole: PointSet, count: int, seed: int, first: tuple[int, ...]) -> Sample:
    """About ``count`` points: the ``first`` ones, and others in random order."""
    rows = np.random.default_rng(seed).choice(len(whole), count, replace=False)
    if first:
        rows = np.concatenate([first, rows[~np.isin(rows, first)]])
    return Sample(whole.points[rows], rows)
