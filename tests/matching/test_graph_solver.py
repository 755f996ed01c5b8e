"""The published solver's parts, each against an independent answer."""

from itertools import combinations, pairwise, permutations

import lap
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

from zacreg.matching.assignment import as_matrix, k_assignment
from zacreg.matching.dense import DenseObjective
from zacreg.matching.frank_wolfe import COUNT_WEIGHT, frank_wolfe
from zacreg.matching.graph import Graph, point_graph
from zacreg.matching.removal import identify_inliers, solve_with_removal, two_means_split
from zacreg.spatial.shape_context import shape_context_cost, shape_contexts

COSTS = {
    "real": lambda rng, shape: rng.normal(size=shape),
    "tied": lambda rng, shape: rng.integers(-2, 3, shape).astype(float),
    "negative": lambda rng, shape: -rng.random(shape) - 5,
    "huge": lambda rng, shape: 1e12 * rng.normal(size=shape),
    "low rank": lambda rng, shape: np.outer(rng.normal(size=shape[0]), rng.normal(size=shape[1])),
}


def every_assignment(m, n, k):
    for rows in combinations(range(m), k):
        for columns in permutations(range(n), k):
            yield np.array([rows, columns], int).T


def total(cost, pairs):
    assert all(len(set(side)) == len(pairs) for side in pairs.T)
    return cost[pairs[:, 0], pairs[:, 1]].sum()


@pytest.mark.parametrize("kind", COSTS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (5, 3), (4, 5), (5, 5)])
def test_assignment_against_brute_force(kind, shape):
    rng = np.random.default_rng(0)
    for _ in range(4):
        cost, optima = COSTS[kind](rng, shape), []
        for k in range(min(shape) + 1):
            optima.append(min(total(cost, pairs) for pairs in every_assignment(*shape, k)))
            found = k_assignment(cost, k)
            assert len(found) == k
            assert total(cost, found) == pytest.approx(optima[-1])
        assert total(cost, k_assignment(cost, None)) == pytest.approx(min(optima))


@pytest.mark.parametrize("kind", COSTS)
@pytest.mark.parametrize(("m", "n", "k"), [(60, 80, 1), (60, 80, 30), (80, 60, 59), (70, 70, 70)])
def test_assignment_against_the_published_reduction(kind, m, n, k):
    cost = COSTS[kind](np.random.default_rng(1), (m, n))
    # Dummies take the m − k rows and n − k columns left over, and may not take each other.
    square = np.zeros((m + n - k, m + n - k))
    square[:m, :n], square[m:, n:] = (cost - cost.min()) / np.ptp(cost), 1e3
    partner = lap.lapjv(square)[1][:m]
    expected = np.column_stack([np.arange(m), partner])[partner < n]
    assert len(expected) == k
    assert total(cost, k_assignment(cost, k)) == pytest.approx(total(cost, expected))


def test_the_free_assignment_solves_the_linear_program_of_zacr():
    cost = np.random.default_rng(2).normal(1, 1, (12, 15))
    sums = np.vstack([np.kron(np.eye(12), np.ones(15)), np.kron(np.ones(12), np.eye(15))])
    optimum = linprog(cost.ravel(), sums, np.ones(27)).fun
    assert total(cost, k_assignment(cost, None)) == pytest.approx(optimum)


def test_assignment_refuses_what_has_no_answer():
    with pytest.raises(ValueError, match="NaN"):
        k_assignment(np.array([[np.nan]]), 1)
    with pytest.raises(ValueError, match="3 pairs"):
        k_assignment(np.ones((2, 5)), 3)


def random_problem(rng, directed, channels=2, shape=(7, 9)):
    graphs = []
    for size, one_way in zip(shape, directed, strict=True):
        a, e = rng.random((channels, size, size)), rng.random((size, size))
        graphs.append(Graph(a, e) if one_way else Graph(a + a.swapaxes(1, 2), e + e.T))
    return rng.random(shape), *graphs


