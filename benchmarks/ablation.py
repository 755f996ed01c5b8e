"""What ZAC's edges add, or what each proposer earns: python benchmarks/ablation.py [FOLDER].

The edges are tested on zacreg's own shapes. With FOLDER, as in datasets.py, each proposer of poses
is left out in turn. Steps are switched off by patching the package, which has no option for that.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, nullcontext
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np
from bodies import recorded
from outlines import dense_hands_case, hands_case
from sources import sources

import zacreg
from zacreg.baselines import paper
from zacreg.evaluation import cases
from zacreg.matching import intrinsic
from zacreg.matching.dense import DenseObjective
from zacreg.matching.frank_wolfe import Solution
from zacreg.matching.removal import solve_with_removal
from zacreg.refine import alternation
from zacreg.search import poses, warps

# Frank-Wolfe starts at the k-assignment of the node costs, so stopping there leaves out the edges
# and nothing else: the costs, k and every later step stay the same.
NO_DENSE_EDGES = patch.object(DenseObjective, "minimise", lambda self, start, *_, **__: start)
NO_SPARSE_EDGES = patch.object(
    alternation, "frank_wolfe", lambda _, start, *__, **___: Solution(start, [])
)
NO_REMOVAL = patch.object(
    paper,
    "solve_with_removal",
    lambda *given, **rest: solve_with_removal(*given, **rest | {"rounds": 1}),
)
NO_GEODESIC_EDGES = patch.object(
    intrinsic, "frank_wolfe", lambda _, start, *__, **___: Solution(start, [])
)
WARP_VARIANTS = {
    "As shipped": (),
    "Without ZAC's edge term": (NO_DENSE_EDGES, NO_SPARSE_EDGES, NO_GEODESIC_EDGES),
    "Without the short edges' graduated assignment": (
        patch.object(warps, "short_edges", lambda *_, **__: []),
    ),
}


def proposers(keep):
    kept = {name: proposer for name, proposer in poses.PROPOSERS.items() if keep(name)}
    return patch.object(poses, "PROPOSERS", kept)


def edges(trials):
    problems = [case for case in cases("rigid", trials=trials) if case.level == 100]
    alone = proposers(lambda name: name == "shape contexts")
    variants = {
        "`paper`, k-assignment": ("paper", NO_DENSE_EDGES, nullcontext()),
        "`paper`, ZAC with no outlier removal": ("paper", NO_REMOVAL, nullcontext()),
        "`paper`, ZAC": ("paper", nullcontext(), nullcontext()),
        "Shape contexts alone, k-assignment": ("zac", alone, NO_DENSE_EDGES),
        "Shape contexts alone, ZAC": ("zac", alone, nullcontext()),
        "Default, k-assignment in the alternation": ("zac", NO_SPARSE_EDGES, nullcontext()),
        "Default, ZAC in the alternation": ("zac", nullcontext(), nullcontext()),
    }
    print("| Variant | Solved | Median error | Precision | Recall |\n" + "|---" * 5 + "|")
    for name, (method, change, other) in variants.items():
        with change, other:
            results = [zacreg.register(case.src, case.dst, method=method) for case in problems]
        rows = []
        for case, result in zip(problems, results, strict=True):
            error = zacreg.metrics.average_inlier_error(result.aligned, case.dst, case.truth)
            right = len({*map(tuple, result.matches)} & {*map(tuple, case.truth)})
            size = np.ptp(case.dst[case.truth[:, 1]], axis=0).max()
            rows.append((error / size, right / len(result.matches), right / len(case.truth)))
        errors, precision, recall = np.transpose(rows)
        print(
            f"| {name} | {np.mean(errors < 0.02):.0%} | {np.median(errors):.4f} "
            f"| {precision.mean():.2f} | {recall.mean():.2f} |",
            flush=True,
        )


def edges_of_warps(folder, count):
    rng, hands = np.random.default_rng(0), np.load(next(folder.rglob("hands.npz")))["shapes"]
    suites = {
        "Dense outlines": [dense_hands_case(rng, hands) for _ in range(2 * count)],
        "Hands in clutter": [hands_case(rng, hands) for _ in range(3 * count)],
        "Limbs": recorded(rng, folder, "pose poseview", count),
    }
    print("| Solved |", " | ".join(f"{name}, of {len(x)}" for name, x in suites.items()), "|")
    print("|---" * 4 + "|")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for variant in WARP_VARIANTS:
            counts = [sum(pool.map(partial(warped, variant), x)) for x in suites.values()]
            print(f"| {variant} |", " | ".join(map(str, counts)), "|", flush=True)


def warped(variant, case):
    with ExitStack() as stack:
        for change in WARP_VARIANTS[variant]:
            stack.enter_context(change)
        result = zacreg.register(*case.given(), "nonrigid", threads=1)
    return case.error(result.aligned) < case.tolerance


def tried(left_out, case):
    with proposers(lambda name: name != left_out):
        result = zacreg.register(*case.given(), case.model, init=case.init, threads=1)
    solved = case.error(result.aligned) < case.tolerance
    return solved, solved and result.trusted


def each_proposer(folder, pairs):
    """What each earns, on the first related ``pairs`` of every source."""
    suites = {
        name: [case for case in own if len(case.probe) and case.init is None][:pairs]
        for name, own in sources(np.random.default_rng(0), folder).items()
    }
    names = [name for name, own in suites.items() for _ in own]
    problems = [case for own in suites.values() for case in own]
    print(f"\n| Left out | Solved, of {len(problems)} | And trusted | Sources that lose a pair |")
    print("|---" * 4 + "|")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for left_out in (None, *poses.PROPOSERS):
            found = np.array(list(pool.map(partial(tried, left_out), problems)))
            if left_out is None:
                usual = found
            losers = dict.fromkeys(np.array(names)[(usual & ~found).any(axis=1)])
            cells = left_out or "none", *found.sum(axis=0), "; ".join(losers)
            print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--trials", type=int, default=6, help="for each outline, or of each source")
    parser.add_argument("--warps", action="store_true", help="the edges under a warp; needs FOLDER")
    args = parser.parse_args()
    if args.warps:
        edges_of_warps(args.folder, args.trials)
    elif args.folder:
        each_proposer(args.folder, args.trials)
    else:
        edges(args.trials)


if __name__ == "__main__":
    main()
