"""Fit the verdict's weights: python benchmarks/fit_verdict.py FOLDER [--views] [--write].

FOLDER is as in datasets.py. Each pair is searched, and the poses found are labelled by the
published truth. The weights maximise the likelihood that a right pose is picked, or none where none
is right. Every figure that is printed comes from weights that never saw that kind of data.
"""

import argparse
import json
import pickle
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from searches import snapshots, suites, viewed_suites

from zacreg.core import serial_blas
from zacreg.verify.hypothesis import NEEDED
from zacreg.verify.odds import WEIGHTS_FILE, Weights, names_of, terms

RIDGE, UNIT_RIDGE = 0.5, 0.15  # On weights in standard deviations of their terms.
UNITS, NETWORKS = 6, 2
MISLABELLED = 0.003  # Published poses are sometimes wrong, and some rooms repeat.
MISSED = 0.08  # How often a search misses a right pose that exists.
BINS = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1)


class Choices:
    """In each snapshot, the right poses should beat the wrong ones, and chance."""

    def __init__(self, shots, company):
        if company == "alone":
            shots = [replace(shot, wrong=shot.wrong[:0]) for shot in shots]
        shots = [shot for shot in shots if terms_of(shot)[0] == company]
        rows = [telling_rows(shot) for shot in shots]
        values = np.vstack([terms_of(x)[1][at] for x, at in zip(shots, rows, strict=True)])
        self.mean = np.r_[0, values.mean(axis=0)[1:]]
        self.spread = np.r_[1, values.std(axis=0)[1:] + 0.01]
        self.values = np.float32((values - self.mean) / self.spread)
        self.right = np.concatenate([x.errors[at] < 1 for x, at in zip(shots, rows, strict=True)])
        self.owner = np.repeat(np.arange(len(shots)), [len(at) for at in rows])
        self.rights = np.bincount(self.owner, self.right, len(shots))
        kinds = [shot.kind for shot in shots]
        say = np.array([kinds.count(kind) for kind in kinds]) ** -0.5  # Rooms must not outvote all.
        say *= sum(shot.last for shot in shots) / say.sum()
        self.picked = say * (self.rights > 0)
        self.refused = say * np.where(self.rights > 0, MISSED, 1)

    def loss(self, scores):
        """And its slope by each score."""
        odds, owner, count = np.exp(np.clip(scores, -60, 60)), self.owner, len(self.rights)
        rest = 1 + np.bincount(owner, odds * ~self.right, count)
        total = np.bincount(owner, odds * self.right, count) + 1e-200
        right = total / np.maximum(self.rights, 1)
        pick, refuse = right / (right + rest), 1 / rest
        value = -self.picked @ np.log(pick + MISLABELLED)
        value -= self.refused @ np.log(refuse + MISLABELLED)
        a = self.picked * pick / (pick + MISLABELLED)
        b = self.refused * refuse / (refuse + MISLABELLED)
        pulls = (a * (1 - pick) / total)[owner], (a / (right + rest) + b / rest)[owner]
        slope = odds * np.where(self.right, -pulls[0], pulls[1])
        return value, np.float32(slope * (np.abs(slope) > 1e-12))

    def fitted(self, units, seed):
        """A network's direct, hidden and outgoing weights. With no units, it is linear."""
        values, size = self.values, len(self.mean)
        ridge = np.r_[0, np.full(size - 1, RIDGE), np.full(units * (size + 1), UNIT_RIDGE)]

        def parts(flat):
            direct, hidden, gains = np.split(np.float32(flat), [size, size * (1 + units)])
            return direct, hidden.reshape(units, size), gains

        def objective(flat):
            direct, hidden, gains = parts(flat)
            active = np.tanh(values @ hidden.T)
            value, slope = self.loss(np.float64(values @ direct + active @ gains))
            inward = (slope[:, None] * (1 - active**2) * gains).T @ values
            gradient = np.r_[slope @ values, inward.ravel(), slope @ active]
            return value + ridge @ flat**2, gradient + 2 * ridge * flat

        start = np.random.default_rng(seed).normal(0, 0.15, len(ridge))
        start[:size] = -4 * (np.arange(size) == 0)
        best = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 250})
        direct, hidden, gains = parts(best.x)
        plain = np.vstack([direct, hidden]) / self.spread
        plain[:, 0] -= plain @ self.mean
        return plain[0], plain[1:], np.float64(gains)


