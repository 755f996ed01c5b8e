"""Many keypoints, from a rough map: sparse ZAC among near neighbours and a warp, in turn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints, ranked, spread
from zacreg.matching.sparse_marginals import marginals
from zacreg.models.model import Model
from zacreg.models.residuals import inlier_scale
from zacreg.problem.pair_fits import USUAL_WIDTH, PairFitter
from zacreg.problem.pairs import Pairs
from zacreg.refine.alternation import completed, sparse_zac
from zacreg.spatial.kdtree import KDTree

_ROUNDS, _STILL = 12, 0.02  # A relative gain in evidence that ends them.
_CANDIDATES, _NEIGHBOURS = 3, 8
_LEAST_SIGMA = 0.01  # In spacings: the warp is no more exact.
_HOPELESS = 4.0  # Nats against a candidate.
_TAIL = 6.0  # Degrees of freedom of the Student's t that a miss follows.


@dataclass(frozen=True)
class Matched:
    pairs: Ints
    confidence: Floats
    evidence: float


def matched(
    src: Floats,
    dst: Floats,
    places: Floats,
    features: list[Floats] | None,
    k: int | None,
    regularised: bool,
) -> Matched:
    """From (m, d) and (n, d) points, and the (m, d) ``places`` where a rough map puts ``src``."""
    tree, dim = KDTree(dst), src.shape[1]
    reach = np.sqrt(tree.neighbours(_NEIGHBOURS)[1][:, -1])
    reach = np.sqrt(np.maximum(reach, 1e-3 * reach.mean()) * ranked(reach) + 1e-30)
    spacing = float(ranked(reach)) / _NEIGHBOURS ** (1 / dim)
    model = Model("nonrigid", dim, 1.0, True, False, None, np.empty((2, 0, dim)))
    rows, share, width, evidence = (
        np.arange(len(src)).repeat(_CANDIDATES),
        0.5,
        USUAL_WIDTH,
        -np.inf,
    )
    for _ in range(_ROUNDS):
        near, squares = tree.nearest(places, _CANDIDATES)
        near, squares = near.ravel(), squares.ravel()
        listed, lengths = np.column_stack([rows, near]), np.sqrt(squares[::_CANDIDATES])
        sigma = float(ranked(lengths, 0.2))
        for _ in range(3):
            sigma = max(inlier_scale(lengths, sigma, dim), _LEAST_SIGMA * spacing)
        # The log of a pair's density as partners, over that of dst's points there.
        ball = np.pi if dim == 2 else 4 / 3 * np.pi
        gains = np.log(ball / _NEIGHBOURS) + dim * np.log(reach[near] / sigma / np.sqrt(2 * np.pi))
        gains -= (_TAIL + dim) / 2 * np.log1p(squares / (_TAIL * sigma**2))
        gains += _affinities(features, listed) if features else 0
        cost = np.log((1 - share) / share * max(1 - share * len(src) / len(dst), 0.02)) - gains
        before, mixed = evidence, np.exp(gains).reshape(-1, _CANDIDATES).sum(axis=1)
        evidence = float(np.log(1 - share + share * mixed).sum())
        likely = np.flatnonzero(cost < max(_HOPELESS, ranked(cost, 0.01)))
        pairs = listed[likely[sparse_zac(places, dst, listed[likely], cost[likely], None, False)]]
        pairs = completed(pairs, places, dst, min(dim + 1, len(src), len(dst)))
        if evidence - before < _STILL * abs(evidence):
            break
        share = min(len(pairs) / len(src), 0.98)
        own = Pairs(src[pairs[:, 0]], dst[pairs[:, 1]], pairs, 0.0)
        fit = PairFitter(model, own).bent(np.arange(len(pairs)), width)
        places, width = fit.transform(src), fit.width
    if k or regularised:
        pairs = listed[sparse_zac(places, dst, listed, cost, k, regularised)]
    pairs = completed(pairs, places, dst, k or 1)
    pairs = pairs[np.argsort(pairs[:, 0])]
    chances = marginals(listed, cost)[0].reshape(-1, _CANDIDATES)[pairs[:, 0]]
    is_it = near.reshape(-1, _CANDIDATES)[pairs[:, 0]] == pairs[:, 1:]
    return Matched(pairs, (chances * is_it).sum(axis=1), evidence)


def _affinities(features: list[Floats], listed: Ints) -> Floats:
    """The log of how far each pair's descriptors outdo those of pairs taken from all over."""
    src, dst = features
    own = np.linalg.norm(src[listed[:, 0]] - dst[listed[:, 1]], axis=1)
    drawn = np.column_stack(np.divmod(spread(len(src) * len(dst), 2000), len(dst)))
    chance = np.sort(np.linalg.norm(src[drawn[:, 0]] - dst[drawn[:, 1]], axis=1))
    shares = (np.searchsorted(chance, own, "right") + 1) / (len(chance) + 1)
    return np.log(0.1 + 0.9 * 0.25 * shares**-0.75)  # A density on (0, 1), never far below 1.
