"""Use zacreg as the registration step of an Open3D pipeline."""

from pathlib import Path

import open3d as o3d

import zacreg


def cleaned_cloud(name):
    # zacreg's reader refuses a damaged file, where Open3D's would return wrong points.
    points = zacreg.read_points(zacreg.shapes.path(name))
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    return cloud.remove_statistical_outlier(nb_neighbors=20, std_ratio=3)[0]


src, dst = cleaned_cloud("scan_src"), cleaned_cloud("scan_dst")

result = zacreg.register(src, dst)
if not result.trusted:
    raise SystemExit(result.reason)

score = o3d.pipelines.registration.evaluate_registration(src, dst, 0.001, result.transform.matrix)
print(f"Open3D finds {score.fitness:.0%} of the source within 1 mm of the target.")

merged = src.transform(result.transform.matrix) + dst
o3d.io.write_point_cloud(Path("merged.ply"), merged.voxel_down_sample(0.001))
