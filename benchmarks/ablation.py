"""What ZAC's edges add, and what each proposer does: python benchmarks/ablation.py.

The problems are made from zacreg's own shapes. Steps are switched off by patching the package,
which has no option for that.
"""

import argparse
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from harness import Case, anywhere, run_zacreg
from outlines import cluttered, rigid_case, shuffled

import zacreg
from zacreg.baselines import paper
from zacreg.evaluation import cases
from zacreg.matching.dense import DenseObjective
from zacreg.matching.frank_wolfe import Solution
from zacreg.matching.removal import solve_with_removal
from zacreg.propose import scheduler
from zacreg.refine import alternation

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


def proposers(keep):
    kept = {name: proposer for name, proposer in scheduler.PROPOSERS.items() if keep(name)}
    return patch.object(scheduler, "PROPOSERS", kept)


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


def bent_case(rng, noise):
    shape = zacreg.shapes.load(rng.choice(zacreg.shapes.OUTLINES))[::2]
    pose, phase = anywhere(rng, 2), rng.uniform(0, 6, 2)
    truth = pose(shape + 0.05 * np.sin(4 * shape[:, ::-1] + phase))
    sets = cluttered(rng, shape, 30, 0), cluttered(rng, truth, 30, noise)
    return shuffled(rng, *sets, truth, 0.03, model="nonrigid")


def scan_case(rng):
    src, dst = (zacreg.shapes.load(f"scan_{end}") for end in ("src", "dst"))
    size, truth = np.ptp(dst, axis=0).max(), zacreg.shapes.true_pose("scan")(src)
    return Case(anywhere(rng, 3)(src), dst, np.arange(len(src)), truth, 0.01, unit=size)


def volume_case(rng):
    """Shapeless, nearly in place, and too noisy for a few points to give the pose."""
    points = rng.random((3000, 3))
    src = points + rng.normal(0, 0.008, points.shape) + 0.015
    return Case(src, points, np.arange(len(src)), src - 0.015, 0.005)


def each_proposer(trials):
    rng = np.random.default_rng(0)
    makers = {
        "Cluttered outlines": lambda: rigid_case(rng, 2),
        "Outlines sampled apart": lambda: rigid_case(rng, "apart"),
        "Scans": lambda: scan_case(rng),
        "Volumes in place": lambda: volume_case(rng),
        "Bent outlines": lambda: bent_case(rng, 0),
        "Bent and noisy": lambda: bent_case(rng, 0.03),
    }
    suites = [[make() for _ in range(trials)] for make in makers.values()]
    print("\n| Left out |", " | ".join(makers), "|\n" + "|---" * (len(makers) + 1) + "|")
    for left_out in (None, *scheduler.PROPOSERS):
        with proposers(lambda name, left_out=left_out: name != left_out):
            solved = [
                sum(x.error(run_zacreg(x)[0]) < x.tolerance for x in suite) for suite in suites
            ]
        print(f"| {left_out or 'none'} |", " | ".join(map(str, solved)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=6, help="for each outline, or of each kind")
    trials = parser.parse_args().trials
    edges(trials)
    each_proposer(trials)


if __name__ == "__main__":
    main()
