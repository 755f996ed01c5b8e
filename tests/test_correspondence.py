"""zacreg.match, zacreg.match_graphs and the match command, against known correspondences."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.transform import Rotation

import zacreg
from zacreg import InputError, shapes
from zacreg.metrics import f_measure, precision

EVERY_METHOD = pytest.mark.parametrize("method", ["zac", "zacr", "paper"])


def keypoints(seed=0, inliers=30, outliers=10, dim=2):
    """Gently bent inliers with outliers around them; dst is in reverse order."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (inliers, dim))
    bent = points + 0.05 * np.sin(2 * points[:, ::-1]) + rng.normal(0, 0.005, points.shape)
    src, dst = (np.vstack([x, rng.normal(0, 1.5, (outliers, dim))]) for x in (points, bent))
    return src, dst[::-1], np.c_[:inliers, len(dst) - 1 - np.arange(inliers)]


@EVERY_METHOD
@pytest.mark.parametrize("k", [30, 0.75, None])
def test_the_result_describes_the_matches(method, k):
    src, dst, truth = keypoints()
    result = pickle.loads(pickle.dumps(zacreg.match(src, dst, k, method)))
    rows, columns = result.matches.T
    assert f_measure(result.matches, truth) > 0.85
    assert len(rows) == 30 if k else abs(len(rows) - 30) <= 2
    assert np.flatnonzero(result.src_inliers).tolist() == sorted(rows)
    assert np.flatnonzero(result.dst_inliers).tolist() == sorted(columns)
    assert max(result.soft.sum(0).max(), result.soft.sum(1).max()) < 1 + 1e-9
    assert result.soft[rows, columns].mean() > 0.7
    assert result.confidence.shape == rows.shape
    assert repr(result).startswith(f"Matching({len(rows)} matches between 40 and 40")


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_any_turn_unit_and_origin(dim, seed):
    src, dst, truth = keypoints(seed, dim=dim)
    turn = Rotation.from_rotvec([0, 0, 2.5] if dim == 2 else [2, 1, 1]).as_matrix()[:dim, :dim]
    assert f_measure(zacreg.match(1e-6 * src, 30 * dst @ turn + 5e6).matches, truth) > 0.9


def test_a_small_k_takes_right_matches_and_a_large_one_doubts_the_rest():
    src, dst, truth = keypoints()
    assert precision(zacreg.match(src, dst, 2).matches, truth) == 1
    result = zacreg.match(src, dst, 1.0)
    right = np.array([pair in truth.tolist() for pair in result.matches.tolist()])
    assert right.sum() >= 29
    assert result.confidence[right].mean() > 0.9
    assert result.confidence[~right].mean() < 0.3


def test_the_cluttered_sample():
    src, dst = shapes.load("clutter_src"), shapes.load("clutter_dst")
    rows, columns = zacreg.match(src, dst).matches.T
    gaps = np.linalg.norm(shapes.true_pose("clutter")(src[rows]) - dst[columns], axis=1)
    assert np.count_nonzero(gaps < 0.03) > max(130, 0.95 * len(gaps))


@EVERY_METHOD
def test_descriptors_settle_what_geometry_cannot(method):
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ring = np.c_[np.cos(angles), np.sin(angles)]
    features = np.random.default_rng(0).integers(0, 256, (24, 16), dtype=np.uint8)
    result = zacreg.match(ring, ring, 24, method, features, np.roll(features, 5, axis=0))
    assert np.array_equal(result.matches[:, 1], (np.arange(24) + 5) % 24)


def test_repeated_points_keep_their_own_descriptors():
    points = np.repeat(np.random.default_rng(1).random((10, 2)), 2, axis=0)
    result = zacreg.match(points, points[::-1], None, "zac", np.eye(20), np.eye(20)[::-1])
    assert result.matches.tolist() == np.c_[:20, 19:-1:-1].tolist()


@pytest.mark.parametrize(
    "points",
    [
        [[0, 0], [1, 0], [0, 3]],
        [[0, 0, 0], [1, 0, 0], [0, 3, 1]],
        np.c_[np.arange(12) ** 1.3, np.zeros((12, 2))],
        np.indices((4, 5)).reshape(2, -1).T,
    ],
    ids=["three", "three in 3-D", "line", "grid"],
)
def test_a_degenerate_set_matches_its_copy(points):
    rows, columns = zacreg.match(points, points[::-1]).matches.T
    assert np.array_equal(rows + columns, np.full(len(points), len(points) - 1))


def test_holes_are_left_out_and_rows_stay_the_callers():
    src, dst, truth = keypoints()
    src = np.vstack([[np.nan, 0], src])
    src.flags.writeable = False
    with pytest.warns(UserWarning, match="left out 1"):
        result = zacreg.match(src, dst, 30)
    assert f_measure(result.matches - [1, 0], truth) > 0.9
    assert result.soft.shape == (41, 40)
    assert not result.soft[0].any()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"method": "cpd"}, "unknown method"),
        ({"k": 41}, "between 1 and 40"),
        ({"dst": np.eye(3)}, "2-D and dst is 3-D"),
        ({"src": np.arange(100_002).reshape(-1, 2)}, "limit is 50,000"),
        ({"src": np.arange(2002).reshape(-1, 2), "method": "paper"}, "limit is 1,000"),
        ({"src_features": np.eye(40)}, "both"),
        ({"src_features": np.eye(40), "dst_features": np.eye(39)}, "each of the 40"),
        ({"src_features": np.eye(40), "dst_features": np.ones(40)}, "columns"),
        ({"src_features": np.ones(40), "dst_features": np.full(40, np.nan)}, "NaN"),
    ],
)
def test_bad_keypoints(change, cause):
    src, dst, _ = keypoints()
    with pytest.raises(InputError, match=cause):
        zacreg.match(**{"src": src, "dst": dst} | change)