def terms_of(shot):
    return terms(shot.measures, shot.wrong, shot.setting)


def telling_rows(shot):
    """The best right poses, the strongest wrong ones, and a sample of the rest."""
    right, wrong = np.flatnonzero(shot.errors < 1), np.flatnonzero(shot.errors > 3)
    return np.r_[right[:6], wrong[:30], wrong[30::6]]


def fitted(shots, company):
    choices = Choices(shots, company)
    direct, hidden, gains = zip(*(choices.fitted(UNITS, x) for x in range(NETWORKS)), strict=True)
    network = np.mean(direct, axis=0), np.vstack(hidden), np.concatenate(gains) / NETWORKS
    return Weights(choices.fitted(0, 0)[0], *network)


def both_fits(shots):
    return {company: fitted(shots, company) for company in ("alone", "among rivals")}


def left_out(shots, kind, test):
    """The log-odds and the error of each search's answer, under weights that never saw its kind."""
    weights = both_fits([shot for shot in shots if shot.test == test and shot.kind != kind])
    outcomes = []
    for shot in shots:
        if (shot.kind, shot.test) == (kind, test) and shot.last:
            company, values = terms_of(shot)
            scores = weights[company].log_odds(values)
            best = scores.argmax()
            apart = np.linalg.norm(shot.places - shot.places[best], axis=2).mean(axis=1) > 1
            outcomes.append((scores[best] - scores[apart].max(initial=0), shot.errors[best]))
    return outcomes


def report(shots):
    print("| Kind left out | Pairs | Related | Solved | Trusted and solved | Misled |")
    print("|---" * 6 + "|")
    everything = []
    for kind, test in dict.fromkeys((shot.kind, shot.test) for shot in shots):
        everything += (outcomes := left_out(shots, kind, test))
        odds, errors = np.transpose(outcomes)
        trusted = odds >= NEEDED
        counts = np.isfinite(errors), errors < 1, trusted & (errors < 1), trusted & (errors > 3)
        print(f"| {kind}, {test} | {len(odds)} |", " | ".join(str(x.sum()) for x in counts), "|")
    odds, errors = np.transpose(everything)
    confidence = (1 + np.tanh(odds / 2)) / 2
    print("\n| Confidence | Answers | Mean confidence | Within one tolerance | Within three |")
    print("|---" * 5 + "|")
    for index in range(len(BINS) - 1):
        among = np.digitize(confidence, BINS[1:-1]) == index
        shares = (f"{x[among].mean():.2f}" for x in (confidence, errors < 1, errors < 3))
        print(f"| {BINS[index]} to {BINS[index + 1]} | {among.sum()} |", " | ".join(shares), "|")


def write(shots):
    document = json.loads(WEIGHTS_FILE.read_text())
    for test, names in dict.fromkeys((shot.test, shot.names) for shot in shots):
        own = [shot for shot in shots if shot.test == test]
        fits = {(test, company): weights for company, weights in both_fits(own).items()}
        if own[0].at_one_level is not None:
            own = [replace(shot, measures=shot.at_one_level) for shot in own]
            fits[f"{test} at one level", "alone"] = fitted(own, "alone")
        for (name, company), weights in fits.items():
            stored = {part: values.round(3).tolist() for part, values in vars(weights).items()}
            stored["linear"] = dict(zip(names_of(names, company), stored["linear"], strict=True))
            document[f"{name}, {company}"] = stored
    text = json.dumps(document, indent=2)
    rows_on_one_line = re.sub(r"\[[^][]*\]", lambda row: "".join(row[0].split()), text)
    WEIGHTS_FILE.write_text(rows_on_one_line + "\n")


def searched(folder, draw, seed, cache):
    path = cache and cache / f"{draw.__name__}-{seed}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    shots = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for kind, cases in draw(np.random.default_rng(seed), folder):
            shots += [shot for some in pool.map(partial(snapshots, kind), cases) for shot in some]
    if path:
        path.write_bytes(pickle.dumps(shots))
    return shots


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the package's weights")
    parser.add_argument("--views", action="store_true", help="the test of solids in depth images")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12], help="one for each draw")
    parser.add_argument("--cache", type=Path, help="keep the searches' poses in this folder")
    args = parser.parse_args()
    draw = viewed_suites if args.views else suites
    shots = [x for seed in args.seeds for x in searched(args.folder, draw, seed, args.cache)]
    (write if args.write else report)(shots)


if __name__ == "__main__":
    with serial_blas():
        main()
