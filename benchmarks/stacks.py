"""Measure ``zacreg.align_all(ordered=True, model="nonrigid")`` on simulated serial sections.

    python benchmarks/stacks.py --trials 3

Each section has its own random cells, whose types follow the anatomy, a fifth of them wrongly. All
but the first are bent at random and put in a random pose. In a "tapering" stack the anatomy itself
widens by 4% a section. An error is the mean distance of the cells from their true places, in
hundredths of the first section's width. "One pair" is each section onto its undistorted neighbour,
and "chain" composes the warps between neighbours. "Width kept" is the share of the last section's
real growth that remains.
"""

import argparse
import time

import numpy as np
from harness import anywhere
from scipy.spatial.distance import cdist

import zacreg


def stack(rng, count, cells, taper):
    """The sections, their cells' types, and the cells' true places."""
    seeds, kinds = rng.uniform(-0.5, 0.5, (30, 2)), rng.integers(8, size=30)
    sections, types, truths = [], [], []
    for depth in range(count):
        places = rng.uniform(-0.6, 0.6, (4 * cells, 2))
        angles = np.arctan2(places[:, 1] / 0.7, places[:, 0])
        rim = 0.5 * (1 + 0.1 * np.cos(3 * angles) + 0.07 * np.sin(2 * angles))
        places = places[np.hypot(places[:, 0], places[:, 1] / 0.7) < rim][:cells]
        right = kinds[cdist(places, seeds).argmin(axis=1)]
        types.append(np.where(rng.random(cells) < 0.2, rng.integers(8, size=cells), right))
        truths.append(true := places * [1 + taper * depth, 1])
        bumps = np.exp(-cdist(true, true[:8], "sqeuclidean") / (2 * 0.25**2))
        bent = true + bumps @ rng.normal(0, 0.02, (8, 2))
        sections.append(anywhere(rng, 2)(bent) if depth else true)
    return sections, types, truths


def trial(rng, count, cells, taper):
    sections, types, truths = stack(rng, count, cells, taper)

    def pair(index, target):
        features = {"src_features": types[index], "dst_features": types[index - 1]}
        return zacreg.register(
            sections[index], target, "nonrigid", scale=False, **features
        ).transform

    def figures(moves):
        moved = [move(x) for move, x in zip(moves, sections[1:], strict=True)]
        errors = [
            np.linalg.norm(x - y, axis=1).mean() for x, y in zip(moved, truths[1:], strict=True)
        ]
        widths = [
            x[:, 0].std()
            for x in (truths[-1] / [1 + taper * (count - 1), 1], moved[-1], truths[-1])
        ]
        kept = (widths[1] - widths[0]) / (widths[2] - widths[0]) if taper else np.nan
        return 100 * np.mean(errors), 100 * errors[-1], kept

    start = time.perf_counter()
    result = zacreg.align_all(sections, "nonrigid", ordered=True, features=types)
    seconds, chain = time.perf_counter() - start, [pair(1, sections[0])]
    for index in range(2, count):
        chain.append(chain[-1] @ pair(index, sections[index - 1]))
    return {
        "align_all": (*figures(result.in_groups[1:]), seconds),
        "chain": (*figures(chain), np.nan),
        "one pair": (
            *figures([pair(i, truths[i - 1]) for i in range(1, count)])[:2],
            np.nan,
            np.nan,
        ),
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--sections", type=int, default=10)
    parser.add_argument("--cells", type=int, default=1500)
    arguments = parser.parse_args()
    print(
        "| Stack | Method | Mean error | Last section | Width kept | Seconds |\n" + "|---" * 6 + "|"
    )
    for name, taper in (("alike", 0.0), ("tapering", 0.04)):
        generators = map(np.random.default_rng, range(arguments.trials))
        found = [trial(rng, arguments.sections, arguments.cells, taper) for rng in generators]
        for method in found[0]:
            means = np.mean([figures[method] for figures in found], axis=0)
            cells = ["" if np.isnan(x) else f"{x:.2f}" for x in means]
            print("|", " | ".join([name, method, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
