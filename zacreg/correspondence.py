"""Correspondence without a transform: between keypoints, and between attributed graphs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from zacreg.core import serial_blas
from zacreg.core.arrays import Floats, Ints, Mask, as_numbers, normalised, spread
from zacreg.errors import InputError
from zacreg.fitting import fit
from zacreg.inputs import as_point_sets
from zacreg.matching.dense import DenseObjective, strongest
from zacreg.matching.general import match_attributed
from zacreg.matching.graph import Graph, nearest_rows, point_subgraphs, squared_distances
from zacreg.matching.keypoints import match_keypoints
from zacreg.matching.removal import solve_with_removal
from zacreg.matching.sparse_graphs import match_sparse
from zacreg.options import check_choice, check_count, count_of_matches
from zacreg.pointset import SIZES
from zacreg.refine.keypoints import Matched, matched
from zacreg.registrar import register
from zacreg.spatial.shape_context import shape_context_cost

__all__ = ["Matching", "match", "match_graphs"]

MatchingMethod = Literal["zac", "zacr", "paper"]
METHODS = get_args(MatchingMethod)
_MOST_DENSE, _MOST_NODES = 1000, 50_000  # Past the first, P is a list of candidates.
_MOST_WITNESSES = 3e7  # Σ degree² of a large graph: what a round of its matching holds.
_MOST_PROPOSED = 10_000
_BEYOND_DOUBT = 2.0  # Nats for each point.
_REGISTERED_ABOVE = 80
_FEATURE_WEIGHT = 10.0  # The paper's λ1 for given descriptors; for shape contexts it is 1.


@dataclass(frozen=True, eq=False, repr=False)
class Matching:
    """One-to-one correspondences. Rows are the caller's."""

    matches: Ints
    """(k, 2) rows of ``src`` and ``dst``."""
    confidence: Floats
    """From 0 to 1, for each match."""
    soft: Floats
    """The (m, n) matrix P that ZAC ended on. The rows and columns of outliers are near zero.

    Past 1,000 rows a side it is a SciPy sparse array, with 1 for each match.
    """
    src_inliers: Mask
    dst_inliers: Mask

    def __repr__(self) -> str:
        m, n = self.soft.shape
        return (
            f"Matching({len(self.matches)} matches between {m} and {n}, "
            f"mean confidence={self.confidence.mean():.2f})"
        )


def match(
    src: Any,
    dst: Any,
    k: float | None = None,
    method: MatchingMethod = "zac",
    src_features: Any = None,
    dst_features: Any = None,
    *,
    seed: int = 0,
) -> Matching:
    """Match two sets of up to 50,000 keypoints, in 2-D or 3-D, with outliers in both.

    ``k`` is a count of matches or a share of the smaller set; unset, it is estimated. ``method``
    is "zac", "zacr" or "paper". Features hold one descriptor a row, and are compared by distance.

    >>> points = np.random.default_rng(0).random((20, 2))
    >>> match(points, 3 * points[::-1]).matches[:3].tolist()
    [[0, 19], [1, 18], [2, 17]]
    """
    check_choice("method", method, METHODS)
    check_count("seed", seed, least=0)
    (src, src_kept), (dst, dst_kept) = _keypoints(src, "src"), _keypoints(dst, "dst")
    if src.shape[1] != dst.shape[1]:
        raise InputError(f"src is {src.shape[1]}-D and dst is {dst.shape[1]}-D: they must agree")
    count = count_of_matches(k, min(len(src), len(dst)))

    def objective_among(rows: Ints, columns: Ints) -> DenseObjective:
        if cost is None:
            unary = shape_context_cost(src[rows], dst[columns])
        else:
            unary = _FEATURE_WEIGHT * cost[np.ix_(rows, columns)]
        return DenseObjective(unary, graphs[0](rows), graphs[1](columns))

    features = _descriptors(src_features, dst_features, src_kept, dst_kept)
    if max(len(src), len(dst)) > _MOST_DENSE:
        _check_dense(method == "paper", 'method="paper"')
        with serial_blas():
            many = _match_many(src, dst, features, count, method == "zacr", seed)
        return _matching(many.pairs, many.confidence, None, src_kept, dst_kept)
    cost = None if features is None else np.sqrt(squared_distances(*features))
    cost = None if cost is None else cost / (cost.max() or 1)
    guesses = _registrations(src, dst, seed)
    with serial_blas():
        if method == "paper":
            count = count or len(match_keypoints(src, dst, cost, None, guesses, seed=seed)[0])
            graphs = point_subgraphs(src), point_subgraphs(dst)
            found = _as_published(objective_among, (len(src), len(dst)), count)
        else:
            found = match_keypoints(
                src, dst, cost, count, guesses, seed=seed, regularised=method == "zacr"
            )
    return _matching(*found, src_kept, dst_kept)


