"""Pairs for the warps' verdict, grouped by where their data come from.

FOLDER is as in datasets.py and outlines.py.
"""

from dataclasses import replace

import numpy as np
from bodies import SUITES, recorded
from harness import Case, anywhere
from matplotlib.textpath import TextPath
from outlines import CHUI, chui_case, cluttered, dense_hands_case, evenly, hands_case, shuffled
from scipy.spatial.distance import cdist

import zacreg

GLYPHS = list("QJSWZ2357&yhmPe")


def sources(rng, folder, count):
    """About ``count`` related pairs under each source's name, and unrelated ones beside some."""
    files = {path.stem: np.load(path) for path in folder.rglob("*.npz")}
    found = {name: recorded(rng, folder, kinds, count) for name, kinds in SUITES.items()}
    found["Handwriting"] += crossed(found["Handwriting"])
    organs = [found[name][0] for name in ("Posed scans", "Skulls", "Expressions", "Molars")]
    found["Unlike surfaces"] = crossed(organs)
    hands, chui = files["hands"]["shapes"], [files["fish"], files["chinese"]]
    found["Hands"] = [hands_case(rng, hands) for _ in range(2 * count)]
    found["Hands"] += (dense := [dense_hands_case(rng, hands) for _ in range(count)])
    found["Hands"] += [unrelated(case.src, letter(rng, 130)) for case in dense]
    found["Chui"] = [
        chui_case(rng, chui[i % 2], CHUI[name])
        for name in ("bend", "noise", "noise", "outliers")
        for i in range(count // 2)
    ]
    found["Letters"] = [bent_letter(rng) for _ in range(count)]
    found["Letters"] += [unrelated(letter(rng, n), letter(rng, n, 1)) for n in (100, 300) * 4]
    found["Outlines in clutter"] = [bent_outline(rng) for _ in range(2 * count)]
    found["Random points"] = [
        unrelated(*rng.random((2, n, dim))) for dim in (2, 3) for n in (10, 30, 80, 200, 400, 600)
    ]
    found["Random points"] += [
        unrelated(case.src, rng.uniform(-0.5, 0.5, (rng.integers(50, 250), 2)))
        for case in found["Outlines in clutter"]
    ]
    found["Bent scans"] = [bent_scans(rng, cut) for cut in (0, 0.2) for _ in range(count // 2)]
    return found


def unrelated(src, dst, faces=(None, None)):
    return Case(src, dst, np.arange(0), src[:0], 1, "nonrigid", faces=faces)


def crossed(cases):
    """Each source with the next case's target, unless that is its own too."""
    couples = zip(cases, cases[1:] + cases[:1], strict=True)
    return [
        unrelated(a.src, b.dst, (a.faces[0], b.faces[1]))
        for a, b in couples
        if not np.array_equal(a.src, b.src)
    ]


def bend(rng, points, strength):
    size, centres = np.ptp(points, axis=0).max(), rng.choice(points, 10)
    weights = rng.normal(0, strength * size, centres.shape)
    return lambda x: x + np.exp(-cdist(x, centres, "sqeuclidean") / (0.32 * size**2)) @ weights


def letter(rng, count, half=0):
    """The longest loop of a glyph, in a unit box. The two halves of the list share none."""
    loop = max(TextPath((0, 0), rng.choice(GLYPHS[half::2]), 100).to_polygons(), key=len)
    return evenly(loop / np.ptp(loop, axis=0).max(), count)


def bent_letter(rng):
    """Sampled apart at random, with noise, and half of the time with clutter."""
    loop, count = letter(rng, 5000, rng.integers(2)), rng.choice([150, 400])
    warp, clutter = bend(rng, loop, 0.03), rng.choice([0, count // 4])
    src, dst = (cluttered(rng, rng.choice(loop, count, False), clutter) for _ in "ab")
    return shuffled(rng, src, warp(dst), warp(src[:count]), 0.02, model="nonrigid")


def bent_outline(rng):
    """Exact partners, with as much clutter again."""
    shape = rng.permutation(zacreg.shapes.load(rng.choice(zacreg.shapes.OUTLINES)))[:55]
    bent = bend(rng, shape, 0.06)(shape)
    case = shuffled(rng, cluttered(rng, shape, 55), cluttered(rng, bent, 55), bent, 0.02)
    return replace(case, model="nonrigid")


def bent_scans(rng, cut):
    """Each half of a scan's points has lost that share of the object, at another end."""
    scan = rng.permutation(zacreg.shapes.load("scan_dst"))
    warp, ranks = (
        bend(rng, scan, 0.025 - cut / 16),
        np.argsort(np.argsort(scan @ rng.normal(size=3))),
    )
    shares, own = ranks / len(scan), np.arange(len(scan)) % 2 == 0
    kept, pose = own & (shares < 1 - cut), anywhere(rng, 3)
    src, dst = scan[kept], scan[~own & (shares >= cut)]
    probe, size = np.flatnonzero(shares[kept] >= cut), np.ptp(scan, axis=0).max()
    return Case(pose(src), warp(dst), probe, warp(src[probe]), 0.005 + cut / 40, "nonrigid", size)
