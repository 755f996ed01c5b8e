"""Pairs for the verdict and the ablation, grouped by where their data come from.

Each source has related pairs, unrelated ones where it holds several sites, and a few with ``init``.
"""

from dataclasses import replace

import numpy as np
from datasets import FURTHER, drawn, field_files, scan_files, strangers
from harness import Case, anywhere
from outlines import rigid_case

import zacreg
from zacreg.transforms.linear import fit_rigid

# The kinds of file in each source, and how many related and unrelated pairs are drawn.
FILES = {
    "CAD meshes": ("cad_mesh", 8, 5),
    "Forests": ("forest_air forest_ground", 8, 3),
    "Airborne surveys": ("airborne_rural airborne_town bare_terrain patch_in_site", 20, 6),
    "Sparse objects": ("sparse_object", 15, 4),
    "Bones": ("bone_mri_ct bone_probe", 12, 0),
    "Streets": ("kitti tutorial range_pair sweep_in_map", 12, 0),
    "2-D lasers": ("laser laser2d lasermap laser2d_in_map", 36, 6),
    "Depth frames": ("object_in_scene", 8, 3),
    "Photographs": ("edgemap", 6, 4),
    "Stars": ("stars", 6, 0),
    "Stem maps": ("trees", 8, 5),
} | {name: (kinds, 12, 6) for name, kinds in FURTHER.items()}


def sources(rng, folder):
    """A list of cases under each source's name."""
    found = {}
    for name, (kinds, related, unrelated) in FILES.items():
        files = field_files(folder, kinds)
        found[name] = drawn(rng, files, related) + strangers(rng, files, unrelated)
    rooms, dragon = scan_files(folder, "indoor"), scan_files(folder, "object")
    found["Rooms"] = drawn(rng, rooms, 30, "indoor", lambda scene: ~scene["low"])
    found["Rooms"] += drawn(rng, rooms, 60, "indoor", lambda scene: scene["low"])
    found["Rooms"] += strangers(rng, rooms, 14, "indoor")
    found["Statuette"] = drawn(rng, dragon, 24, "object", lambda scene: scene["overlap"] > 0.1)
    found["Statuette"] += [mirrored(case) for case in found["Statuette"][:5]]
    for kind in ("survey", "lidar"):
        files = scan_files(folder, kind)
        found["Streets"] += drawn(rng, files, 5, kind, lambda scene: scene["overlap"] > 0.1)
    shapes = [rigid_case(rng, kind) for kind in ("apart", 1, 3, 4, 4) * 8]
    found["Outlines in clutter"] = shapes + [
        replace(one, dst=other.dst, probe=np.arange(0))
        for one, other in zip(shapes[:14], shapes[5:], strict=False)
        if one.name != other.name
    ]
    found["Random points"] = [scatter(rng, dim) for dim in (2, 2, 3) * 4]
    found["Symmetric outlines"] = [symmetric(rng) for _ in range(24)]
    for name, cases in found.items():
        related = [case for case in cases if len(case.probe)][:6]
        found[name] = [replace(case, init=None) for case in cases]
        found[name] += [
            started(rng, case, off) for case, off in zip(related, (0.03, 1.0) * 3, strict=False)
        ]
    return found


def mirrored(case):
    """A mirror image fits its original in places, as nothing unrelated does."""
    return replace(case, src=case.src * [1, 1, -1], probe=np.arange(0))


def scatter(rng, dim):
    """Unrelated points that fill their space, as stems or nuclei do."""
    counts = np.exp(rng.uniform(3.5, 6.5, 2)).astype(int)
    draw = rng.normal if rng.random() < 0.5 else rng.uniform
    src, dst = (draw(size=(count, dim)) * count ** (1 / dim) for count in counts)
    return Case(src, dst, np.arange(0), src[:0], 1)


def symmetric(rng):
    """An outline and its half turn, sampled apart. Only one of the two poses counts as right."""
    shape, count = zacreg.shapes.load(rng.choice(zacreg.shapes.OUTLINES)), rng.choice([200, 600])
    at, along = rng.integers(len(shape), size=(2, count)), rng.random((2, count, 1))
    halves = shape[at] + along * (shape[at - 1] - shape[at]) + [0.6, 0]
    src, dst = rng.normal(halves * rng.choice([-1, 1], (2, count, 1)), 0.003)
    return Case(anywhere(rng, 2)(src), dst, np.arange(count), src, 0.04)


def started(rng, case, off):
    """With an ``init`` that is about ``off`` radians, and half as many radii, from the truth."""
    middle, dim = case.truth.mean(axis=0), case.src.shape[1]
    arms, skew = case.truth - middle, rng.normal(0, off / 2, (dim, dim))
    turn = np.linalg.solve(np.eye(dim) + (skew - skew.T) / 2, np.eye(dim) - (skew - skew.T) / 2)
    places = arms @ turn + middle + rng.normal(0, off / 2 * arms.std(), dim)
    return replace(case, init=fit_rigid(case.src[case.probe], places, scale=None).matrix)
