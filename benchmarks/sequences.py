"""Measure ``zacreg.align_all(ordered=True)`` on drives, beside KISS-ICP and small_gicp.

    python benchmarks/sequences.py 100 1000 --nclt FOLDER/scans/lidar/nclt.npz

Each number is a simulated drive of so many sweeps, a metre apart, which ends on its own start. The
sweeps are files, and each solver runs in a fresh process. The error is the root mean square
distance of the poses from the true ones, in the first sweep's frame with no further fit. NCLT's
sweeps are some 6 m apart, and its truth is its published poses. The peers are odometry alone.
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path

import drives
import numpy as np
from many_scans import chained, load

import zacreg


def sweeps(files):
    return (np.load(path).astype(float) for path in files)


def ordered(files):
    found = zacreg.align_all(files, ordered=True).transforms
    return [pose.matrix if pose else np.full((4, 4), np.nan) for pose in found]


def chain(files, step):
    """Each sweep onto the one before, from the motion before."""
    poses, motion, last = [np.eye(4)], np.eye(4), None
    for points in sweeps(files):
        if last is not None:
            motion = step(points, last, motion)
            poses.append(poses[-1] @ motion)
        last = points
    return poses


def plain_loop(files):
    def step(src, dst, motion):
        return zacreg.register(src, dst, init=motion, scale=False).transform.matrix

    return chain(files, step)


def gicp(files):
    import small_gicp

    def step(src, dst, motion):
        return small_gicp.align(dst, src, motion, num_threads=2).T_target_source

    return chain(files, step)


def kiss(files):
    from kiss_icp.config import load_config
    from kiss_icp.kiss_icp import KissICP

    config = load_config(None)
    config.data.deskew = False
    odometry, poses = KissICP(config), []
    for points in sweeps(files):
        odometry.register_frame(points, np.array([]))
        poses.append(odometry.last_pose.copy())
    return poses


SOLVERS = {
    "zacreg": (ordered, "zacreg"),
    "loop": (plain_loop, "zacreg"),
    "KISS-ICP": (kiss, "kiss_icp"),
    "small_gicp": (gicp, "small_gicp"),
}


def measured(name, files):
    solve = SOLVERS[name][0]
    solve(files[:3])  # Loading is not part of the time.
    start = time.perf_counter()
    poses = np.array(solve(files))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return poses, time.perf_counter() - start, megabytes


def compare(label, clouds, truth, solvers):
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{index:06}.npy" for index in range(len(truth))]
        for path, points in zip(files, clouds, strict=True):
            np.save(path, points.astype(np.float32))
        for name in (name for name in solvers if find_spec(SOLVERS[name][1])):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                poses, seconds, megabytes = pool.submit(measured, name, files).result()
            errors = np.linalg.norm((poses - np.linalg.solve(truth[0], truth))[:, :3, 3], axis=1)
            error, placed = np.sqrt(np.nanmean(errors**2)), np.isfinite(errors).sum()
            cells = label, name, placed, f"{error:.3f}", f"{seconds:.1f}", f"{megabytes:.0f}"
            print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("counts", type=int, nargs="*")
    parser.add_argument("--nclt", type=Path)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("| Drive | Solver | Placed | Error, m | Seconds | Peak MB |\n" + "|---" * 6 + "|")
    for count in arguments.counts:
        rng, truth = np.random.default_rng(arguments.seed), drives.route(count)
        boxes = drives.town(rng, truth)
        clouds = (drives.sweep(rng, boxes, pose) for pose in truth)
        compare(f"{count:,} sweeps", clouds, truth, arguments.solvers)
    if arguments.nclt:
        scans, poses = load(arguments.nclt)
        known = chained(poses, min(scans))
        compare("NCLT", scans.values(), np.array([known[i] for i in scans]), arguments.solvers)


if __name__ == "__main__":
    main()
