"""The default keypoint matcher: several starts, a choice by evidence, and ZAC on the result."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.memo import Memo
from zacreg.matching.assignment import k_assignment
from zacreg.matching.dense import DenseObjective, strongest
from zacreg.matching.geometry import Geometry, Prediction
from zacreg.matching.graph import direction_graph, point_graph, squared_distances
from zacreg.matching.growth import grow
from zacreg.matching.starts import propose_starts
from zacreg.spatial.shape_context import shape_context_cost
from zacreg.transforms.linear import fit_affine

_STARTS, _SURVIVORS, _FINALISTS = 100, 30, 3
_TRIAL_SIZE, _GROWN_SIZE = 10, 60
_ALIKE_DESCRIPTORS = 30
_PARENTS, _CHILDREN = 4, 10
_SAME_SHARE = 0.8  # Matchings that share this many of their pairs are one.
_SETTLING_ROUNDS = 4
_FEWEST_FOR_A_MAP = 6
_FEW = 80  # Points. In fewer, no part is large enough to convince alone.
_WHOLE_GRAPH_POINTS = 150
_EDGE_WIDTH = 0.5
_ROUGH = 1e-3  # The relative gain at which Frank-Wolfe ends, for a start.
_AGREEING = 5  # Starts that end at the best matching, after which no more are tried.

# Evidence and gains, in nats.
_BEYOND_DOUBT, _AMPLE = 3.0, 200.0  # For each match looked for, or in all.
_CONFIRMED = 20.0  # For a matching that descriptors proposed.
_TRUST_IN_K = 10.0  # A caller's k may be the number of inliers, or only the number wanted.
_LOST = -5.0  # A match below these odds is there only to make up k.
_EDGE_GAIN = 2.0  # What one unit of ZAC's edge terms is worth.


@dataclass(frozen=True)
class Candidate:
    pairs: Ints
    prediction: Prediction
    evidence: float


def match_keypoints(
    src: Floats,
    dst: Floats,
    cost: Floats | None,
    k: int | None,
    guesses: Iterable[Ints],
    *,
    seed: int,
    regularised: bool = False,
) -> tuple[Ints, Floats, Floats]:
    """Return the (k, 2) pairs, their (k,) confidence and the (m, n) soft matrix.

    ``cost`` compares the descriptors. ``guesses`` are more starts, drawn only while in doubt.
    """
    affinity = np.zeros((len(src), len(dst))) if cost is None else _affinities(cost)
    geometry = Geometry(src, dst, affinity)
    # A few matches cannot tell maps apart, so a small k takes the best few of a free search.
    searched = k if k and k >= max(_FEWEST_FOR_A_MAP, min(affinity.shape) / 4) else None
    best = _Search(geometry, searched, seed).run(guesses)
    count = k or len(best.pairs)
    odds = best.prediction.gains + geometry.odds[len(best.pairs)]
    # The edges of src are measured again, between the places that the matches predict.
    graphs = point_graph(best.prediction.places, _EDGE_WIDTH), point_graph(dst, _EDGE_WIDTH)
    objective = DenseObjective(-odds / _EDGE_GAIN, *graphs)
    soft = objective.minimise(objective.assign(-odds, count), count, regularised=regularised)
    pairs = strongest(soft, objective.cost, count)
    return pairs, _marginals(odds)[pairs[:, 0], pairs[:, 1]], soft


class _Search:
    """Cheap starts come first, and the search ends when a matching is beyond doubt."""

    def __init__(self, geometry: Geometry, k: int | None, seed: int) -> None:
        self._geometry, self._k, self._seed = geometry, k, seed
        self._src, self._dst = geometry.src.points, geometry.dst.points
        self._most = min(len(self._src), len(self._dst))
        self._expected = k or self._most * 2 // 3
        self._found: list[Candidate] = []
        self._ends: list[Ints] = []
        self._predictions = Memo()

    def run(self, guesses: Iterable[Ints]) -> Candidate:
        self._grow_from_descriptors()
        if not self._found or self._found[0].evidence < _CONFIRMED:
            for supple in self._stages(guesses):
                if self._is_sure(self._found[0], supple):
                    break
        self._extend()
        return self._found[0]

    def _extend(self) -> None:
        """Settle the best matching for as long as it grows. A stiff map may convince on a part of
        a bent set, and each round then reaches only a little further."""
        count = 0
        while len(self._found[0].pairs) > count:
            count = len(self._found[0].pairs)
            self._settle(self._found[0].pairs, self._k)

    def _is_sure(self, best: Candidate, supple: bool) -> bool:
        # A part of a bent set fits a stiff map exactly, and says nothing of the rest.
        if not supple and len(best.pairs) < self._expected and self._most > _FEW:
            return False
        if best.evidence > min(_BEYOND_DOUBT * (self._k or self._most), _AMPLE):
            return True
        partners = np.full(len(self._src), -1)
        partners[best.pairs[:, 0]] = best.pairs[:, 1]
        shared = (np.count_nonzero(partners[end[:, 0]] == end[:, 1]) for end in self._ends)
        return sum(count == len(best.pairs) for count in shared) >= _AGREEING

    def _predicted(self, pairs: Ints) -> Prediction:
        return self._predictions.get(pairs.tobytes(), lambda: self._geometry.predict(pairs))

    def _stages(self, guesses: Iterable[Ints]) -> Iterator[bool]:
        """Try each kind of start, and yield after it whether a supple map has been tried yet."""
        self._grow_from_neighbourhoods(supple=False)
        self._settle(k_assignment(squared_distances(self._src, self._dst), self._most), None)
        yield False
        for pairs in guesses:
            for k in dict.fromkeys((None, self._k)):
                self._settle(pairs, k)
            yield False
        self._grow_from_neighbourhoods(supple=True)
        yield True
        self._match_whole(self._src)
        yield True
        self._match_whole(self._found[0].prediction.places)
        yield True
        self._regrow()

    def _grow_from_descriptors(self) -> None:
        """Among the points with the most alike descriptors, neighbours are mostly inliers."""
        affinity = self._geometry.affinity
        if affinity.any():
            rows, columns = k_assignment(-affinity, min(self._most, _ALIKE_DESCRIPTORS)).T
            if all(np.ptp(x, axis=0).any() for x in (self._src[rows], self._dst[columns])):
                among = Geometry(self._src[rows], self._dst[columns], affinity[rows][:, columns])
                pairs, linear = propose_starts(among, _SURVIVORS, self._seed, supple=False)
                pairs = np.column_stack([rows[pairs[:, 0]], columns[pairs[:, 1]]])
                self._grow(pairs, linear, supple=False)

    def _grow_from_neighbourhoods(self, supple: bool) -> None:
        pairs, linear = propose_starts(self._geometry, _STARTS, self._seed, supple)
        size = min(_TRIAL_SIZE, self._expected)
        best = np.argsort(-grow(self._geometry, pairs, linear, size, supple)[0])[:_SURVIVORS]
        self._grow(pairs[best], linear[best], supple)

    def _regrow(self) -> None:
        """Grow again from single pairs of the best matchings, each under its parent's map."""
        pairs, linear = [], []
        for parent in self._found[:_PARENTS]:
            rows, columns = parent.pairs.T
            pairs.append(parent.pairs[:: 1 + len(rows) // _CHILDREN])
            fitted = fit_affine(self._src[rows], self._dst[columns])
            linear += len(pairs[-1]) * [fitted.matrix[:-1, :-1]]
        self._grow(np.vstack(pairs), np.array(linear), supple=True)

    def _grow(self, pairs: Ints, linear: Floats, supple: bool) -> None:
        """Settle the best distinct matchings that grow. A stiff one finds its own count."""
        size = min(self._expected if supple else self._most, _GROWN_SIZE)
        evidence, partners = grow(self._geometry, pairs, linear, size, supple)
        partners = partners[np.argsort(-evidence)]
        for _ in range(_FINALISTS if supple else 1):
            if len(partners):
                rows = np.flatnonzero(partners[0] >= 0)
                columns = partners[0, rows]
                self._settle(np.column_stack([rows, columns]), self._k if supple else None)
                partners = partners[(partners[:, rows] == columns).mean(1) < _SAME_SHARE]

    def _match_whole(self, src: Floats) -> None:
        """ZAC from the uniform P, on short edges with their directions."""
        rng = np.random.default_rng(self._seed)
        rows, columns = (rng.permutation(len(x))[:_WHOLE_GRAPH_POINTS] for x in (src, self._dst))
        sets = src[rows], self._dst[columns]
        count = max(1, self._expected * min(len(rows), len(columns)) // self._most)
        graphs = [direction_graph(x, _EDGE_WIDTH) for x in sets]
        objective = DenseObjective(shape_context_cost(*sets), *graphs)
        soft = objective.minimise(objective.uniform(count), count, tolerance=_ROUGH)
        pairs = strongest(soft, objective.cost, count)
        self._settle(np.column_stack([rows[pairs[:, 0]], columns[pairs[:, 1]]]), self._k)

    def _settle(self, pairs: Ints, k: int | None) -> None:
        """Alternate between the map and the matches while the evidence rises."""
        geometry = self._geometry
        prediction, steps = self._predicted(pairs), list[Candidate]()
        lost = _LOST - geometry.odds[k or 0]
        for _ in range(_SETTLING_ROUNDS):
            excess = prediction.gains - (lost if k else -geometry.odds[len(pairs)])
            pairs = k_assignment(-np.maximum(excess, 0), k)
            pairs = pairs[excess[pairs[:, 0], pairs[:, 1]] > 0]
            if not len(pairs):
                pairs = k_assignment(-excess, 1)
            prediction = self._predicted(pairs)
            evidence = prediction.evidence + geometry.odds[: k or len(pairs)].sum()
            if k:
                evidence += _TRUST_IN_K + lost * (k - len(pairs))
            if steps and evidence <= steps[-1].evidence:
                break
            steps.append(Candidate(pairs, prediction, evidence))
        self._ends.append(steps[-1].pairs)
        ranked = sorted([*self._found, steps[-1]], key=lambda found: -found.evidence)
        distinct: dict[bytes, Candidate] = {}
        for found in ranked:
            distinct.setdefault(found.pairs.tobytes(), found)
        self._found = list(distinct.values())[:_PARENTS]


def _affinities(cost: Floats) -> Floats:
    """The log of how far a pair's descriptors outdo the rest of its row and column.

    It is never far below zero, because the descriptors of a true pair can be unlike.
    """
    weights = np.exp(np.maximum(2.5 * (cost.min() - cost) / (cost.std() or 1), -200))
    return np.log(0.1 + 0.9 * weights / np.sqrt(weights.mean(1, keepdims=True) * weights.mean(0)))


def _marginals(odds: Floats) -> Floats:
    """Each pair's probability under the one-to-one constraint, by belief propagation."""
    ratios = np.exp(np.clip(odds, -60, 30))
    to_rows = ratios
    for _ in range(10):
        to_columns = ratios / (1 + to_rows.sum(1, keepdims=True) - to_rows)
        to_rows = ratios / (1 + to_columns.sum(0) - to_columns)
    return to_rows / (1 + to_rows.sum(1, keepdims=True))
