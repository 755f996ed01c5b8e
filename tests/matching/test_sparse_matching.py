from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from zacreg.matching.frank_wolfe import frank_wolfe, lowest_point
from zacreg.matching.sparse import Graph, SparseObjective
from zacreg.matching.sparse_assignment import SparseAssignment
from zacreg.matching.sparse_marginals import marginals
from zacreg.spatial.kdtree import KDTree


def candidates(rng, m, n, share):
    listed = rng.random((m, n)) < share
    listed[0, 0] = True
    return tuple(np.ascontiguousarray(end) for end in np.nonzero(listed))


def matchings(rows, cols, size):
    for chosen in map(list, combinations(range(len(rows)), size)):
        if len(set(rows[chosen])) == len(set(cols[chosen])) == size:
            yield chosen


@pytest.mark.parametrize("seed", range(30))
def test_k_assignment_equals_brute_force_with_ties_and_negative_costs(seed):
    rng = np.random.default_rng(seed)
    rows, cols = candidates(rng, 5, 5, 0.45)
    cost = rng.integers(-2, 3, len(rows)).astype(float) if seed % 2 else rng.normal(size=len(rows))
    assignment, largest = SparseAssignment(rows, cols), 0
    for k in range(1, 6):
        totals = [cost[chosen].sum() for chosen in matchings(rows, cols, k)]
        largest = k if totals else largest
        chosen = assignment.cheapest(cost, k) > 0
        assert len(set(rows[chosen])) == len(set(cols[chosen])) == chosen.sum() == largest
        if totals:
            assert cost[chosen].sum() == pytest.approx(min(totals))


@pytest.mark.parametrize("seed", range(10))
def test_free_assignment_equals_scipy(seed):
    rng = np.random.default_rng(seed)
    rows, cols = candidates(rng, 60, 50, 0.1)
    cost = rng.normal(-0.5, 1, len(rows))
    dense = np.zeros((60, 50))
    dense[rows, cols] = np.minimum(cost, 0)
    found = SparseAssignment(rows, cols).cheapest(cost, None) @ cost
    assert found == pytest.approx(dense[linear_sum_assignment(dense)].sum())


def problem(seed):
    """A sparse objective, and the paper's formula for it on dense matrices."""
    rng = np.random.default_rng(seed)
    nodes = rng.random((9, 3)), rng.random((8, 3))
    rows, cols = candidates(rng, 9, 8, 0.4)
    graphs = [Graph(x, KDTree(x).neighbours(3)[0]) for x in nodes]
    unary = rng.normal(size=len(rows))

    def value(soft):
        p = np.zeros((9, 8))
        p[rows, cols] = soft
        a, b = (np.exp(-cdist(x, x, "sqeuclidean") / 0.7**2) - np.eye(len(x)) for x in nodes)
        misses = (a - p @ b @ p.T) ** 2, (b - p.T @ a @ p) ** 2
        edges = (
            np.take_along_axis(x, g.neighbours, 1) for x, g in zip(misses, graphs, strict=True)
        )
        return unary @ soft + 2 * sum(x.sum() for x in edges)

    return SparseObjective(rows, cols, unary, graphs, 0.7, 2), value, rng.random(len(rows)) / 3


@pytest.mark.parametrize("seed", range(4))
def test_objective_and_gradient_equal_the_dense_formula(seed):
    objective, value, soft = problem(seed)
    vertex = objective.assign(-soft, 4)
    for step in (0, 0.3, 0.5, 0.8, 1):
        along = np.polyval(objective.quartic(soft, vertex)[::-1], step)
        assert along == pytest.approx(value(soft + step * (vertex - soft)))
    slopes = [(value(soft + h) - value(soft - h)) / 2e-6 for h in 1e-6 * np.eye(len(soft))]
    np.testing.assert_allclose(objective.gradient(soft), slopes, atol=1e-6)


@pytest.mark.parametrize("regularised", [False, True])
def test_objective_never_rises(regularised):
    for seed in range(5):
        objective, _, soft = problem(seed)
        values = frank_wolfe(
            objective, objective.assign(soft, 4), 4, regularised=regularised
        ).values
        assert values[-1] < values[0]
        assert (np.diff(values) <= 1e-12).all()


def test_line_search_finds_the_lowest_point():
    rng, steps = np.random.default_rng(0), np.linspace(0, 1, 2001)
    for _ in range(300):
        quartic = rng.normal(size=5) * rng.integers(2, size=5)
        assert lowest_point(quartic)[1] <= np.polyval(quartic[::-1], steps).min() + 1e-9


def test_marginals_are_exact_on_a_tree():
    pairs = np.array([[0, 0], [0, 1], [1, 1], [1, 2], [2, 2], [3, 2]])
    cost = np.random.default_rng(0).normal(size=len(pairs))
    every = [chosen for size in range(4) for chosen in matchings(*pairs.T, size)]
    odds = np.array([np.exp(-cost[chosen].sum()) for chosen in every])
    odds /= odds.sum()
    chances, entropy = marginals(pairs, cost)
    expected = [odds[[c in chosen for chosen in every]].sum() for c in range(len(pairs))]
    np.testing.assert_allclose(chances, expected)
    assert entropy == pytest.approx(-odds @ np.log(odds))
