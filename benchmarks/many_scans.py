"""Measure ``zacreg.align_all`` on scans with known poses, shuffled and moved at random.

    python benchmarks/many_scans.py FOLDER dragon facade --trials 3
    python benchmarks/many_scans.py FOLDER strip100 strip200 --trials 1

A scene is NAME.npz, anywhere below FOLDER. In it, ``cloud_I * step`` is scan I in metres, and
``poses[p]`` takes scan ``pairs[p, 0]`` into the frame of scan ``pairs[p, 1]``. The scene stripN is
simulated: N views along a strip of random points, each half on the next.

Each trial prints one JSON line. A scan's error is the mean distance of its points from their true
places in the first scan's frame; ``mean``, ``median`` and ``worst`` are over the placed scans but
the first, in metres. ``recall`` is the share of the listed pairs whose relative pose is right to
within 0.3 m, by the same distance; a pair with a scan that was not placed counts as wrong.
"""

import argparse
import json
import time
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import zacreg

RIGHT = 0.3


def load(path: Path) -> tuple[dict[int, np.ndarray], dict[tuple[int, int], np.ndarray]]:
    """The scans, and the published pose of each pair that overlaps."""
    file = np.load(path)
    poses = dict(zip(map(tuple, file["pairs"].tolist()), file["poses"], strict=True))
    return {i: file[f"cloud_{i}"] * file["step"] for i in np.unique(file["pairs"]).tolist()}, poses


def strip(count: int) -> tuple[dict[int, np.ndarray], dict[tuple[int, int], np.ndarray]]:
    rng = np.random.default_rng(0)
    site = rng.random((75 * (count + 1), 3)) * [count + 1, 2, 1]
    views = {i: rng.normal(site[abs(site[:, 0] - i - 1) < 1], 0.003) for i in range(count)}
    return views, {(i, i - 1): np.eye(4) for i in range(1, count)}


def chained(poses: dict[tuple[int, int], np.ndarray], first: int) -> dict[int, np.ndarray]:
    """Into the frame of ``first``, by the shortest chains of published poses."""
    known = {first: np.eye(4)}
    while True:
        more = {a: known[b] @ pose for (a, b), pose in poses.items() if b in known}
        more |= {b: known[a] @ np.linalg.inv(pose) for (a, b), pose in poses.items() if a in known}
        if more.keys() <= known.keys():
            return known
        known = more | known


def trial(scans: dict, poses: dict, seed: int) -> dict[str, object]:
    rng = np.random.default_rng(seed)
    order = rng.permutation(list(scans)).tolist()
    size = np.ptp(scans[order[0]], axis=0).max()
    moves = {
        i: zacreg.RigidTransform(
            Rotation.from_quat(rng.normal(size=4)).as_matrix(), rng.normal(0, size, 3)
        )
        for i in order
    }
    clouds = [moves[i](scans[i]) for i in order]
    start = time.perf_counter()
    result = zacreg.align_all(clouds)
    seconds = time.perf_counter() - start
    found = {i: t @ moves[i] for i, t in zip(order, result.transforms, strict=True) if t}

    def error(src: int, dst: int, pose: np.ndarray) -> float:
        if src not in found or dst not in found:
            return np.nan
        ours, true = found[dst].inverse() @ found[src], zacreg.AffineTransform(pose)
        return float(np.linalg.norm(ours(scans[src]) - true(scans[src]), axis=1).mean())

    truths = chained(poses, order[0])
    errors = [error(i, order[0], truths[i]) for i in found if i in truths][1:] or [np.nan]
    gaps = np.array([error(*pair, pose) for pair, pose in poses.items()])
    return {
        "scans": len(scans),
        "placed": len(found),
        "unchecked": len(result.unchecked),
        "mean": round(float(np.mean(errors)), 5),
        "median": round(float(np.median(errors)), 5),
        "worst": round(float(np.max(errors)), 5),
        "recall": round(float(np.mean(gaps < RIGHT)), 3),
        "pairs_over_1_m": int(np.sum(gaps > 1)),
        "tried": len(result.pairs),
        "pairs": Counter(pair.status for pair in result.pairs),
        "seconds": round(seconds, 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("scenes", nargs="+")
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0, help="of the first trial")
    arguments = parser.parse_args()
    for scene in arguments.scenes:
        if scene.removeprefix("strip").isdecimal():
            scans, pairs = strip(int(scene.removeprefix("strip")))
        elif path := next(arguments.folder.rglob(f"{scene}.npz"), None):
            scans, pairs = load(path)
        else:
            parser.error(f"there is no {scene}.npz below {arguments.folder}")
        first, second = (scans[i] for i in next(iter(pairs)))
        zacreg.align_all([first, second])  # Loading the kernels is not part of the time.
        for seed in range(arguments.seed, arguments.seed + arguments.trials):
            print(
                json.dumps({"scene": scene, "seed": seed} | trial(scans, pairs, seed)), flush=True
            )


if __name__ == "__main__":
    main()