def match_graphs(
    src_edges: Any,
    dst_edges: Any,
    node_cost: Any = None,
    *,
    k: float | None = None,
    method: MatchingMethod = "zac",
    src_weights: Any = None,
    dst_weights: Any = None,
) -> Matching:
    """Match two attributed graphs, directed or not, dense or SciPy sparse.

    They may have 1,000 nodes or, if they have few edges, one channel and no weights, 50,000.

    In the paper's terms the edges are A and B, (n, n) or (n, n, channels); ``node_cost`` is
    (λ1/λ2)·D, (m, n); and the weights are E and E', 1 everywhere by default.

    >>> path = np.diag([1.0, 2.0, 3.0], 1)
    >>> match_graphs(path, path[::-1, ::-1], k=4).matches.tolist()
    [[0, 3], [1, 2], [2, 1], [3, 0]]
    """
    check_choice("method", method, METHODS)
    sizes = _nodes(src_edges, "src_edges"), _nodes(dst_edges, "dst_edges")
    if max(sizes) > _MOST_DENSE:
        _check_dense(method != "zac", f'method="{method}"')
        _check_dense(src_weights is not None or dst_weights is not None, "a graph with weights")
        edges = _sparse(src_edges, "src_edges"), _sparse(dst_edges, "dst_edges")
        costs = None if node_cost is None else _matrix(node_cost, "node_cost", sizes)
        with serial_blas():
            chosen = match_sparse(*edges, costs, count_of_matches(k, min(sizes)))
        return _matching(*chosen, None, np.ones(sizes[0], bool), np.ones(sizes[1], bool))
    src, dst = _graph(src_edges, src_weights, "src"), _graph(dst_edges, dst_weights, "dst")
    if len(src.attributes) != len(dst.attributes):
        raise InputError(
            f"src_edges has {len(src.attributes)} channels and dst_edges has "
            f"{len(dst.attributes)}: they must agree"
        )
    shape = len(src), len(dst)
    cost = np.zeros(shape) if node_cost is None else _matrix(node_cost, "node_cost", shape)
    count = count_of_matches(k, min(shape))

    def objective_among(rows: Ints, columns: Ints) -> DenseObjective:
        return DenseObjective(cost[np.ix_(rows, columns)], src.among(rows), dst.among(columns))

    with serial_blas():
        if method == "paper":
            count = count or len(match_attributed(cost, src, dst, None)[0])
            found = _as_published(objective_among, shape, count)
        else:
            found = match_attributed(cost, src, dst, count, regularised=method == "zacr")
    return _matching(*found, np.ones(len(src), bool), np.ones(len(dst), bool))


def _registrations(src: Floats, dst: Floats, seed: int) -> Iterator[Ints]:
    """The matches of ``register``, as starts on sets where it is cheaper than the matcher's own."""
    if min(len(src), len(dst)) > _REGISTERED_ABOVE:
        for model in ("rigid", "nonrigid"):
            yield register(src, dst, model, seed=seed).matches


def _match_many(
    src: Floats,
    dst: Floats,
    features: list[Floats] | None,
    k: int | None,
    regularised: bool,
    seed: int,
) -> Matched:
    """The map comes from the pairs that descriptors propose, or else from the points alone."""
    if features:
        rows = spread(len(src), _MOST_PROPOSED)
        alike = dst[nearest_rows(features[0][rows], features[1], 1)[:, 0]]
        with suppress(InputError):  # All may be most like the same few.
            if (found := fit(src[rows], alike, "nonrigid", seed=seed)).trusted:
                return matched(src, dst, found.transform(src), features, k, regularised)
    answers = []
    for model in ("rigid", "nonrigid"):
        places = register(src, dst, model, seed=seed).aligned
        answers.append(matched(src, dst, places, features, k, regularised))
        if answers[-1].evidence > _BEYOND_DOUBT * min(len(src), len(dst)):
            break
    return max(answers, key=lambda answer: answer.evidence)


def _as_published(
    objective_among: Callable[[Ints, Ints], DenseObjective], shape: tuple[int, int], k: int
) -> tuple[Ints, Floats, Floats]:
    soft = solve_with_removal(objective_among, shape, k, rounds=3, tolerance=1e-4)
    pairs = strongest(soft, np.zeros(shape), k)
    return pairs, soft[pairs[:, 0], pairs[:, 1]], soft


