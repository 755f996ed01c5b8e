"""``zacreg.fit`` on proposed pairs, beside Open3D's RANSAC and KISS-Matcher's solver.

python benchmarks/pairs.py [size|match|rooms|fpfh|edges]. The last three read the yardstick.
"""

import resource
import sys
import time
from collections import defaultdict
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

import zacreg
from zacreg.matching import agreement
from zacreg.matching.graph import nearest_rows

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "shared" / "yardstick"))


def ours(src, dst, threshold, case):
    options = {"scale": False} if case.model == "rigid" else {}
    result = zacreg.fit(src, dst, case.model, **(options | case.options))
    return result.transform, result.trusted


def without_edges(src, dst, threshold, case):
    with mock.patch.object(agreement, "_EDGE_WEIGHT", 0.0):
        return ours(src, dst, threshold, case)


def ransac(src, dst, threshold, case):
    import open3d as o3d

    reg, rows = o3d.pipelines.registration, np.arange(len(src), dtype=np.int32)
    found = reg.registration_ransac_based_on_correspondence(
        *(o3d.geometry.PointCloud(o3d.utility.Vector3dVector(x)) for x in (src, dst)),
        o3d.utility.Vector2iVector(np.c_[rows, rows]),
        threshold,
        checkers=[reg.CorrespondenceCheckerBasedOnEdgeLength(0.9)],
        criteria=reg.RANSACConvergenceCriteria(100_000, 0.999),
    )
    return zacreg.AffineTransform(np.nan_to_num(found.transformation)), None


def kiss(src, dst, threshold, case):
    import kiss_matcher

    zoom = 0.45 / threshold  # It is tuned for a lidar's voxels.
    found = kiss_matcher.KISSMatcher(0.3).prune_and_solve(
        *(list(np.float32(zoom * x)) for x in (src, dst))
    )
    shift = np.ravel(found.translation) / zoom
    return lambda points: points @ found.rotation.T + shift, bool(found.valid)


def fpfh_pairs(case):
    """Each of up to 5,000 cells of ``src``, with the cell of ``dst`` that is most like it."""
    import open3d as o3d

    around, ends = o3d.geometry.KDTreeSearchParamHybrid, []
    for points in (case.src, case.dst):
        cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
        cloud = cloud.voxel_down_sample(case.voxel)
        cloud.estimate_normals(around(2 * case.voxel, 30))
        cloud.orient_normals_towards_camera_location(cloud.get_center())
        found = o3d.pipelines.registration.compute_fpfh_feature(cloud, around(5 * case.voxel, 100))
        ends.append((np.array(cloud.points), np.array(found.data).T))
    (src, own), (dst, other) = ends
    rows = np.random.default_rng(0).permutation(len(src))[:5000]
    return src[rows], dst[nearest_rows(own[rows], other, 1)[:, 0]]


def compare(problems, solvers):
    rows = defaultdict(list)
    for case, src, dst, threshold in problems:
        for solve in solvers:
            start = time.perf_counter()
            transform, trusted = solve(src, dst, threshold, case)
            seconds = time.perf_counter() - start
            error = case.error(transform(case.src)) if len(case.probe) else np.inf
            solved, wrong = error < case.tolerance, error > 3 * case.tolerance
            trusted = np.nan if trusted is None else trusted
            rows[case.group, solve.__name__].append(
                (solved, solved * trusted, wrong * trusted, seconds)
            )
    print("group, solver: cases, solved, usable, misled, median seconds")
    for (group, name), found in rows.items():
        counts, seconds = np.sum(found, axis=0)[:3], np.median(found, axis=0)[3]
        print(f"{group}, {name}: {len(found)},", *(f"{x:.0f}," for x in counts), f"{seconds:.3f}")


def rooms():
    from measure import cases

    chosen = (x for x in cases("proposed", 0, 10) if x.group in ("90% wrong", "99% wrong"))
    compare(((x, x.src, x.dst, 0.02) for x in chosen), (ours, ransac, kiss))


def fpfh():
    from measure import cases

    chosen = [
        *cases("indoor", 1, 2),
        *(x for x in cases("unrelated_scans", 1, 5) if x.group == "indoor"),
    ]
    compare(((x, *fpfh_pairs(x), 1.5 * x.voxel) for x in chosen), (ours, ransac, kiss))


def edges():
    from measure import cases

    compare(((x, x.src, x.dst, 0) for x in cases("proposed", 0, 10)), (ours, without_edges))
    scans = (x for x in cases("indoor", 1, 2) if x.group == "3DMatch")
    compare(((x, *fpfh_pairs(x), 0) for x in scans), (ours, without_edges))


def timed(name, call):
    start = time.perf_counter()
    result = call()
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{name}: {seconds:.3f} s, peak so far {peak / 2**20:.2f} GB")
    return result


def size():
    from skimage.transform import EuclideanTransform

    rng, turn = np.random.default_rng(0), Rotation.random(random_state=0)
    src = rng.random((100_000, 3))
    zacreg.fit(src[:99], src[:99], "nonrigid")
    dst = rng.normal(turn.apply(src), 0.002)
    timed("outliers=False", lambda: zacreg.fit(src, dst, outliers=False))
    timed("scikit-image", lambda: EuclideanTransform.from_estimate(src, dst))
    timed("SciPy", lambda: Rotation.align_vectors(dst - dst.mean(0), src - src.mean(0)))
    for model, share in [
        ("rigid", 1),
        ("rigid", 0.01),
        ("rigid", 0.001),
        ("rigid", 0),
        ("affine", 0.05),
        ("nonrigid", 0.1),
    ]:
        bend = 0.02 * np.sin(4 * src[:, ::-1]) * (model == "nonrigid")
        dst, right = rng.normal(turn.apply(src + bend), 0.002), round(share * len(src))
        dst[right:] = rng.permutation(dst[right:])
        result = timed(f"{model}, {right:,} right", lambda m=model, d=dst: zacreg.fit(src, d, m))
        print(f"  {result.status}, {len(result.matches):,} hold")


def match():
    rng = np.random.default_rng(0)
    points, own = rng.random((50_000, 2)), rng.normal(size=(50_000, 32))
    dst = rng.normal(points + 0.03 * np.sin(4 * points[:, ::-1]), 1e-4)
    other = rng.normal(own, 1.3)
    dst[35_000:], other[35_000:] = rng.random((15_000, 2)), rng.normal(0, 1.6, (15_000, 32))
    found = timed("match", lambda: zacreg.match(points, dst, None, "zac", own, other)).matches
    right = np.count_nonzero(found[:, 0] == found[:, 1])
    print(f"  {len(found):,} matches, {right:,} right of 35,000")
    graph = sparse.csr_array(
        (rng.random(200_000) + 0.2, rng.integers(50_000, size=(2, 200_000))), (50_000, 50_000)
    )
    kept = rng.permutation(50_000)[:45_000]
    part = graph[kept][:, kept]
    part.data += rng.normal(0, 0.02, part.nnz)
    found = timed("match_graphs", lambda: zacreg.match_graphs(graph, part)).matches
    right = np.count_nonzero(found[:, 0] == kept[found[:, 1]])
    print(f"  {len(found):,} matches, {right:,} right of 45,000")


if __name__ == "__main__":
    JOBS = {job.__name__: job for job in (size, match, rooms, fpfh, edges)}
    for name in sys.argv[1:] or JOBS:
        JOBS[name]()
