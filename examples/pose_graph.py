"""Close a loop of scans in Open3D's pose graph, with each edge weighted by its information."""

import numpy as np
import open3d as o3d
from scipy.spatial.transform import Rotation

import zacreg

rng = np.random.default_rng(0)
posts = rng.uniform(-10, 10, (400, 3))  # Survey marks, of which each station sees some.
bearings = np.arctan2(posts[:, 1], posts[:, 0])
poses, scans = [], []
for station, noise in enumerate([0.002, 0.002, 0.03, 0.002, 0.002]):
    turn = Rotation.from_euler("z", 0.1 * station).as_matrix()
    poses.append(zacreg.RigidTransform(turn, [station, 0, 0]))
    seen = posts[np.cos(bearings - 2 * np.pi * station / 5) > -0.1]
    scans.append(poses[-1].inverse()(seen) + rng.normal(0, noise, seen.shape))

graphs = o3d.pipelines.registration
graph, chained = graphs.PoseGraph(), np.eye(4)
for first in range(5):
    second = (first + 1) % 5
    result = zacreg.register(scans[first], scans[second], scale=False)
    graph.nodes.append(graphs.PoseGraphNode(chained))
    # Open3D measures an edge's error in its source's frame.
    graph.edges.append(
        graphs.PoseGraphEdge(first, second, result.transform.matrix, result.src_information)
    )
    chained = chained @ result.transform.inverse().matrix


def miss_of_the_last():
    found = zacreg.AffineTransform(graph.nodes[-1].pose)
    return 1000 * np.linalg.norm(found(scans[-1]) - poses[-1](scans[-1]), axis=1).mean()


before = miss_of_the_last()
graphs.global_optimization(
    graph,
    graphs.GlobalOptimizationLevenbergMarquardt(),
    graphs.GlobalOptimizationConvergenceCriteria(),
    graphs.GlobalOptimizationOption(reference_node=0),
)
print(f"The last scan is {before:.1f} mm off along the chain, and {miss_of_the_last():.1f} mm now.")
