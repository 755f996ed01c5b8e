"""Other libraries behind one call: pip install ".[bench]"."""

from contextlib import suppress

import numpy as np
from scipy.spatial import KDTree

import zacreg

# KISS-Matcher only accepts lidar-sized voxels, so scans are zoomed to this one.
LIDAR_VOXEL = 0.3
# Of the model's box. At the 0.05 of Drost et al., a small object takes minutes.
PPF_STEP = 0.08


def clouds_of(case):
    """The peers take points alone, so a mesh is sampled for them."""
    return [np.array(x.sample(30_000)) if hasattr(x, "faces") else x for x in case.given()]


def run_open3d(case):
    """FPFH, RANSAC and point-to-plane ICP."""
    import open3d as o3d

    o3d.utility.set_verbosity_level(o3d.utility.VerbosityLevel.Error)
    reg, voxel = o3d.pipelines.registration, case.voxel
    around = o3d.geometry.KDTreeSearchParamHybrid
    clouds, features = [], []
    for points in clouds_of(case):
        cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points)).voxel_down_sample(voxel)
        cloud.estimate_normals(around(2 * voxel, 30))
        cloud.orient_normals_towards_camera_location(cloud.get_center())
        clouds.append(cloud)
        features.append(reg.compute_fpfh_feature(cloud, around(5 * voxel, 100)))
    checks = [
        reg.CorrespondenceCheckerBasedOnEdgeLength(0.9),
        reg.CorrespondenceCheckerBasedOnDistance(1.5 * voxel),
    ]
    criteria = reg.RANSACConvergenceCriteria(100_000, 0.999)
    coarse = reg.registration_ransac_based_on_feature_matching(
        *clouds, *features, True, 1.5 * voxel, checkers=checks, criteria=criteria
    )
    plane = reg.TransformationEstimationPointToPlane()
    fine = reg.registration_icp(*clouds, voxel, coarse.transformation, plane)
    return zacreg.AffineTransform(fine.transformation)(case.src), None


def run_kiss(case):
    """KISS-Matcher, refined by small_gicp."""
    import kiss_matcher

    zoom = LIDAR_VOXEL / case.voxel
    clouds = (np.float32(points * zoom) for points in clouds_of(case))
    solution = kiss_matcher.KISSMatcher(LIDAR_VOXEL).estimate(*clouds)
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = solution.rotation, np.ravel(solution.translation) / zoom
    return gicp(case, pose), bool(solution.valid)


def run_gicp(case):
    return gicp(case, case.init), None


def gicp(case, start):
    import small_gicp

    zoom = LIDAR_VOXEL / case.voxel
    start = start.copy()
    start[:3, 3] *= zoom
    src, dst = clouds_of(case)
    pose = small_gicp.align(
        dst * zoom,
        src * zoom,
        start,
        downsampling_resolution=LIDAR_VOXEL,
        max_correspondence_distance=1.5 * LIDAR_VOXEL,
        num_threads=2,
    ).T_target_source
    return case.src @ pose[:3, :3].T + pose[:3, 3] / zoom


def run_opencv(case):
    """OpenCV's point pair features and ICP. The camera is at the origin.

    It gets oriented normals, and a scene without its largest plane.
    """
    import cv2
    import open3d as o3d

    sets = clouds_of(case)
    size = np.linalg.norm(np.ptp(sets[0], axis=0))
    model, scene = (
        o3d.geometry.PointCloud(o3d.utility.Vector3dVector(x)).voxel_down_sample(size / 100)
        for x in sets
    )
    scene = scene.select_by_index(scene.segment_plane(size / 25, 3, 300)[1], invert=True)
    for cloud in (model, scene):
        cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(20))
    model.orient_normals_consistent_tangent_plane(15)
    scene.orient_normals_towards_camera_location()
    model, scene = (np.float32(np.c_[x.points, x.normals]) for x in (model, scene))
    model[:, 3:] *= np.sign(np.vdot(model[:, :3] - model[:, :3].mean(axis=0), model[:, 3:]))
    detector = cv2.ppf_match_3d_PPF3DDetector(PPF_STEP, PPF_STEP)
    detector.trainModel(model)
    # Its steps are shares of each set's box, and should be equally long in both.
    step = PPF_STEP * size / np.linalg.norm(np.ptp(scene[:, :3], axis=0))
    poses = detector.match(scene, 1 / 20, step)[:5]
    poses = cv2.ppf_match_3d_ICP(100, 0.005, 2.5, 8).registerModelToScene(model, scene, poses)[1]
    near = KDTree(scene[:, :3])
    moves = [zacreg.AffineTransform(pose.pose) for pose in poses if np.isfinite(pose.pose).all()]
    best = max(moves, key=lambda move: np.mean(near.query(move(model[:, :3]))[0] < size / 50))
    return best(case.src), None


def run_astroalign(case):
    """Its tolerance is in the target's pixels, so the chart is laid onto the image.

    It expects the brightest stars first. The files have no magnitudes, so the catalogued stars
    stand in for those, and it gets more of the others if it fails.
    """
    import astroalign

    stars = np.vstack([case.src[case.probe], np.delete(case.src, case.probe, axis=0)])
    for count in (len(case.probe), 2 * len(case.probe)):
        with suppress(astroalign.MaxIterError):
            move = astroalign.find_transform(case.dst, stars[:count], len(case.dst) + count)[0]
            return move.inverse(case.src), True
    return np.full_like(case.src, np.inf), False


def run_rustcpd(case):
    """CPD on standardised points; past 5,000 points, its low-rank and sparse form."""
    import rustcpd

    middles = [points.mean(axis=0) for points in (case.src, case.dst)]
    spreads = [np.sqrt(points.var(axis=0).sum()) for points in (case.src, case.dst)]
    src, dst = (case.src - middles[0]) / spreads[0], (case.dst - middles[1]) / spreads[1]
    options = {"outlier_weight": 0.5, "tolerance": 1e-6}
    if len(src) > 5000:
        options = {"k": 20, "low_rank": 100, "low_rank_method": "cholesky", "beta": 1.0}
        options["tolerance"] = 1e-8
    solve = rustcpd.register_rigid if case.model == "rigid" else rustcpd.register_deformable
    return solve(dst, src, **options).points * spreads[1] + middles[1], None


def run_nricp(case):
    """trimesh's non-rigid ICP (Amberg et al. 2007), with its defaults, from centre on centre."""
    from trimesh.registration import nricp_amberg

    src, dst = case.given()
    src.vertices = case.src - case.src.mean(axis=0) + case.dst.mean(axis=0)
    return nricp_amberg(src, dst, use_faces=False), None
