"""Plug another graph matcher into the paper's alternation: RRWM, from pygmtools."""

import numpy as np
import pygmtools
from scipy.spatial import Delaunay

import zacreg


def delaunay_edges(points):
    """The two ends of each edge, and its vector in mean edge lengths."""
    starts, ends = Delaunay(points).vertex_neighbor_vertices
    origins = np.repeat(np.arange(len(points)), np.diff(starts))
    vectors = points[ends] - points[origins]
    return origins, ends, vectors / np.linalg.norm(vectors, axis=1).mean()


def rrwm(src, dst, k):
    """A matcher returns (m, n) scores, of which zacreg keeps the best k, or the pairs."""
    m, n = len(src), len(dst)
    (i, j, first), (a, b, second) = delaunay_edges(src), delaunay_edges(dst)
    affinity = np.zeros((m * n, m * n), np.float32)
    likeness = np.exp(-3 * np.linalg.norm(first[:, None] - second, axis=2))
    affinity[i[:, None] + m * a, j[:, None] + m * b] = likeness
    return pygmtools.rrwm(affinity, m, n)


rng = np.random.default_rng(0)
shape = zacreg.shapes.load("cat")[::5]
truth = zacreg.RigidTransform([[0.96, -0.28], [0.28, 0.96]], translation=[2, 1])
src = np.vstack([shape, rng.normal(0, 0.5, (6, 2))])
dst = truth(np.vstack([shape + rng.normal(0, 0.003, shape.shape), rng.normal(0, 0.5, (6, 2))]))

for name, matcher in (("ZAC", None), ("RRWM", rrwm)):
    result = zacreg.Registrar("rigid", method="paper", matcher=matcher).register(src, dst)
    degrees = zacreg.metrics.rotation_error(result.transform, truth)
    print(f"{name}: {len(result.matches)} matches, turn off by {degrees:.2f} degrees")
