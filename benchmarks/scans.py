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
from datasets import SCANS, drawn, scan_files, strangers
from harness import compare, print_header, run_zacreg
from peers import run_gicp, run_kiss, run_open3d

SUITES = {
    "3DMatch": ("indoor", lambda scene: ~scene["low"]),
    "3DLoMatch": ("indoor", lambda scene: scene["low"]),
    "Object, over 30%": ("object", lambda scene: scene["overlap"] >= 0.3),
    "Object, 10–30%": ("object", lambda scene: abs(scene["overlap"] - 0.2) < 0.1),
    "Survey": ("survey", lambda scene: scene["overlap"] >= 0.1),
    "Lidar": ("lidar", lambda scene: scene["overlap"] >= 0.1),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, default=60, help="indoors; a third as many elsewhere")
    parser.add_argument("--alone", action="store_true", help="without the peers")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    scenes = {kind: scan_files(args.folder, kind) for kind in SCANS}
    if not any(scenes.values()):
        parser.error(f"{args.folder} holds no scenes")
    rng = np.random.default_rng(args.seed)

    def beside(peers):
        return {"zacreg": run_zacreg} | ({} if args.alone else peers)

    solvers = beside({"Open3D": run_open3d, "KISS-Matcher": run_kiss})
    print_header()
    for suite, (kind, keep) in SUITES.items():
        cases = drawn(rng, scenes[kind], args.pairs // (1 if kind == "indoor" else 3), kind, keep)
        if cases:
            compare(suite, [replace(case, init=None) for case in cases], solvers)
        if cases and suite not in ("3DLoMatch", "Object, 10–30%"):
            refiners = beside({"small_gicp": run_gicp})
            compare(f"{suite}, from `init`", cases[:20], refiners)
    if len(scenes["indoor"]) > 1:
        cases = strangers(rng, scenes["indoor"], args.pairs // 3, "indoor")
        compare("Unrelated rooms", cases, beside({"KISS-Matcher": run_kiss}))


if __name__ == "__main__":
    main()
