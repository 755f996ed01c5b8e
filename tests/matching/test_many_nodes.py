"""``match`` and ``match_graphs`` on hundreds of nodes, and past what dense matrices hold."""

import numpy as np
import pytest
from scipy import sparse

import zacreg


def test_a_part_that_fits_a_stiff_map_does_not_end_the_search():
    rng = np.random.default_rng(1)
    src, order = rng.random((375, 2)), rng.permutation(375)
    matches = zacreg.match(src, (src + 0.05 * np.sin(6 * src[:, ::-1] + 1))[order]).matches
    assert np.count_nonzero(order[matches[:, 1]] == matches[:, 0]) > 365


@pytest.mark.parametrize(("described", "k"), [(True, None), (False, None), (True, 700)])
def test_many_keypoints(described, k):
    rng = np.random.default_rng(0)
    src, order, own = rng.random((1200, 3)), rng.permutation(1200), rng.normal(size=(1200, 16))
    dst = rng.normal(src + 0.03 * described * np.sin(4 * src[:, ::-1]), 0.001)
    dst[900:] = rng.random((300, 3))
    features = (own, rng.normal(own, 1)[order]) if described else ()
    result = zacreg.match(src, 7 * dst[order][:, [1, 2, 0]], k, "zac", *features)
    rows, columns = result.matches.T
    assert (
        len(set(rows))
        == len(set(columns))
        == len(rows)
        == pytest.approx(k or 900, abs=10 * (not k))
    )
    assert np.mean(order[columns] == rows) > 0.99 and np.median(result.confidence) > 0.9
    assert sparse.issparse(result.soft) and result.soft[rows, columns].all()


@pytest.mark.parametrize("weighted", [True, False])
def test_a_large_sparse_graph(weighted):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.2, 1, 6000) if weighted else np.ones(6000)
    graph = sparse.csr_array((weights, tuple(rng.integers(1200, size=(2, 6000)))), (1200, 1200))
    kept = rng.permutation(1200)[:1100]
    part = graph[kept][:, kept]
    part.data += weighted * rng.normal(0, 0.02, part.nnz)
    rows, columns = zacreg.match_graphs(graph, part).matches.T
    assert len(rows) > 1080 and np.mean(kept[columns] == rows) > 0.99


def test_k_is_obeyed_on_large_graphs_with_no_edges():
    empty = sparse.csr_array((1100, 1100))
    result = zacreg.match_graphs(empty, empty, k=5)
    assert len(result.matches) == 5 and not result.confidence.any()
