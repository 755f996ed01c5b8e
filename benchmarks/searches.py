"""Whole searches on pairs with known answers, and the poses that they meet, for fit_verdict.py."""

from dataclasses import dataclass, replace

import numpy as np
from datasets import FIELDS, PARTS, drawn, field_files, pair_case, scan_files, strangers
from desks import desks
from harness import Case
from outlines import rigid_case
from scipy.spatial import KDTree

from zacreg.core import serial_blas, thread_limit
from zacreg.inputs import as_point_sets
from zacreg.models.poses import Poses, apply_poses, pose_of
from zacreg.options import Options
from zacreg.problem import Problem
from zacreg.propose.scheduler import EFFORTS, turns_taken
from zacreg.propose.views import solid_in_view
from zacreg.transforms.linear import fit_rigid
from zacreg.verify.verifier import Verifier
from zacreg.verify.views import is_single_view, is_solid_in_scene

VIEWED = ("Simulated desk", "Real desk", "Real bin")  # For the test of solids.
LOOKED_AT = (1, 2, 5)  # After so many turns, and at the end.


@dataclass
class Snapshot:
    """The poses that a test holds after some turns."""

    kind: str
    test: str
    names: tuple
    measures: np.ndarray
    at_one_level: np.ndarray | None
    wrong: np.ndarray
    setting: np.ndarray
    errors: np.ndarray
    """In tolerances."""
    places: np.ndarray
    """Where each pose puts a few points, in the distance at which two are rivals."""
    last: bool
    """Whether the search ended here."""


