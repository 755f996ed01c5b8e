"""From a fit between samples of faces or boundaries back to the caller's own points."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, ranked, spread
from zacreg.pointset import PointSet
from zacreg.problem import Fit, Problem
from zacreg.refine.alternation import correspond
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.mask import Boundary
from zacreg.transforms import Transform

_MOST_MATCHED = 5000
_REACH = 3.0  # In the fit's own mean distances between matches.


class _NearVertices:
    """Some points of the smaller set, and their nearest in the larger."""

    def __init__(self, problem: Problem, transform: Transform, reach: float) -> None:
        sets, self._reach = [transform(problem.src.points), problem.dst.points], reach
        rows: list[Ints] = [np.arange(len(points)) for points in sets]
        if problem.k is None:
            small = int(len(sets[1]) < len(sets[0]))
            rows[small] = problem.rng().permutation(rows[small])[:_MOST_MATCHED]
            rows[1 - small] = (
                KDTree(sets[1 - small]).nearest(sets[small][rows[small]], 2)[0].ravel()
            )
        first = problem.landmarks.T
        src, dst = (np.r_[first[side], np.setdiff1d(rows[side], first[side])] for side in (0, 1))
        self.rows = src, dst
        self.moved, self.dst = sets[0][self.rows[0]], KDTree(sets[1][self.rows[1]])

    def cost(self, transform: Transform, pairs: Ints, squares: Floats) -> Floats:
        return 4 * (squares / self._reach**2 - 1)


def on_vertices(problem: Problem, sampled: Problem, fit: Fit) -> Fit:
    """``fit``, which solves ``sampled``, in the frames and rows of ``problem``."""
    transform = problem.in_own_frames(sampled.in_callers_frames(fit.transform))
    zoom = sampled.dst.size / problem.dst.size
    near = _NearVertices(problem, transform, _REACH * zoom * fit.history[-1] + 1e-9)
    pairs = correspond(problem, near, transform, near.moved, problem.k)
    pairs = np.column_stack([near.rows[0][pairs[:, 0]], near.rows[1][pairs[:, 1]]])
    inliers = None
    if any(isinstance(x, Boundary) for x in sampled.sets):
        moved = transform(problem.src.points)
        inliers = _covered(moved, problem.dst.points), _covered(problem.dst.points, moved)
    elif fit.inliers:
        src = _like_nearest(problem.src, sampled.src, fit.inliers[0])
        dst = _like_nearest(problem.dst, sampled.dst, fit.inliers[1])
        inliers = src, dst
    if inliers:
        inliers[0][pairs[:, 0]] = inliers[1][pairs[:, 1]] = True
    history = tuple(zoom * gap for gap in fit.history)
    return replace(fit, transform=transform, pairs=pairs, history=history, inliers=inliers)


def _covered(points: Floats, other: Floats) -> Mask:
    tree = KDTree(other)
    spacing = np.sqrt(ranked(tree.nearest(other[spread(len(other), 200)], 2)[1][:, 1]))
    return tree.nearest(points, 1, 1.5 * float(spacing))[0][:, 0] >= 0


def _like_nearest(mesh: PointSet, samples: PointSet, inliers: Mask) -> Mask:
    """A vertex is an inlier if a face uses it and the sample next to it is one."""
    if mesh is samples or mesh.faces is None:
        return inliers
    vertices = (samples.frame.inverse() @ mesh.frame)(mesh.points)
    used = np.bincount(mesh.faces.ravel(), minlength=len(mesh)) > 0
    return used & inliers[KDTree(samples.points).nearest(vertices, 1)[0][:, 0]]
