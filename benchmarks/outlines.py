"""zacreg beside rustcpd on shapes and warps: python benchmarks/outlines.py FOLDER.

The rigid suites use zacreg's own outlines. The others need, at any depth of FOLDER:

- fish.npz and chinese.npz: Chui and Rangarajan's ``model``, KIND_LEVEL and KIND_LEVEL_truth;
- hands.npz: ``shapes``, (count, 56, 2) landmarks;
- dragon.npz: range scans, as ``cloud_I * step``.
"""

import argparse
from pathlib import Path

import numpy as np
from harness import Case, anywhere, compare, print_header, run_zacreg
from peers import run_rustcpd
from scipy.spatial.distance import cdist

import zacreg

CHUI = {"bend": "def_5", "noise": "noise_4", "outliers": "outlier_5", "half turn": "rot_6"}


def cluttered(rng, points, count, noise=0.005):
    """With uniform noise, and clutter in a disc over the shape."""
    spots = 0.6 * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    middle = points.mean(axis=0) + rng.uniform(-0.15, 0.15, 2)
    noisy = points + rng.uniform(-noise, noise, points.shape)
    return np.vstack([noisy, np.c_[spots.real, spots.imag] + middle])


def shuffled(rng, src, dst, truth, tolerance, **rest):
    """A case in which the first rows of ``src`` belong at ``truth``."""
    order = rng.permutation(len(src))
    probe = np.argsort(order)[: len(truth)]
    return Case(src[order], rng.permutation(dst), probe, truth, tolerance, **rest)


def rigid_case(rng, kind):
    shape = zacreg.shapes.load(name := rng.choice(zacreg.shapes.OUTLINES))
    if kind == "apart":
        at, along = rng.integers(len(shape), size=(2, 500)), rng.random((2, 500, 1))
        (src, dst), clutter = shape[at] + along * (shape[at - 1] - shape[at]), 150
    else:
        src = dst = rng.permutation(shape)[: len(shape) // 2]
        clutter = kind * len(src)
    pose = anywhere(rng, 2, zoom=2)
    sets = cluttered(rng, src, clutter), pose(cluttered(rng, dst, clutter))
    return shuffled(rng, *sets, pose(sets[0][: len(src)]), 0.02, unit=pose.scale, name=name)


def chui_case(rng, data, key):
    index = rng.integers(len(data[key]))
    dst, truth = data[key][index].astype(float), data[f"{key}_truth"][index]
    return shuffled(rng, data["model"], dst, truth, 0.03, model="nonrigid")


def hands_case(rng, shapes):
    boxed = ((x - x.mean(axis=0)) / np.ptp(x, axis=0).max() for x in rng.choice(shapes, 2, False))
    src, dst = (cluttered(rng, x, 28, noise=0) for x in boxed)
    return shuffled(rng, src, dst, dst[:56], 0.03, model="nonrigid")


def evenly(chain, count, along=None):
    """Points of a chain of landmarks, at equal steps along it or along another such chain."""
    lengths = np.linalg.norm(np.diff(chain if along is None else along, axis=0), axis=1)
    ends = np.r_[0, np.cumsum(lengths)]
    return np.column_stack([np.interp(np.linspace(0, ends[-1], count), ends, x) for x in chain.T])


def dense_hands_case(rng, shapes):
    """Clean and evenly spaced, as a traced outline is; one in three at any turn."""
    one, other = (x / np.ptp(x, axis=0).max() for x in rng.choice(shapes, 2, False))
    count = rng.choice([120, 200, 600])
    src, dst, truth = evenly(one, count), evenly(other, count), evenly(other, count, one)
    src = anywhere(rng, 2)(src) if rng.random() < 1 / 3 else src
    return shuffled(rng, src, dst, truth, 0.03, model="nonrigid")


def bent_scan_case(rng, data):
    """Half of a scan's points against the other half, bent by about 5% of its size."""
    points = rng.permutation(data[f"cloud_{rng.choice(data['pairs'].ravel())}"] * data["step"])
    size, half = np.ptp(points, axis=0).max(), len(points) // 2
    kernel = np.exp(-cdist(points, points[:12], "sqeuclidean") / (2 * (0.3 * size) ** 2))
    bent = points + kernel @ rng.normal(0, 0.02 * size, (12, 3))
    return shuffled(
        rng, points[:half], bent[half:], bent[:half], 0.005, model="nonrigid", unit=size
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", type=int, default=20, help="a fifth as many bent scans")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng, count = np.random.default_rng(args.seed), args.cases
    files = {path.stem: np.load(path) for path in args.folder.rglob("*.npz")}
    rigid = {"100% clutter": 1, "400% clutter": 4, "sampled apart": "apart"}
    suites = {
        f"Rigid, {name}": [rigid_case(rng, kind) for _ in range(count)]
        for name, kind in rigid.items()
    }
    if sets := [files[name] for name in ("fish", "chinese") if name in files]:
        for name, key in CHUI.items():
            suites[f"Chui, {name}"] = [
                chui_case(rng, sets[i % len(sets)], key) for i in range(count)
            ]
    if "hands" in files:
        suites["Hands"] = [hands_case(rng, files["hands"]["shapes"]) for _ in range(2 * count)]
        suites["Dense hands"] = [
            dense_hands_case(rng, files["hands"]["shapes"]) for _ in range(count)
        ]
    if "dragon" in files:
        suites["Bent scan"] = [bent_scan_case(rng, files["dragon"]) for _ in range(count // 5 or 1)]
    print_header()
    for suite, cases in suites.items():
        compare(suite, cases, {"zacreg": run_zacreg, "rustcpd": run_rustcpd})


if __name__ == "__main__":
    main()
