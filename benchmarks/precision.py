"""How the pose's error falls as the points grow: python benchmarks/precision.py.

Two surveys of one simulated hillside are registered from no guess. Plain point-to-plane ICP on all
the points, started at the true pose, shows what the data allow.
"""

import argparse
import time

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import zacreg

NOISE = 0.02  # Metres, on a site of 200 m.


def surveys(rng, count):
    lengths, (ways, phases) = np.geomspace(8, 150, 12), rng.uniform(0, 2 * np.pi, (2, 12))
    waves = (2 * np.pi / lengths)[:, None] * np.c_[np.cos(ways), np.sin(ways)]
    for at in rng.uniform(-100, 100, (2, count, 2)):
        heights = np.sin(at @ waves.T + phases) @ (0.012 * lengths)
        yield np.c_[at, rng.normal(heights, NOISE)]


def icp(src, dst):
    """One Gauss-Newton step from the truth is all that it needs."""
    tree, rows = KDTree(dst), []
    for points in np.array_split(src, 1 + len(src) // 100_000):
        near = dst[tree.query(points, 12, workers=-1)[1]]
        arms = near - near.mean(axis=1, keepdims=True)
        normals = np.linalg.eigh(arms.transpose(0, 2, 1) @ arms)[1][..., 0]
        gaps = ((near[:, 0] - points) * normals).sum(axis=1)
        rows.append(np.c_[np.cross(points, normals), normals, gaps])
    system = np.vstack(rows)
    step = np.linalg.lstsq(system[:, :6], system[:, 6], rcond=None)[0]
    return Rotation.from_rotvec(step[:3]).apply(src) + step[3:]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    parser.add_argument("--trials", type=int, default=3)
    args = parser.parse_args()
    zacreg.register(*surveys(np.random.default_rng(0), 10_000))
    print("| Points | zacreg, mm | Seconds | ICP from the truth, mm |\n" + "|---" * 4 + "|")
    for count in args.counts:
        rows = []
        for seed in range(args.trials):
            src, dst = surveys(np.random.default_rng(seed), count)
            turned, start = Rotation.random(random_state=seed).apply(src), time.perf_counter()
            aligned = zacreg.register(turned, dst, scale=False).aligned
            seconds = time.perf_counter() - start
            errors = [
                1000 * np.linalg.norm(x - src, axis=1).mean() for x in (aligned, icp(src, dst))
            ]
            rows.append([errors[0], seconds, errors[1]])
        print(
            f"| {count:,} |", " | ".join(f"{x:.2f}" for x in np.mean(rows, axis=0)), "|", flush=True
        )


if __name__ == "__main__":
    main()
