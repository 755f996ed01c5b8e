"""Fit the surface test's weights: python benchmarks/fit_verdict.py FOLDER [--write].

FOLDER is as in datasets.py. Each pair is searched, and the poses found are labelled by the
published truth. The weights maximise the likelihood that a right pose is picked, or none where none
is right. Every figure that is printed comes from weights that never saw that kind of data.
"""

import argparse
import json
import pickle
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
from datasets import FIELDS, PARTS, drawn, field_files, pair_case, scan_files, strangers
from desks import desks
from outlines import rigid_case
from scipy.optimize import minimize
from scipy.spatial import KDTree

from zacreg.core import serial_blas
from zacreg.inputs import as_point_sets
from zacreg.models.poses import Poses, apply_poses, pose_of
from zacreg.options import Options
from zacreg.problem import Problem
from zacreg.propose.hough import hough
from zacreg.propose.point_pairs import point_pairs
from zacreg.propose.slides import slides
from zacreg.propose.views import solid_in_view
from zacreg.transforms.linear import fit_rigid
from zacreg.verify.hypothesis import NEEDED
from zacreg.verify.odds import WEIGHTS_FILE, names_of, terms
from zacreg.verify.verifier import Verifier

RIDGE = 0.2  # On weights in standard deviations of their measures.
VIEW_RIDGE = 1.0  # That test has more measures, and few real frames to learn from.
MISLABELLED = 0.003  # Published poses are sometimes wrong, and some rooms repeat.
MISSED = 0.08  # How often a search misses a right pose that exists.
VIEWED = ("Simulated desk", "Real desk or bin", "Patch of ground")  # For the test of solids.
BINS = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1)


@dataclass
class Snapshot:
    """The poses that a test holds after some turns."""

    kind: str
    test: str
    names: tuple
    measures: np.ndarray
    wrong: np.ndarray
    errors: np.ndarray
    """In tolerances."""
    places: np.ndarray
    """Where each pose puts a few points, in voxels."""
    last: bool


