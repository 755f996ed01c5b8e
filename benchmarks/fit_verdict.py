"""Fit and test the verdict's weights: python benchmarks/fit_verdict.py FOLDER [--test].

FOLDER is as in datasets.py. Every pair of sources.py is searched, and the poses in its pool are
labelled by the published truth. The weights maximise the likelihood that a right pose is picked, or
none where none is right, and are printed for zacreg/verify/weights.py.

With --test, they are fitted again without each source in turn, and that source's pairs go through
``zacreg.register`` under those weights. So its shortlists and its stops have not seen it either.
"""

import argparse
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp
from sources import sources

import zacreg
from zacreg.search.poses import PoseSearch
from zacreg.verify import weights
from zacreg.verify.evidence import LEAST_CHANCE, TIE

SCALARS = {"CHANCE": (0, 50), "RUNNERS_UP": (0, 0.6)}
SHIPPED = np.array([*weights.TERMS.values(), *(getattr(weights, name) for name in SCALARS)])
# Each term keeps the sign that it has by nature.
BOUNDS = [(0, 30) if x > 0 else (-30, 0) for x in weights.TERMS.values()] + [*SCALARS.values()]
MISLABELLED = 0.005  # Published poses are sometimes wrong, and some rooms repeat.
RIDGE = 0.02
LEADERS = 10
EARLY = (1, 3)  # A search may stop after any turn, so its pool is also looked at after so many.
BINS = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1)


@dataclass
class Snapshot:
    """The distinct poses of a pool. Errors are in tolerances."""

    terms: np.ndarray
    errors: np.ndarray
    pushed: np.ndarray
    """The terms of the poses that stand in for runners-up, where there are none."""


def snapshot(search, case):
    leaders = search.pool.leaders[:LEADERS]
    errors = [case.error(x.reading.in_callers_frames(x.transform)(case.src)) for x in leaders]
    pushed = search.pushed(leaders[0]) if len(leaders) == 1 else None
    terms, stand_ins = ([x.evidence.terms[0] for x in poses] for poses in (leaders, pushed or []))
    return Snapshot(np.array(terms), np.array(errors) / case.tolerance, np.array(stand_ins))


def registered(case):
    return zacreg.register(*case.given(), case.model, init=case.init, threads=1)


def snapshots(case):
    shots, turns, is_settled, findings = [], [], PoseSearch.is_settled, PoseSearch.findings

    def after_turn(search, sure, likely_tried):
        turns.append(is_settled(search, sure, likely_tried=likely_tried))
        if len(turns) in EARLY and search.pool.leaders and not turns[-1] and case.init is None:
            shots.append(snapshot(search, case))
        return turns[-1]

    def at_the_end(search, fit):
        shots.append(snapshot(search, case))
        # What the last fit has made right was right enough.
        if (
            case.error(
                search.pool.leaders[0].reading.fitted.in_callers_frames(fit.transform)(case.src)
            )
            < case.tolerance
        ):
            shots[-1].errors[0] = 0
        return findings(search, fit)

    with patch.multiple(PoseSearch, is_settled=after_turn, findings=at_the_end):
        registered(case)
    return shots


