"""zacreg beside Open3D, KISS-Matcher and small_gicp: python benchmarks/scans.py FOLDER.

FOLDER holds object/, indoor/, survey/ and lidar/, itself or in scans/, each with .npz scenes. In a
scene, ``cloud_I * step`` is scan I in metres, ``poses[p]`` takes scan ``pairs[p, 0]`` into the
frame of scan ``pairs[p, 1]``, ``overlap[p]`` is their overlap, and points within ``near`` overlap.
Indoor scenes also have ``low[p]``, which marks the 3DLoMatch pairs.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import Case, anywhere, compare, print_header, run_zacreg
from peers import run_gicp, run_kiss, run_open3d
from scipy.spatial import KDTree

# The error that counts as solved, and the voxel size that the peers are told, in metres.
KINDS = {"object": (0.002, 0.002), "indoor": (0.2, 0.05), "survey": (0.2, 0.25), "lidar": (1, 0.4)}
SUITES = {
    "3DMatch": ("indoor", lambda scene: ~scene["low"]),
    "3DLoMatch": ("indoor", lambda scene: scene["low"]),
    "Object, over 30%": ("object", lambda scene: scene["overlap"] >= 0.3),
    "Object, 10–30%": ("object", lambda scene: abs(scene["overlap"] - 0.2) < 0.1),
    "Survey": ("survey", lambda scene: scene["overlap"] >= 0.1),
    "Lidar": ("lidar", lambda scene: scene["overlap"] >= 0.1),
}


def cloud(scene, index):
    return scene[f"cloud_{index}"] * scene["step"]


def pair_case(rng, kind, scene, index):
    """The source is moved at random; ``init`` is the published pose."""
    src, dst = (cloud(scene, i) for i in scene["pairs"][index])
    pose, move = scene["poses"][index], anywhere(rng, 3)
    truth = src @ pose[:3, :3].T + pose[:3, 3]
    probe = np.flatnonzero(KDTree(dst).query(truth, distance_upper_bound=scene["near"])[0] < np.inf)
    tolerance, voxel = KINDS[kind]
    init = pose @ move.inverse().matrix
    return Case(move(src), dst, probe, truth[probe], tolerance, voxel=voxel, init=init)


def unrelated_case(rng, scenes):
    chosen = (scenes[i] for i in rng.choice(len(scenes), 2, replace=False))
    src, dst = (cloud(scene, rng.choice(scene["pairs"].ravel())) for scene in chosen)
    return Case(src, dst, np.arange(0), src[:0], 0, voxel=KINDS["indoor"][1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, default=60, help="indoors; a third as many elsewhere")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    folder = args.folder / "scans" if (args.folder / "scans").is_dir() else args.folder
    scenes = {kind: [np.load(x) for x in sorted(folder.glob(f"{kind}/*.npz"))] for kind in KINDS}
    if not any(scenes.values()):
        parser.error(f"{folder} holds no scenes")
    rng = np.random.default_rng(args.seed)
    solvers = {"zacreg": run_zacreg, "Open3D": run_open3d, "KISS-Matcher": run_kiss}
    print_header()
    for suite, (kind, keep) in SUITES.items():
        pairs = [(scene, i) for scene in scenes[kind] for i in np.flatnonzero(keep(scene))]
        chosen = rng.permutation(len(pairs))[: args.pairs // (1 if kind == "indoor" else 3)]
        cases = [pair_case(rng, kind, *pairs[i]) for i in chosen]
        if cases:
            compare(suite, [replace(case, init=None) for case in cases], solvers)
        if cases and suite not in ("3DLoMatch", "Object, 10–30%"):
            refiners = {"zacreg": run_zacreg, "small_gicp": run_gicp}
            compare(f"{suite}, from `init`", cases[:20], refiners)
    if len(scenes["indoor"]) > 1:
        cases = [unrelated_case(rng, scenes["indoor"]) for _ in range(args.pairs // 3)]
        compare("Unrelated rooms", cases, {"zacreg": run_zacreg, "KISS-Matcher": run_kiss})


if __name__ == "__main__":
    main()