def _matching(
    pairs: Ints, confidence: Floats, soft: Floats | None, src_kept: Mask, dst_kept: Mask
) -> Matching:
    """Put what was found among the kept rows into the caller's rows."""
    rows, columns = np.flatnonzero(src_kept)[pairs[:, 0]], np.flatnonzero(dst_kept)[pairs[:, 1]]
    if soft is None:
        from scipy.sparse import csr_array

        whole = csr_array((np.ones(len(rows)), (rows, columns)), (len(src_kept), len(dst_kept)))
    else:
        whole = np.zeros((len(src_kept), len(dst_kept)))
        whole[np.ix_(src_kept, dst_kept)] = soft
    return Matching(
        matches=np.column_stack([rows, columns]),
        confidence=np.clip(confidence, 0, 1),
        soft=whole,
        src_inliers=np.bincount(rows, minlength=len(src_kept)) > 0,
        dst_inliers=np.bincount(columns, minlength=len(dst_kept)) > 0,
    )


def _check_size(count: int, name: str, cure: str) -> None:
    if count > _MOST_NODES:
        raise InputError(f"{name} has {count:,} rows, and the limit is {_MOST_NODES:,}: {cure}")


def _check_dense(needed: bool, what: str) -> None:
    if needed:
        raise InputError(
            f"{what} needs dense matrices, for which the limit is {_MOST_DENSE:,} rows"
        )


def _keypoints(points: Any, name: str) -> tuple[Floats, Mask]:
    """The finite rows, in their own frame. Repeats stay, since their descriptors may differ."""
    (checked,) = as_point_sets(**{name: points})
    _check_size(len(checked.given), name, "keep the strongest keypoints, or use zacreg.register")
    kept = checked.places >= 0
    return checked.points[checked.places[kept]], kept


def _descriptors(src: Any, dst: Any, src_kept: Mask, dst_kept: Mask) -> list[Floats] | None:
    """Both tables, checked, on the kept rows and at a size that can be squared."""
    if src is None and dst is None:
        return None
    if src is None or dst is None:
        raise InputError("give both src_features and dst_features, or neither")
    tables = []
    for name, features, kept in (("src_features", src, src_kept), ("dst_features", dst, dst_kept)):
        table = as_numbers(features, name)
        if table.ndim not in (1, 2) or len(table) != len(kept) or not table.size:
            raise InputError(
                f"{name} must have one row for each of the {len(kept)} points, "
                f"not shape {table.shape}"
            )
        tables.append(_finite(table.reshape(len(kept), -1)[kept], name))
    if tables[0].shape[1] != tables[1].shape[1]:
        raise InputError(
            f"src_features has {tables[0].shape[1]} columns and dst_features has "
            f"{tables[1].shape[1]}: they must agree"
        )
    return np.split(normalised(np.vstack(tables)), [len(tables[0])])


def _shape(edges: Any, name: str) -> tuple[int, ...]:
    return tuple(edges.shape if hasattr(edges, "shape") else as_numbers(edges, name).shape)


def _nodes(edges: Any, name: str) -> int:
    shape = _shape(edges, name)
    if len(shape) not in (2, 3) or shape[0] != shape[1] or 0 in shape:
        raise InputError(f"{name} must have shape (n, n) or (n, n, channels), not {shape}")
    _check_size(shape[0], name, "match smaller subgraphs")
    return shape[0]


def _sparse(edges: Any, name: str) -> Any:
    from scipy.sparse import csr_array

    _check_dense(len(_shape(edges, name)) == 3, "a graph with channels")
    graph = csr_array(edges if hasattr(edges, "toarray") else as_numbers(edges, name), copy=True)
    graph.sum_duplicates()
    graph.eliminate_zeros()
    graph.data = _matrix(graph.data, name, graph.data.shape)
    degrees = np.diff(graph.indptr), np.bincount(graph.indices)
    crowded = max(np.square(x, dtype=float).sum() for x in degrees) > _MOST_WITNESSES
    _check_dense(crowded, f"{name}, with so many edges at a node,")
    return graph


def _graph(edges: Any, weights: Any, side: str) -> Graph:
    name = f"{side}_edges"
    shape = _shape(edges, name)
    attributes = np.atleast_3d(_matrix(edges, name, shape)).transpose(2, 0, 1).copy()
    if weights is None:
        return Graph(attributes, np.ones(shape[:2]))
    weights = _matrix(weights, f"{side}_weights", shape[:2]).copy()
    if (weights < 0).any():
        raise InputError(f"{side}_weights holds negative numbers: a weight is zero or more")
    return Graph(attributes, weights)


def _matrix(values: Any, name: str, shape: tuple[int, ...]) -> Floats:
    sparse = hasattr(values, "toarray")
    array = values if sparse else as_numbers(values, name)
    if array.shape != tuple(shape):
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    array = _finite(as_numbers(values.toarray(), name) if sparse else array, name)
    if (largest := np.abs(array).max(initial=0)) and not SIZES[0] <= largest <= SIZES[1]:
        raise InputError(
            f"{name} reaches {largest:.3g}, which cannot be computed with: rescale it to between "
            f"{SIZES[0]:g} and {SIZES[1]:g}"
        )
    return array


def _finite(values: Floats, name: str) -> Floats:
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or inf: replace them with numbers")
    return values
