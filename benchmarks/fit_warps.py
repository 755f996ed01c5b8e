"""Fit and test the weights of the warps' account: python benchmarks/fit_warps.py FOLDER.

Every pair of bends.py is searched, and the warps in its pool are labelled by the published truth.
The weights maximise the likelihood that a right warp is picked, or none where none is right, and
are printed for zacreg/verify/weights.py. Then each source's pools are judged by weights that were
fitted without it. The pools themselves were searched under the shipped weights.
"""

import argparse
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np
from bends import sources
from scipy.optimize import minimize
from scipy.special import logsumexp

import zacreg
from zacreg.search.warps import APART, WarpSearch
from zacreg.verify import weights
from zacreg.verify.evidence import LEAST_CHANCE
from zacreg.verify.verdict import NEEDED
from zacreg.verify.warps import USUAL_WRONG, WIDEST_LEAD

COSTS = "BEND", "STRETCH", "PART"
NAMES = [*weights.WARP_TERMS, *COSTS, "WARP_CHANCE", "WARP_RUNNERS_UP"]
START = [-10, 3, 30, 1, -1, -3, -0.3, 0.3, 0.3, 0.1, 30, 0.7]  # Their orders of magnitude.
BOUNDS = [(0, 90) if x > 0 else (-90, 0) for x in START[:-3]] + [(0.04, 1), (0, 60), (0, 0.85)]
BOUNDS[4] = -90, -1.5  # scale="auto" promises to prefer a scale of 1, whatever these pairs say.
KEPT, RIDGE, MISLABELLED = 24, 0.05, 0.02


@dataclass
class Snapshot:
    """The best warps of a pool. Errors are in tolerances."""

    terms: np.ndarray
    costs: np.ndarray
    """What ``COSTS`` multiply."""
    errors: np.ndarray
    apart: np.ndarray


