"""What the starts, the alternation and the outlier removal add: python benchmarks/ablation.py.

The problems are the paper's rigid ones at 100% outliers, on zacreg's own outlines. Steps are
switched off by patching the package, which has no option for that.
"""

import argparse
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np

import zacreg
from zacreg import registrar
from zacreg.baselines import paper
from zacreg.evaluation import cases
from zacreg.matching.removal import solve_with_removal
from zacreg.problem import Fit


def solve_once(*arguments, rounds, tolerance):
    return solve_with_removal(*arguments, rounds=1, tolerance=tolerance)


def keep_the_start(problem, stage, transform):
    """The search's pose, with each source point's nearest neighbour as its match."""
    nearest = stage.dst.nearest(transform(stage.src), 1)[0][:, 0]
    return Fit(transform, np.c_[stage.rows[0], stage.rows[1][nearest]], True, ())


VARIANTS = {
    "One start, no outlier removal": (
        "paper",
        patch.object(paper, "solve_with_removal", solve_once),
    ),
    "One start (`paper`)": ("paper", nullcontext()),
    "Many starts, no ZAC alternation": (
        "zac",
        patch.object(registrar, "alternate", keep_the_start),
    ),
    "Many starts (`zac`)": ("zac", nullcontext()),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=8, help="for each outline")
    problems = [
        case for case in cases("rigid", trials=parser.parse_args().trials) if case.level == 100
    ]
    print(
        "| Variant | Solved | Mean error | Median error | Precision | Recall |\n" + "|---" * 6 + "|"
    )
    for name, (method, change) in VARIANTS.items():
        with change:
            results = [zacreg.register(case.src, case.dst, method=method) for case in problems]
        rows = []
        for case, result in zip(problems, results, strict=True):
            error = zacreg.metrics.average_inlier_error(result.aligned, case.dst, case.truth)
            right = len({*map(tuple, result.matches)} & {*map(tuple, case.truth)})
            size = np.ptp(case.dst[case.truth[:, 1]], axis=0).max()
            rows.append((error / size, right / len(result.matches), right / len(case.truth)))
        errors, precision, recall = np.transpose(rows)
        print(
            f"| {name} | {np.mean(errors < 0.02):.0%} | {errors.mean():.4f} "
            f"| {np.median(errors):.4f} | {precision.mean():.2f} | {recall.mean():.2f} |"
        )


if __name__ == "__main__":
    main()