def test_the_default_beats_the_paper_on_pascal(shared_data):
    benchmark = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "matching.py"))
    data = np.load(shared_data / "keypoints" / "pascal.npz")
    right = dict.fromkeys(("zac", "paper"), 0)
    for _, given, correct in list(benchmark["pascal"](data, np.random.default_rng(0)))[-50::2]:
        for method in right:
            right[method] += correct[*zacreg.match(**given, method=method).matches.T].sum()
    assert right["zac"] > 1.1 * right["paper"]


def graphs(seed=0, inliers=25, outliers=5, density=0.3, channels=()):
    """Directed graphs that share their first nodes, but for noise; dst is in reverse order."""
    rng, size = np.random.default_rng(seed), inliers + outliers
    shape = (2, size, size, *channels)
    src, dst = rng.uniform(0.5, 1.5, shape) * (rng.random(shape) < density)
    dst[:inliers, :inliers] = src[:inliers, :inliers]
    dst *= rng.normal(1, 0.02, dst.shape)
    return src, dst[::-1, ::-1], np.c_[:inliers, size - 1 - np.arange(inliers)]


@pytest.mark.parametrize("method", ["zac", "zacr"])
@pytest.mark.parametrize("kind", [{}, {"density": 1}, {"channels": (3,)}], ids=str)
def test_graphs_and_their_count_of_inliers(method, kind):
    src, dst, truth = graphs(**kind)
    result = zacreg.match_graphs(src, dst, method=method)
    assert f_measure(result.matches, truth) == 1
    assert result.confidence.min() > 0.5


def test_an_unweighted_graph_with_no_outliers():
    upper = np.triu(np.random.default_rng(2).random((40, 40)) < 0.15, 1)
    edges = upper | upper.T
    rows, columns = zacreg.match_graphs(edges, edges[::-1, ::-1], k=40).matches.T
    assert np.array_equal(edges[np.ix_(rows, rows)], edges[::-1, ::-1][np.ix_(columns, columns)])


@EVERY_METHOD
def test_sparse_input_gives_what_dense_does(method):
    src, dst, truth = graphs()
    cost = np.random.default_rng(3).random((30, 30))
    cost[*truth.T] -= 0.3
    found = [
        zacreg.match_graphs(
            form(src), form(dst), form(cost), k=25, method=method, src_weights=form(src > 0)
        )
        for form in (np.asarray, sparse.csr_array, sparse.coo_matrix)
    ]
    assert f_measure(found[0].matches, truth) == 1
    assert all(np.array_equal(found[0].soft, other.soft) for other in found[1:])


@EVERY_METHOD
def test_weights_choose_between_edges_and_node_costs(method):
    edges = np.random.default_rng(4).random((6, 6))
    for weight, expected in ((0, range(5, -1, -1)), (100, range(6))):
        weights = dict.fromkeys(("src_weights", "dst_weights"), np.full((6, 6), weight))
        result = zacreg.match_graphs(edges, edges, -np.eye(6)[::-1], k=6, method=method, **weights)
        assert result.matches[:, 1].tolist() == list(expected)


def test_graphs_that_say_nothing_give_no_confidence():
    assert not zacreg.match_graphs(np.zeros((5, 5)), np.zeros((4, 4))).confidence.any()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"src_edges": np.ones((3, 4))}, r"\(n, n\)"),
        ({"src_edges": []}, r"\(n, n\)"),
        ({"src_edges": sparse.eye(10**6)}, "limit is 50,000"),
        ({"src_edges": np.ones((1001, 1001))}, "so many edges.* limit is 1,000"),
        ({"src_edges": np.ones((3, 3, 2))}, "channels"),
        ({"dst_edges": np.full((3, 3), np.inf)}, "NaN or inf"),
        ({"node_cost": np.ones((3, 2))}, r"node_cost must have shape \(3, 3\)"),
        ({"src_weights": -np.eye(3)}, "negative"),
        ({"k": 4}, "between 1 and 3"),
    ],
)
def test_bad_graphs(change, cause):
    with pytest.raises(InputError, match=cause):
        zacreg.match_graphs(**{"src_edges": np.eye(3), "dst_edges": np.eye(3)} | change)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    src, dst, truth = keypoints()
    np.savetxt("a.csv", src, delimiter=",")
    np.savetxt("b.csv", dst, delimiter=",")
    np.save("a.npy", np.eye(40))
    np.savetxt("b.txt", np.eye(40)[::-1])
    Path("empty.txt").touch()
    return truth


def test_the_command(cli, files):
    arguments = "-k 30 --features a.npy b.txt --out m.csv"
    status, out, _ = cli("match", "a.csv", "b.csv", *arguments.split())
    table = np.loadtxt("m.csv", delimiter=",", skiprows=1)
    assert status == 0
    assert out.startswith("30 matches between 40 and 40 points")
    assert f_measure(table[:, :2], files) == 1
    document = json.loads(cli("match", "a.csv", "b.csv", "--json")[1])
    assert f_measure(document["pairs"], files) > 0.9
    assert document["matches"] == len(document["confidence"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--out a.csv", "is an input"),
        ("-k 99", "cannot match a.csv"),
        ("--features a.npy none.txt", "descriptors from none.txt"),
        ("--features a.npy empty.txt", "descriptors from empty.txt"),
    ],
)
def test_the_commands_bad_input(cli, files, arguments, cause):
    status, out, err = cli("match", "a.csv", "b.csv", *arguments.split())
    assert (status, out) == (2, "")
    assert cause in err