def by_definition(cost, src, dst, p):
    forth = src.attributes - np.einsum("ia,cab,jb->cij", p, dst.attributes, p)
    back = dst.attributes - np.einsum("ia,cij,jb->cab", p, src.attributes, p)
    return (cost * p).sum() + (src.weights * forth**2).sum() + (dst.weights * back**2).sum()


DIRECTIONS = pytest.mark.parametrize("directed", [(False, False), (True, True), (True, False)])


@DIRECTIONS
def test_gradient_against_finite_differences(directed):
    rng = np.random.default_rng(3)
    problem, soft = random_problem(rng, directed), rng.random((7, 9)) / 9
    steps = 1e-6 * np.eye(soft.size).reshape(-1, *soft.shape)
    slopes = [by_definition(*problem, soft + h) - by_definition(*problem, soft - h) for h in steps]
    expected = np.reshape(slopes, soft.shape) / 2e-6
    np.testing.assert_allclose(DenseObjective(*problem).gradient(soft), expected, atol=1e-6)


@DIRECTIONS
@pytest.mark.parametrize("k", [0, 4, 7])
def test_the_quartic_is_the_objective_along_the_step(directed, k):
    rng = np.random.default_rng(4)
    problem, soft = random_problem(rng, directed), rng.random((7, 9)) / 9
    objective = DenseObjective(*problem)
    vertex = objective.assign(rng.random((7, 9)), k)
    steps = np.linspace(0, 1, 6)
    expected = [by_definition(*problem, soft + step * (vertex - soft)) for step in steps]
    np.testing.assert_allclose(np.polyval(objective.quartic(soft, vertex)[::-1], steps), expected)


@DIRECTIONS
@pytest.mark.parametrize("regularised", [False, True])
def test_the_objective_never_rises_and_p_stays_feasible(directed, regularised):
    problem = random_problem(np.random.default_rng(5), directed)
    objective, values = DenseObjective(*problem), []
    start = objective.assign(objective.cost, 4)
    for steps in range(12):
        soft = frank_wolfe(objective, start, 4, regularised=regularised, max_steps=steps).soft
        values.append(by_definition(*problem, soft) + COUNT_WEIGHT * (soft.sum() - 4) ** 2)
        assert soft.min() >= 0
        assert max(soft.sum(0).max(), soft.sum(1).max()) <= 1 + 1e-12
        assert (soft.sum() == pytest.approx(4)) == (not regularised or steps == 0)
    assert all(after <= before + 1e-9 for before, after in pairwise(values))
    assert values[-1] < values[0] - 0.1


def graphs_that_meet_the_conditions(rng, k, shape, inlier_weights=(0.8, 1)):
    """Propositions 2 to 4, with node i of one graph matching node i of the other for i < k."""
    shared = rng.permutation(np.linspace(2, 3, k * k)).reshape(k, k)
    graphs = []
    for size, outlying in zip(shape, ((0.1, 0.4), (0.6, 0.9)), strict=True):
        a, e = rng.uniform(*outlying, (size, size)), rng.uniform(0.1, 0.8, (size, size))
        a[:k, :k] = shared + rng.uniform(-0.01, 0.01, (k, k))
        e[:k, :k] = rng.uniform(*inlier_weights, (k, k))
        graphs.append(Graph(a[None], e))
    cost = rng.uniform(0.3, 1, shape)
    cost[range(k), range(k)] = rng.uniform(0, 0.3, k)
    return cost, *graphs


def least_by_enumeration(problem, k):
    shape = problem[0].shape
    matchings = list(every_assignment(*shape, k))
    values = [by_definition(*problem, as_matrix(pairs, shape)) for pairs in matchings]
    first, second = np.argsort(values)[:2]
    assert values[first] < values[second]
    return matchings[first].tolist()


