"""Other libraries behind one call: pip install ".[bench]"."""

import numpy as np

import zacreg

# KISS-Matcher only accepts lidar-sized voxels, so scans are zoomed to this one.
LIDAR_VOXEL = 0.3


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