def suites(rng, folder):
    for kind, names in (FIELDS | PARTS).items():
        files = field_files(folder, names)
        if kind not in ("Stars", "Plot in stand"):
            # Files of bones, and of one building, show the same things: they are no strangers.
            apart = (
                []
                if kind in ("Bone", "Scan in 2-D map")
                else files[:2]
                if "laser" in kind
                else files
            )
            count = 44 if "laser" in kind else 12 if kind in PARTS else 20
            yield kind, drawn(rng, files, count) + strangers(rng, apart, count // 2)
    rooms = scan_files(folder, "indoor")
    usual = drawn(rng, rooms, 50, "indoor", lambda scene: ~scene["low"])
    low = drawn(rng, rooms, 120, "indoor", lambda scene: scene["low"])
    yield "Rooms", usual + low + strangers(rng, rooms, 70, "indoor")
    for kind, name, count in (
        ("Statuette", "object", 40),
        ("Outdoor", "survey", 10),
        ("Outdoor", "lidar", 12),
    ):
        files = scan_files(folder, name)
        yield kind, drawn(rng, files, count, name, lambda scene: scene["overlap"] > 0.1)
    objects = drawn(rng, scan_files(folder, "object"), 20, "object", lambda x: x["overlap"] > 0.5)
    near = drawn(rng, rooms, 20, "indoor", lambda scene: scene["overlap"] > 0.6)
    unlike = strangers(rng, rooms, 10, "indoor")
    yield "Thinned scans", [thinned(rng, case) for case in objects + near + unlike]
    shapes = [rigid_case(rng, kind) for kind in ("apart", "apart", 0, 1) * 15]
    shapes = [replace(x, dst=x.dst / x.unit, truth=x.truth / x.unit, unit=1) for x in shapes]
    others = [
        replace(one, dst=other.dst, probe=np.arange(0))
        for one in shapes[:40]
        for other in [shapes[rng.integers(len(shapes))]]
        if one.name != other.name
    ]
    yield "Outlines", shapes + others
    # Few pairs are sparse, and their cells differ with every pose, so they are drawn twice more.
    yield "Sparse object", drawn(rng, field_files(folder, FIELDS["Sparse object"]) * 2, 30)


def viewed_suites(rng, folder):
    yield VIEWED[0], desks(rng, 36)
    files = field_files(folder, PARTS["Object in scene"])
    bins = field_files(folder, "copies")
    yield (
        VIEWED[1],
        drawn(rng, files, 12) + strangers(rng, files + bins[:1], 16),
    )  # All bins hold the same parts.
    yield VIEWED[1], [alone_in_bin(rng, file, i) for file in bins for i in range(3)]
    sites = field_files(folder, "patch_in_site")
    yield VIEWED[2], strangers(rng, sites, 8)


def alone_in_bin(rng, file, index):
    """One copy, with the others cut out as ``find_all`` would have."""
    cases = [pair_case(rng, file, other) for other in range(len(file["pairs"]))]
    case, dst = cases.pop(index), cases[0].dst
    for other in cases:
        surface = other.given()[0].sample(20_000)
        surface = fit_rigid(other.src[other.probe], other.truth, scale=1)(surface)
        dst = dst[KDTree(surface).query(dst, distance_upper_bound=case.unit / 2)[0] == np.inf]
    return replace(case, dst=dst)


def thinned(rng, case):
    count = rng.integers(400, 2000)
    rows = np.sort(rng.permutation(len(case.src))[:count])
    kept = np.isin(case.probe, rows)
    probe = np.searchsorted(rows, case.probe[kept])
    truth, dst = case.truth[: len(kept)][kept], rng.permutation(case.dst)[:count]
    return replace(
        case, src=case.src[rows], dst=dst, probe=probe, truth=truth, tolerance=2 * case.tolerance
    )


def snapshots(kind, case):
    src, dst = case.given()
    problem = Problem(*as_point_sets(src=src, dst=dst), Options(scale=False), lambda *_: None)
    problem, truth = problem.on_faces() or problem, None
    if len(case.probe):
        truth = problem.in_own_frames(fit_rigid(case.src[case.probe], case.truth, scale=1))
    verifier = Verifier(problem)
    if not (test := verifier.surfaces(problem.model.unit_scale)):
        return
    turns = [*islice(point_pairs(problem, verifier), 2), *islice(hough(problem, verifier), 1)]
    if kind == "Sparse object":  # These stay in doubt for long, and meet stronger rivals.
        turns = [*islice(point_pairs(problem, verifier), 5), *slides(problem, verifier)]
    if kind in VIEWED:
        test, turns = verifier.views(test.level), list(solid_in_view(problem, verifier))
    for turn in turns:
        turn.run("search")
        if turn is turns[-1] and truth and (test.hypotheses or kind not in VIEWED):
            test.admit_many(Poses.starting(pose_of(truth), False), "truth")
        found = [problem.model.transform(pose, False) for pose in test.poses.matrix]
        probes = np.arange(0, len(case.probe), 1 + len(case.probe) // 200)
        few = replace(case, probe=np.arange(len(probes)), truth=case.truth[probes])
        errors = [
            few.error(problem.in_callers_frames(x)(case.src[case.probe[probes]])) for x in found
        ]
        level = test.level
        places = (
            apply_poses(level.outward(test.poses.matrix), level.small.points[:30])
            / level.large.voxel
        )
        if found and turn in (turns[0], turns[1 % len(turns)], turns[-1]):
            errors = np.array(errors) / case.tolerance
            yield Snapshot(
                kind,
                test.kind,
                test.names,
                test.measures,
                test.wrong,
                errors,
                places,
                turn is turns[-1],
            )


def fitted(shots, alone):
    """Weights under which each snapshot's right poses beat its wrong ones, and chance."""
    shots = [shot for shot in shots if alone or terms(shot.measures, shot.wrong)[0] != "alone"]
    values = np.vstack([terms(shot.measures, [] if alone else shot.wrong)[1] for shot in shots])
    errors = np.concatenate([shot.errors for shot in shots])
    owner = np.repeat(np.arange(len(shots)), [len(shot.errors) for shot in shots])
    right, wrong, kinds = errors < 1, errors > 3, [shot.kind for shot in shots]
    rights = np.bincount(owner, right)
    say = np.array(
        [kinds.count(kind) ** -0.5 for kind in kinds]
    )  # Many rooms must not outvote all.
    say *= sum(shot.last for shot in shots) / say.sum()
    picked, refused = say * (rights > 0), say * np.where(rights > 0, MISSED, 1)
    ridge = VIEW_RIDGE if kinds[0] in VIEWED else RIDGE
    mean, spread = np.r_[0, values.mean(axis=0)[1:]], np.r_[1, values.std(axis=0)[1:] + 0.01]
    standard, ridge = (values - mean) / spread, np.r_[0, np.full(len(mean) - 1, ridge)]

    def loss(weights):
        odds = np.exp(np.clip(standard @ weights, -60, 60))
        rest = 1 + np.bincount(owner, odds * wrong)
        total = np.bincount(owner, odds * right) + 1e-200
        mean_right = total / np.maximum(rights, 1)
        pick, refuse = mean_right / (mean_right + rest), 1 / rest
        value = -picked @ np.log(pick + MISLABELLED) - refused @ np.log(refuse + MISLABELLED)
        a, b = picked * pick / (pick + MISLABELLED), refused * refuse / (refuse + MISLABELLED)
        slope = odds * wrong * (a / (mean_right + rest) + b / rest)[owner]
        slope -= odds * right / total[owner] * (a * (1 - pick))[owner]
        return value + ridge @ weights**2, standard.T @ slope + 2 * ridge * weights

    weights = minimize(loss, np.zeros(len(mean)), jac=True, method="L-BFGS-B").x / spread
    weights[0] -= weights @ mean
    return weights


def outcome(shot, weights):
    """The best pose's confidence and error."""
    kind, values = terms(shot.measures, shot.wrong)
    scores = values @ weights[kind]
    best = scores.argmax()
    apart = np.linalg.norm(shot.places - shot.places[best], axis=2).mean(axis=1) > 5
    return scores[best] - scores[apart].max(initial=0), shot.errors[best]


def both_fits(shots):
    return {"alone": fitted(shots, True), "among rivals": fitted(shots, False)}


def report(shots):
    print(
        "| Kind left out | Pairs | Related | Solved | Trusted and solved | Misled |\n"
        + "|---" * 6
        + "|"
    )
    everything = []
    for kind, test in dict.fromkeys((shot.kind, shot.test) for shot in shots):
        weights = both_fits([shot for shot in shots if shot.test == test and shot.kind != kind])
        own = [shot for shot in shots if shot.kind == kind and shot.last]
        everything += (outcomes := [outcome(shot, weights) for shot in own])
        odds, errors = np.transpose(outcomes)
        trusted = odds >= NEEDED
        counts = np.isfinite(errors), errors < 1, trusted & (errors < 1), trusted & (errors > 3)
        print(f"| {kind} | {len(own)} |", " | ".join(str(x.sum()) for x in counts), "|")
    odds, errors = np.transpose(everything)
    confidence = (1 + np.tanh(odds / 2)) / 2
    print(
        "\n| Confidence | Answers | Mean confidence | Within one tolerance | Within three |\n"
        + "|---" * 5
        + "|"
    )
    for index in range(len(BINS) - 1):
        among = np.digitize(confidence, BINS[1:-1]) == index
        shares = (f"{x[among].mean():.2f}" for x in (confidence, errors < 1, errors < 3))
        print(f"| {BINS[index]} to {BINS[index + 1]} | {among.sum()} |", " | ".join(shares), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="replace the package's weights")
    parser.add_argument("--views", action="store_true", help="the test of solids in depth images")
    parser.add_argument("--cache", type=Path, help="keep the searches' poses in this file")
    args = parser.parse_args()
    if args.cache and args.cache.exists():
        shots = pickle.loads(args.cache.read_bytes())
    else:
        found = (viewed_suites if args.views else suites)(np.random.default_rng(11), args.folder)
        shots = [shot for kind, cases in found for case in cases for shot in snapshots(kind, case)]
        if args.cache:
            args.cache.write_bytes(pickle.dumps(shots))
    report(shots)
    if args.write:
        document = json.loads(WEIGHTS_FILE.read_text())
        for test, names in dict.fromkeys((shot.test, shot.names) for shot in shots):
            for kind, weights in both_fits([shot for shot in shots if shot.test == test]).items():
                named = zip(names_of(names, kind), weights.round(3).tolist(), strict=True)
                document[f"{test}, {kind}"] = dict(named)
        WEIGHTS_FILE.write_text(json.dumps(document, indent=2) + "\n")


if __name__ == "__main__":
    with serial_blas():
        main()
