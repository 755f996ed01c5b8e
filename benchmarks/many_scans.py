"""Measure ``zacreg.align_all`` on scans with known poses, shuffled and moved at random.

    python benchmarks/many_scans.py FOLDER dragon facade --trials 3

A scene is NAME.npz, anywhere below FOLDER. In it, ``cloud_I * step`` is scan I in metres, and
``poses[p]`` takes scan ``pairs[p, 0]`` into the frame of scan ``pairs[p, 1]``.

Each trial prints one JSON line. A scan's error is the mean distance of its points from their true
places in the first scan's frame; ``mean``, ``median`` and ``worst`` are over the placed scans but
the first, in metres. ``recall`` is the share of the listed pairs whose relative pose is right to
within 0.2 m, by the same distance.
"""

import argparse
import json
import time
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import zacreg

RIGHT = 0.2


def load(path: Path) -> tuple[dict[int, np.ndarray], list[list[int]]]:
    """The scans in one frame, and the pairs that overlap."""
    file = np.load(path)
    pairs, relative = file["pairs"].tolist(), file["poses"]
    poses = {pairs[0][0]: np.eye(4)}
    for _ in pairs:
        known = len(poses)
        for (src, dst), pose in zip(pairs, relative, strict=True):
            if dst in poses:
                poses.setdefault(src, poses[dst] @ pose)
            elif src in poses:
                poses[dst] = poses[src] @ np.linalg.inv(pose)
        if len(poses) == known:
            break
    scans = {i: file[f"cloud_{i}"] * file["step"] for i in sorted(poses)}
    return {i: zacreg.AffineTransform(poses[i])(scan) for i, scan in scans.items()}, pairs


def trial(scans: dict[int, np.ndarray], pairs: list[list[int]], seed: int) -> dict[str, object]:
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

    def error(src: int, dst: int) -> float:
        if src not in found or dst not in found:
            return np.inf
        offsets = (found[dst].inverse() @ found[src])(scans[src]) - scans[src]
        return float(np.linalg.norm(offsets, axis=1).mean())

    errors = [error(i, order[0]) for i in found if i != order[0]] or [np.nan]
    return {
        "scans": len(scans),
        "placed": len(found),
        "unchecked": len(result.unchecked),
        "mean": round(float(np.mean(errors)), 5),
        "median": round(float(np.median(errors)), 5),
        "worst": round(float(np.max(errors)), 5),
        "over_1_m": int(np.sum(np.greater(errors, 1))),
        "recall": round(float(np.mean([error(*pair) < RIGHT for pair in pairs])), 3),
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
        if not (path := next(arguments.folder.rglob(f"{scene}.npz"), None)):
            parser.error(f"there is no {scene}.npz below {arguments.folder}")
        scans, pairs = load(path)
        first, second = (scans[i] for i in pairs[0])
        zacreg.align_all([first, second])  # Loading the kernels is not part of the time.
        for seed in range(arguments.seed, arguments.seed + arguments.trials):
            print(
                json.dumps({"scene": scene, "seed": seed} | trial(scans, pairs, seed)), flush=True
            )


if __name__ == "__main__":
    main()