def snapshot(case):
    shots, findings = [], WarpSearch.findings

    def at_the_end(search, fit):
        found = [x for x in search.pool.hypotheses if x.origin != "unmoved"]
        found = list(dict.fromkeys(search.pool.leaders[:4] + found))[:KEPT]
        rows = slice(None, None, 1 + len(case.probe) // 1000)
        warps = [fit.transform] + [x.transform for x in found[1:]]
        moved = [
            x.reading.in_callers_frames(warp)(case.src[case.probe[rows]])
            for x, warp in zip(found, warps, strict=True)
        ]
        errors = np.full(len(found), np.inf)
        if len(case.probe):
            errors = np.linalg.norm(moved - case.truth[rows], axis=2).mean(axis=1)
        lefts, places = [x.account.misfit for x in found], search.places(found)
        costs = [
            (x.bend * (not x.is_surface), x.stretch * x.is_surface, -np.log(x.part)) for x in lefts
        ]
        gaps = np.sqrt(np.square(places[:, None] - places).sum(axis=3).mean(axis=2))
        terms = np.array([x.account.terms for x in found])
        shots.append(
            Snapshot(terms, np.array(costs), errors / case.unit / case.tolerance, gaps > APART)
        )
        return findings(search, fit)

    with patch.object(WarpSearch, "findings", at_the_end):
        zacreg.register(*case.given(), "nonrigid", threads=1)
    return shots[0]


class Pools:
    """Snapshots side by side. ``judged`` mirrors ``Account.score`` and ``warp_chance``."""

    def __init__(self, shots):
        def stacked(name, axes=1):
            arrays = [getattr(shot, name) for shot in shots]
            pads = ([(0, KEPT - len(x))] * axes + [(0, 0)] * (x.ndim - axes) for x in arrays)
            return np.array([np.pad(x, pad) for x, pad in zip(arrays, pads, strict=True)])

        self.terms, self.costs, self.errors = map(stacked, ("terms", "costs", "errors"))
        self.apart, self.rows = stacked("apart", 2), np.arange(len(shots))
        self.present = np.array([np.arange(KEPT) < len(shot.errors) for shot in shots])
        shipped = [getattr(weights, name) for name in COSTS]
        self.unexplained = np.exp(self.terms[:, :, 0]) - self.costs @ shipped

    def judged(self, numbers):
        """The scores, the best rival's, and that of chance."""
        own, costs, (level, follows) = np.split(numbers, [7, 10])
        scores = (
            own[0] * np.log(self.unexplained + self.costs @ costs) + self.terms[:, :, 1:] @ own[1:]
        )
        scores = np.where(self.present, scores, -1e3)
        rivals = np.where(self.apart[self.rows, scores.argmax(axis=1)], scores, -1e3)
        first = rivals.max(axis=1)
        second = np.where(self.apart[self.rows, rivals.argmax(axis=1)], rivals, -1e3).max(axis=1)
        second = np.where(second > -1e3, np.maximum(second, first - WIDEST_LEAD), first)
        wrong = np.where(first > -1e3, (first + second) / 2, USUAL_WRONG)
        return scores, first, np.logaddexp(level + follows * (wrong - level), LEAST_CHANCE)


def fitted(shots_by_source):
    pools = Pools([shot for own in shots_by_source for shot in own])
    say = np.concatenate([np.full(len(own), len(own) ** -0.5) for own in shots_by_source])
    errors, solvable = pools.errors, (pools.present & (pools.errors < 1)).any(axis=1)

    def loss(numbers):
        scores, _, chance = pools.judged(numbers)
        # Many starts end at one warp, so each class counts by its best.
        right, near, wrong = (
            logsumexp(2 * np.where(among, scores, -1e3), axis=1) / 2
            for among in (errors < 1, (errors >= 1) & (errors <= 3), errors > 3)
        )
        total = logsumexp([right, near, wrong, chance], axis=0)
        picked = np.exp(right - total) + np.exp(near - total) * np.where(solvable, 0.2, 1)
        picked += np.exp(chance - total) * ~solvable
        return RIDGE * np.square(numbers[:7] / START[:7]).sum() - say @ np.log(picked + MISLABELLED)

    # The loss has kinks where the best warp changes, so slopes are taken over wide steps.
    units, found = np.abs(START), np.sign(START)
    for step in (0.03, 0.003):
        bounds, options = BOUNDS / units[:, None], {"eps": step}
        found = minimize(lambda x: loss(x * units), found, bounds=bounds, options=options).x
    return found * units


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, default=10, help="of each source")
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--cache", type=Path, help="a file that keeps the searches' pools")
    args = parser.parse_args()
    if args.cache and args.cache.exists():
        shots = pickle.loads(args.cache.read_bytes())
    else:
        cases = sources(np.random.default_rng(args.seed), args.folder, args.pairs)
        with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
            runs = {name: pool.map(snapshot, own) for name, own in cases.items()}
            shots = {name: list(run) for name, run in runs.items()}
    if args.cache:
        args.cache.write_bytes(pickle.dumps(shots))
    for name, value in zip(NAMES, fitted(list(shots.values())), strict=True):
        print(f"{name}: {value:.2f}")
    print("\n| Source left out | Pairs | Related | Solved | Solved and trusted | Misled |")
    print("|---" * 6 + "|")
    total = 0
    for name, own in shots.items():
        pools = Pools(own)
        scores, rival, chance = pools.judged(fitted([shots[x] for x in shots if x != name]))
        errors = pools.errors[pools.rows, scores.argmax(axis=1)]
        trusted = scores.max(axis=1) - np.logaddexp(rival, chance) >= NEEDED
        counts = errors > -1, np.isfinite(errors), errors < 1, trusted & (errors < 1)
        total += (row := np.sum([*counts, trusted & (errors > 3)], axis=1))
        print(f"| {name} |", " | ".join(map(str, row)), "|")
    print("| All |", " | ".join(map(str, total)), "|")


if __name__ == "__main__":
    main()