@pytest.mark.parametrize("unary_weight", [0, 1, 10])
@pytest.mark.parametrize(("k", "shape"), [(2, (5, 5)), (3, (5, 6)), (4, (6, 5))])
def test_the_true_matching_is_the_only_minimum(k, shape, unary_weight):
    cost, src, dst = graphs_that_meet_the_conditions(np.random.default_rng(k), k, shape)
    assert least_by_enumeration((unary_weight * cost, src, dst), k) == [[i, i] for i in range(k)]


def test_without_the_sufficient_condition_it_need_not_be():
    rng = np.random.default_rng(0)
    cost, src, dst = graphs_that_meet_the_conditions(rng, 3, (6, 6), inlier_weights=(0, 0.001))
    assert least_by_enumeration((0 * cost, src, dst), 3) != [[0, 0], [1, 1], [2, 2]]


def test_two_means_is_the_best_of_all_clusterings():
    rng = np.random.default_rng(6)
    labellings = np.indices([2] * 9).reshape(9, -1).T[1:-1].astype(bool)
    for _ in range(5):
        couples = -np.sort(-(rng.random((9, 2)) ** 2), axis=0)
        scatter = [
            sum(couples[part].var(0).sum() * part.sum() for part in (first, ~first))
            for first in labellings
        ]
        best = labellings[np.argmin(scatter)]
        assert np.array_equal(best == best[0], np.arange(9) < two_means_split(couples))


def test_outliers_are_the_light_nodes_but_k_always_remain():
    soft = np.diag([0.9, 0.05, 1.0, 0.8, 0.2, 0.0])
    assert np.flatnonzero(identify_inliers(soft, 2)[0]).tolist() == [0, 2, 3]
    assert np.flatnonzero(identify_inliers(soft, 4)[1]).tolist() == [0, 2, 3, 4]


def test_removal_zeroes_the_outliers_and_solves_again_without_them():
    rng = np.random.default_rng(7)
    inliers = rng.normal(0, 0.3, (15, 2))
    src, dst = (np.vstack([inliers, rng.uniform(-2, 2, (6, 2))]) for _ in "ab")
    sizes = []

    def objective_among(rows, columns):
        sizes.append(len(rows))
        cost = shape_context_cost(src[rows], dst[columns])
        return DenseObjective(cost, point_graph(src[rows]), point_graph(dst[columns]))

    soft = solve_with_removal(objective_among, (21, 21), 15, rounds=3, tolerance=1e-6)
    assert (sizes[0], sizes[-1]) == (21, 15)
    np.testing.assert_allclose(soft, np.diag(np.arange(21) < 15), atol=1e-9)


def test_shape_context_against_a_plain_count():
    points = np.random.default_rng(8).random((25, 2)) @ [1, 1j]
    mean = np.mean([abs(p - q) for p, q in combinations(points, 2)])
    offsets = points[1:] - points[0]
    edges = np.r_[0, np.geomspace(1 / 8, 2, 5)], np.linspace(0, 2 * np.pi, 13)
    counts = np.histogram2d(abs(offsets) / mean, np.angle(offsets) % (2 * np.pi), edges)[0]
    found = shape_contexts(np.column_stack([points.real, points.imag]))[0]
    np.testing.assert_allclose(found, counts.ravel() / counts.sum())


@pytest.mark.parametrize("dim", [2, 3])
def test_only_the_invariant_shape_context_ignores_a_turn(dim):
    points = np.random.default_rng(9).random((40, dim))
    turn = Rotation.from_rotvec([0, 0, 2] if dim == 2 else [1, 2, 0.5]).as_matrix()[:dim, :dim]
    assert shape_context_cost(points, 7 * points + 3).trace() < 1e-9
    assert shape_context_cost(points, points @ turn).trace() > 10
    cost = shape_context_cost(points, 7 * points @ turn + 3, invariant=True)
    assert cost.trace() < 1e-9
    assert np.array_equal(cost.argmin(1), np.arange(40))
