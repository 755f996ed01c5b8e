"""F-measure and time of zacreg.match on public keypoints: python benchmarks/matching.py FOLDER.

FOLDER holds, at any depth:

- pascal.npz: NAME_src and NAME_dst, whose first NAME_inliers rows correspond;
- cmu.npz: frames, (count, 30, 2), the same landmarks in each frame;
- vgg.npz: SCENE_I_points, SCENE_I_sift, and SCENE_I_H, the homography from image 1.
"""

import argparse
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import zacreg


def labelled(rng, sets, inliers, outliers):
    """Sets whose first rows correspond, shuffled, each with some of its other rows."""
    rows = [
        rng.permutation(np.r_[:inliers, inliers + rng.permutation(len(x) - inliers)[:outliers]])
        for x in sets
    ]
    correct = (rows[0][:, None] == rows[1]) & (rows[1] < inliers)
    return {"src": sets[0][rows[0]], "dst": sets[1][rows[1]], "k": inliers}, correct


def pascal(data, rng):
    for outliers in (0, 8, 20):
        for name in 2 * sorted(key[:-4] for key in data if key.endswith("_src")):
            sets, inliers = (data[f"{name}_src"], data[f"{name}_dst"]), int(data[f"{name}_inliers"])
            yield f"PASCAL, {outliers} outliers", *labelled(rng, sets, inliers, outliers)


def cmu(data, rng):
    """Frames 60 apart, which share 20 landmarks and have 5 more each."""
    frames = data["frames"]
    for start in rng.integers(len(frames) - 60, size=50):
        order = rng.permutation(30)
        sets = frames[start][order[:25]], frames[start + 60][np.r_[order[:20], order[25:]]]
        yield "CMU, 5 outliers", *labelled(rng, sets, 20, 5)


def vgg(data, rng):
    """A match is right within 10 pixels. Pairs with under 10 inliers are left out."""
    for name in sorted(key[:-2] for key in data if key.endswith("_H")):
        first, order = name[:-1] + "1", rng.permutation(len(data[f"{name}_points"]))
        src, dst = data[f"{first}_points"], data[f"{name}_points"][order]
        seen = np.c_[src, np.ones(len(src))] @ data[f"{name}_H"].T
        correct = cdist(seen[:, :2] / seen[:, 2:], dst) < 10
        given = {"src": src, "dst": dst, "k": 0.5, "src_features": data[f"{first}_sift"]}
        if inlier_count(correct) >= 10:
            yield "VGG, SIFT", given | {"dst_features": data[f"{name}_sift"][order]}, correct


def inlier_count(correct):
    return min(correct.any(0).sum(), correct.any(1).sum())


def measure(problems, options):
    """For each group, the mean F-measure and the median time."""
    groups = defaultdict(list)
    for group, given, correct in problems:
        start = time.perf_counter()
        matches = zacreg.match(**given | options).matches
        seconds = time.perf_counter() - start
        right = correct[matches[:, 0], matches[:, 1]].sum()
        groups[group].append((2 * right / (len(matches) + inlier_count(correct)), seconds))
    for rows in groups.values():
        scores, times = np.transpose(rows)
        yield f"{scores.mean():.2f} ({1000 * np.median(times):.0f} ms)"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    problems = []
    for suite in (pascal, cmu, vgg):
        for path in sorted(args.folder.rglob(f"{suite.__name__}.npz"))[:1]:
            problems += suite(np.load(path), np.random.default_rng(args.seed))
    if not problems:
        parser.error(f"{args.folder} holds none of pascal.npz, cmu.npz and vgg.npz")
    groups = dict.fromkeys(group for group, *_ in problems)
    print("| Method |", " | ".join(groups), "|")
    print("|" + " --- |" * (len(groups) + 1))
    variants = {f"`{method}`": {"method": method} for method in ("paper", "zac", "zacr")}
    for label, options in (variants | {"`zac`, k unset": {"k": None}}).items():
        print(f"| {label} |", " | ".join(measure(problems, options)), "|", flush=True)


if __name__ == "__main__":
    main()