def fitted(shots_by_source):
    """The terms' weights, then ``SCALARS``. This mirrors ``evidence.chance`` and ``as_rival``."""
    shots = [shot for own in shots_by_source for shot in own]
    say = np.concatenate([np.full(len(own), len(own) ** -0.5) for own in shots_by_source if own])
    count = len(weights.TERMS)
    terms, pushed = np.zeros((len(shots), LEADERS, count)), np.zeros((len(shots), count))
    errors = np.full((len(shots), LEADERS), np.nan)
    for row, shot in enumerate(shots):
        terms[row, : len(shot.errors)], errors[row, : len(shot.errors)] = shot.terms, shot.errors
        pushed[row] = shot.pushed.mean(axis=0) if len(shot.pushed) else 0
    present, right = ~np.isnan(errors), errors < 1.5
    say *= right.any(axis=1) | ~(errors < 3).any(axis=1)  # A near miss is neither.
    say *= len(say) / say.sum()
    wanted = np.c_[right, ~right.any(axis=1)]
    runners_up = np.minimum(present.sum(axis=1) - 1, 3)

    def loss(numbers):
        own, (level, share) = numbers[:count], numbers[count:]
        scores = np.where(present, terms @ own, -1e3)
        ranked = -np.sort(-scores, axis=1)
        wrong = (ranked[:, 1:4] * (ranked[:, 1:4] > -1e3)).sum(axis=1) / np.maximum(runners_up, 1)
        wrong = np.where(runners_up, wrong, np.where(pushed.any(axis=1), pushed @ own, level))
        chance = np.logaddexp(level + share * (wrong - level), LEAST_CHANCE)
        convincing = (1 + np.tanh((scores - level) / TIE / 2)) / 2
        logits = np.c_[scores + convincing * TIE * np.tanh((ranked[:, :1] - scores) / TIE), chance]
        picked = np.exp(logsumexp(logits, axis=1, b=wanted) - logsumexp(logits, axis=1))
        return RIDGE * own @ own - say @ np.log(picked + MISLABELLED)

    start = np.r_[3 * np.sign(SHIPPED[:count]), 15, 0.3]  # It owes nothing to the shipped ones.
    return minimize(loss, start, method="L-BFGS-B", bounds=BOUNDS).x


def outcome(numbers, case):
    """The confidence, the error in tolerances, and whether the status is "unrelated"."""
    terms = dict(zip(weights.TERMS, numbers, strict=False))
    scalars = dict(zip(SCALARS, numbers[len(terms) :], strict=True))
    with patch.multiple(weights, TERMS=terms, **scalars):
        result = registered(case)
    return (
        result.confidence,
        case.error(result.aligned) / case.tolerance,
        result.status == "unrelated",
    )


def report(cases, shots, pool):
    print(
        "| Source left out | Pairs | Related | Solved | Solved and trusted | Misled",
        '| Solved but "unrelated" |',
    )
    print("|---" * 7 + "|")
    runs = {
        name: pool.map(partial(outcome, fitted([shots[x] for x in shots if x != name])), own)
        for name, own in cases.items()
    }
    outcomes = {name: list(run) for name, run in runs.items()}
    outcomes["All"] = [row for rows in outcomes.values() for row in rows]
    for name, rows in outcomes.items():
        confidence, errors, unrelated = np.transpose(rows)
        trusted, solved = confidence >= 0.75, errors < 1
        counts = (
            np.isfinite(errors),
            solved,
            trusted & solved,
            trusted & (errors > 3),
            solved & (unrelated > 0),
        )
        print(f"| {name} | {len(rows)} |", " | ".join(str(x.sum()) for x in counts), "|")
    print("\n| Confidence | Answers | Mean confidence | Within one tolerance | Within three |")
    print("|---" * 5 + "|")
    for index, (low, high) in enumerate(pairwise(BINS)):
        among = np.digitize(confidence, BINS[1:-1]) == index
        shares = (f"{x[among].mean():.2f}" for x in (confidence, errors < 1, errors < 3))
        print(f"| {low} to {high} | {among.sum()} |", " | ".join(shares), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--test", action="store_true", help="leave out each source in turn")
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--cache", type=Path, help="a file that keeps the searches' pools")
    args = parser.parse_args()
    cases = sources(np.random.default_rng(args.seed), args.folder)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        if args.cache and args.cache.exists():
            shots = pickle.loads(args.cache.read_bytes())
        else:
            runs = {name: pool.map(snapshots, own) for name, own in cases.items()}
            shots = {name: [shot for some in run for shot in some] for name, run in runs.items()}
        if args.cache:
            args.cache.write_bytes(pickle.dumps(shots))
        for name, value in zip(
            [*weights.TERMS, *SCALARS], fitted(list(shots.values())), strict=True
        ):
            print(f"{name}: {value:.2f}")
        if args.test:
            report(cases, shots, pool)


if __name__ == "__main__":
    main()
