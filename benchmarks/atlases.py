"""Measure ``zacreg.atlas`` against landmarks that experts placed, beside pair-by-pair warps.

    python benchmarks/atlases.py FOLDER

FOLDER holds landmarks/hands.npz and field/skull__mouse1.npz. The first specimen is the template,
and its landmarks are carried to the others. "Error" is their mean distance from the experts' own:
in mm on the skulls, and in hundredths of a hand's width. "Any two" is the same from each specimen
to each other, by way of the mean or the template. After a Procrustes fit, "variance" is theirs over
the experts', and "explained" is the share of the experts' variance that they account for, point by
point. "Modes" are the cosines of the angles between the spans of the first three modes.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from harness import anywhere
from scipy.linalg import subspace_angles
from scipy.spatial import procrustes

import zacreg


def hands(folder):
    """Outlines of 300 even points, in random poses, and their 56 landmarks."""
    rng, outlines, marks = np.random.default_rng(0), [], []
    for hand in np.load(folder / "landmarks" / "hands.npz")["shapes"]:
        marks.append(hand := anywhere(rng, 2)(100 * hand / np.ptp(hand, axis=0).max()))
        run = np.r_[0, np.linalg.norm(np.diff(hand, axis=0), axis=1).cumsum()]
        at = np.linspace(0, run[-1], 300)
        outlines.append(np.column_stack([np.interp(at, run, axis) for axis in hand.T]))
    return outlines, np.array(marks)


def skulls(folder):
    file = np.load(folder / "field" / "skull__mouse1.npz")
    sets = [np.float64(file[f"set_{index}"]) for index in range(9)]
    others = [file[f"truth_{pair}"][file[f"probe_{pair}"].argsort()] for pair in range(8)]
    return sets, np.array([sets[0][np.sort(file["probe_0"])], *others])


def pair_by_pair(sets):
    warps = [zacreg.register(sets[0], x, "nonrigid").transform for x in sets[1:]]
    return [zacreg.AffineTransform(np.eye(sets[0].shape[1] + 1)), *warps]


def by_atlas(sets):
    return [x.transform for x in zacreg.atlas(sets, template=0).registrations]


def offsets(shapes, guide):
    placed = np.array([procrustes(guide, shape)[1].ravel() for shape in shapes])
    return placed - placed.mean(axis=0)


def figures(warps, truth):
    origins = [warp.inverse()(marks) for warp, marks in zip(warps, truth, strict=True)]
    carried = np.array([[warp(marks) for warp in warps] for marks in origins])
    errors, found = np.linalg.norm(carried - truth, axis=3), carried[0]
    guide = np.mean([procrustes(truth[0], shape)[1] for shape in truth], axis=0)
    ours, theirs = offsets(found, guide), offsets(truth, guide)
    spans = [np.linalg.svd(x, full_matrices=False)[2][:3].T for x in (ours, theirs)]
    total = np.square(theirs).sum()
    return (
        f"{errors[0, 1:].mean():.3f}",
        f"{np.nanmean(errors[~np.eye(len(warps), dtype=bool)]):.3f}",
        f"{np.square(ours).sum() / total:.0%}",
        f"{1 - np.square(ours - theirs).sum() / total:.0%}",
        ", ".join(f"{cosine:.2f}" for cosine in np.cos(subspace_angles(*spans))[::-1]),
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    print(
        "| Specimens | Method | Error | Any two | Variance | Explained | Modes | Seconds |\n"
        + "|---" * 8
        + "|"
    )
    for read in (hands, skulls):
        sets, truth = read(folder)
        for name, method in (("atlas", by_atlas), ("pair by pair", pair_by_pair)):
            start = time.perf_counter()
            warps = method(sets)
            seconds = f"{time.perf_counter() - start:.0f}"
            cells = f"{len(sets)} {read.__name__}", name, *figures(warps, truth), seconds
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
