"""Drawing a warped shape onto the last detail of its specimen.

A pair's warp is smooth, since it must withstand clutter and missing parts. The specimens of an
atlas are whole, and much of what tells them apart is finer than that.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from zacreg.core.arrays import Floats, Ints, dots
from zacreg.pointset import PointSet
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.mesh import has_surface, is_fine
from zacreg.spatial.nodes import nodes_of
from zacreg.spatial.sample import Sample, drawn

_MOST_POINTS, _MOST_WINDOWS = 30_000, 3000
_POINTS_PER_WINDOW = 5
_BLENDED = {2: 6, 3: 24}  # Windows that move each point.
_STEPS, _DAMPING = 6, 0.05
_OUTLIER = 6.0  # Times the median squared residual, for half the weight.


def drawn_onto(points: Floats, specimen: PointSet, seed: int) -> Floats:
    """(m, d) ``points`` that lie nearly on a curve or surface, moved onto it.

    Each of many overlapping windows takes the shift (Σ wΛ)⁻¹ Σ wΛg, as in Lucas and Kanade's flow.
    The gaps g join nearest neighbours both ways, Λ is large across the surface, and w is the
    window's weight times Cauchy's. Points that fill space have no surface, and stay.
    """
    dim, target = specimen.dim, drawn(specimen, min(len(specimen), _MOST_POINTS), seed, ())
    windows = min(min(len(points), len(target)) // _POINTS_PER_WINDOW, _MOST_WINDOWS)
    coarse = has_surface(specimen) and not is_fine(specimen)
    if coarse or windows <= _BLENDED[dim] or target.dimension > dim - 0.5:
        return points
    moved = specimen.frame.inverse()(points)
    source = Sample(moved.copy(), np.arange(len(moved)))
    blend, metrics = _windows(source, windows), [_across(source), _across(target)]
    for _ in range(_STEPS):
        rows, cols = _neighbours(moved, target)
        gaps, metric = target.points[cols] - moved[rows], metrics[0][rows] + metrics[1][cols]
        pulls = np.einsum("nij,nj->ni", metric, gaps)
        squares = dots(pulls, gaps)
        weights = 1 / (1 + squares / (_OUTLIER * np.median(squares) + 1e-30))
        gather = blend[rows].T
        stiffness = gather @ (metric.reshape(len(rows), -1) * weights[:, None])
        stiffness = stiffness.reshape(-1, dim, dim)
        stiffness += (_DAMPING * np.einsum("ijj->i", stiffness) + 1e-30)[:, None, None] * np.eye(
            dim
        )
        shifts = np.linalg.solve(stiffness, (gather @ (pulls * weights[:, None]))[..., None])
        moved += blend @ shifts[..., 0]
    return specimen.frame(moved)


def _neighbours(moved: Floats, target: Sample) -> Ints:
    """(2, k) rows of both sets. Those that are far apart are left out: a part may be missing."""
    reach = target.typical_reach / 2
    forth = target.tree.nearest(moved, 1, reach)[0][:, 0]
    back = KDTree(moved).nearest(target.points, 1, reach)[0][:, 0]
    pairs = np.c_[[np.arange(len(forth)), forth], [back, np.arange(len(back))]]
    near = pairs.min(axis=0) >= 0
    return pairs[:, near] if near.any() else np.zeros((2, 1), int)


def _windows(source: Sample, count: int) -> csr_array:
    """(m, count) Gaussian weights, whose rows sum to 1."""
    nodes, width = nodes_of(source, count, cluttered=False), _BLENDED[source.points.shape[1]]
    near, squares = nodes.tree.nearest(source.points, width)
    weights = np.exp(-3 * squares / (squares[:, -1:] + 1e-300))
    weights /= weights.sum(axis=1, keepdims=True)
    starts = width * np.arange(len(near) + 1)
    return csr_array((weights.ravel(), near.ravel(), starts), (len(near), count))


def _across(sample: Sample) -> Floats:
    """(n, d, d) of unit trace, nearly all of it along the normal."""
    dim = sample.points.shape[1]
    stiffness = sample.stiffness(
        np.arange(len(sample)), 0.3 * sample.spacing + 1e-9, 4 * (2 * dim - 3)
    )
    stiffness = stiffness @ stiffness
    return stiffness / np.einsum("ijj->i", stiffness)[:, None, None]