def suites(rng, folder):
    for kind, names in (FIELDS | PARTS).items():
        files = field_files(folder, names)
        if kind not in ("Stars", "Plot in stand", "Object in scene"):
            # Files of bones, and of one building, show the same things: they are no strangers.
            apart = (
                []
                if kind in ("Bone", "Scan in 2-D map")
                else files[:2]
                if "laser" in kind
                else files
            )
            count = 44 if "laser" in kind else 12 if kind in PARTS else 21
            yield kind, drawn(rng, files * 2, count) + strangers(rng, apart, count * 2 // 3)
    rooms = scan_files(folder, "indoor")
    usual = drawn(rng, rooms, 50, "indoor", lambda scene: ~scene["low"])
    low = drawn(rng, rooms, 120, "indoor", lambda scene: scene["low"])
    yield "Rooms", usual + low + strangers(rng, rooms, 50, "indoor")
    for kind, name, count in (
        ("Statuette", "object", 40),
        ("Outdoor", "survey", 10),
        ("Outdoor", "lidar", 12),
    ):
        files = scan_files(folder, name)
        yield kind, drawn(rng, files, count, name, lambda scene: scene["overlap"] > 0.1)
    objects = drawn(rng, scan_files(folder, "object"), 20, "object", lambda x: x["overlap"] > 0.5)
    near = drawn(rng, rooms, 20, "indoor", lambda scene: scene["overlap"] > 0.6)
    unlike = strangers(rng, rooms, 10, "indoor")
    yield "Thinned scans", [thinned(rng, case) for case in objects + near + unlike]
    shapes = [rigid_case(rng, kind) for kind in ("apart", "apart", 0, 1) * 15]
    shapes = [replace(x, dst=x.dst / x.unit, truth=x.truth / x.unit, unit=1) for x in shapes]
    others = [
        replace(one, dst=other.dst, probe=np.arange(0))
        for one in shapes[:40]
        for other in [shapes[rng.integers(len(shapes))]]
        if one.name != other.name
    ]
    yield "Outlines", shapes + others
    # Few pairs are sparse, and their cells differ with every pose, so they are drawn twice more.
    yield "Sparse object", drawn(rng, field_files(folder, FIELDS["Sparse object"]) * 2, 30)
    yield "Terrain", strangers(rng, field_files(folder, FIELDS["Terrain"] + " airborne_town"), 24)
    yield "Scatter", [scatter(rng, dim) for dim in (2, 2, 3) * 8]


def viewed_suites(rng, folder):
    yield VIEWED[0], desks(rng, 56)
    files = field_files(folder, PARTS["Object in scene"])
    bins = field_files(folder, "copies")
    # All bins hold the same parts, so they are no strangers to each other.
    yield VIEWED[1], drawn(rng, files * 3, 33) + strangers(rng, files + bins[:1], 24)
    yield VIEWED[2], [alone_in_bin(rng, file, i) for file in bins * 2 for i in range(3)]
    yield VIEWED[2], [alone_in_bin(rng, file, None) for file in bins * 2]


def alone_in_bin(rng, file, index):
    """One copy or none, with the others cut out as ``find_all`` would have."""
    cases = [pair_case(rng, file, other) for other in range(len(file["pairs"]))]
    case = replace(cases[0], probe=np.arange(0)) if index is None else cases.pop(index)
    dst = case.dst
    for other in cases:
        surface = other.given()[0].sample(20_000)
        surface = fit_rigid(other.src[other.probe], other.truth, scale=1)(surface)
        dst = dst[KDTree(surface).query(dst, distance_upper_bound=case.unit / 2)[0] == np.inf]
    return replace(case, dst=dst)


def scatter(rng, dim):
    """Unrelated points that fill their space, as stems or nuclei do."""
    counts = np.exp(rng.uniform(4, 7.5, 2)).astype(int)
    draw = rng.normal if rng.random() < 0.5 else rng.uniform
    src, dst = (draw(size=(count, dim)) * count ** (1 / dim) for count in counts)
    return Case(src, dst, np.arange(0), src[:0], 1)


def thinned(rng, case):
    count = rng.integers(400, 2000)
    rows = np.sort(rng.permutation(len(case.src))[:count])
    kept = np.isin(case.probe, rows)
    probe = np.searchsorted(rows, case.probe[kept])
    truth, dst = case.truth[: len(kept)][kept], rng.permutation(case.dst)[:count]
    return replace(
        case, src=case.src[rows], dst=dst, probe=probe, truth=truth, tolerance=2 * case.tolerance
    )


def snapshots(kind, case):
    with serial_blas(), thread_limit(1):
        return [shot for shot in _snapshots(kind, case) if len(shot.errors)]


def _snapshots(kind, case):
    src, dst = case.given()
    problem = Problem(*as_point_sets(src=src, dst=dst), Options(scale=False), lambda *_: None)
    problem = problem.on_faces() or problem
    verifier = Verifier(problem)
    if not (test := verifier.surfaces(problem.model.unit_scale)):
        return
    if kind in VIEWED:
        if not (is_solid_in_scene(test.level) and is_single_view(problem, test.level)):
            return
        test = verifier.views(test.level)
        next(solid_in_view(problem, verifier)).run("search")
    else:
        for taken, _ in enumerate(turns_taken(problem, verifier, EFFORTS["normal"])):
            if taken in LOOKED_AT:
                yield snapshot(kind, case, test, last=False)
    yield (last := snapshot(kind, case, test, last=True))
    # Where the search missed it, the truth shows what a right pose would have looked like.
    if len(case.probe) and len(last.errors) and last.errors.min() > 1:
        truth = problem.in_own_frames(fit_rigid(case.src[case.probe], case.truth, scale=1))
        test.admit_many(Poses.starting(pose_of(truth), False), "truth")
        yield snapshot(kind, case, test, last=False)


def snapshot(kind, case, test, last):
    problem, level, poses = test.problem, test.level, test.poses.matrix
    errors = np.full(len(poses), np.inf)
    if len(case.probe):
        step = 1 + len(case.probe) // 200
        probes = problem.src.frame.inverse()(case.src[case.probe[::step]])
        gaps = apply_poses(poses, probes) - problem.dst.frame.inverse()(case.truth[::step])
        errors = np.linalg.norm(gaps, axis=2).mean(axis=1) * problem.dst.size / case.unit
    places = apply_poses(level.outward(poses), level.small.points[:12]) / level.large.voxel
    one_level = test.at_one_level(test.poses) if len(poses) and kind not in VIEWED else None
    found = test.measures, one_level, test.wrong, test.setting, errors / case.tolerance
    return Snapshot(kind, test.kind, test.names, *found, np.float32(places / test.apart), last)
