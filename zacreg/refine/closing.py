"""A warp's last steps: onto the target's surface, out of its folds, and through the landmarks."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from zacreg.core.arrays import Floats, dots, ranked
from zacreg.models.deformation_graph import skinned
from zacreg.models.model import Model
from zacreg.models.regression import Observations
from zacreg.problem.bodies import FEWEST_IN_PATCH
from zacreg.problem.shapes import WarpPyramid
from zacreg.refine.arap import ArapResidual, ArapSetting
from zacreg.refine.refiner import refine
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.sample import Sample
from zacreg.transforms import AffineTransform, RigidTransform, Transform, Warp
from zacreg.transforms.skinned import SkinnedWarp

_SIGNIFICANT = 4.0  # Times the noise that a neighbourhood's median miss must be.
_VISIBLE = 0.15  # In neighbourhood radii: a smaller miss is within the curve of the surface.
_FEWEST = 4  # Neighbourhoods that must miss, or it is chance.
_PATCHES = 1200
_WIDTHS, _STIFFNESS, _TETHER = np.geomspace(3, 1, 10), 0.02, 0.0006
_TYPICAL_SMOOTHNESS = 0.2  # At which the patches have that stiffness.
_STIFFENINGS = 0.01 * 2.0 ** np.arange(9)  # Noises, in radii.
_WIDEST_BUMP, _BUMP = 0.5, 0.7  # In radii; and in distances to the next landmark.


def stops_short(warp: Transform, src: Sample, dst: Sample) -> bool:
    """Whether neighbours miss the target's surface together, by more than its noise."""
    moved = warp(src.points)
    near = dst.tree.nearest(moved, 1)[0][:, 0]
    normals = dst.normals_at(near)
    misses = dots(dst.points[near] - moved, normals)
    offsets = (misses[:, None] * normals)[src.neighbours[:, :4]]
    shared = np.median(np.einsum("ikj,ij->ik", offsets, normals), axis=1)
    least = max(_SIGNIFICANT * ranked(np.abs(misses - shared)), _VISIBLE * dst.typical_reach)
    rows = np.flatnonzero(np.abs(shared) > least)
    # Past the target's edge, the way there and back ends elsewhere.
    back = KDTree(moved).nearest(dst.points[near[rows]], 1)[0][:, 0]
    detours = np.linalg.norm(moved[back] - moved[rows], axis=1)
    return bool(np.count_nonzero(detours < dst.typical_reach) >= _FEWEST)


def closed(shapes: WarpPyramid, warp: Transform) -> SkinnedWarp:
    """Non-rigid ICP of small patches. They rest in the shape that ``warp`` gave them, so what it
    stretched stays stretched, and they keep their triangles' shapes from there."""
    skin, dst = shapes.skins
    jacobians, bent = warp.jacobian(skin.points), copy(skin)
    scale = float(np.median(np.abs(np.linalg.det(jacobians)))) ** (1 / 3)
    cofactors = np.cross(jacobians[:, [1, 2, 0]], jacobians[:, [2, 0, 1]])
    normals = np.einsum("nij,nj->ni", cofactors, skin.normals)
    bent.points = warp(skin.points) / scale
    bent.normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-100)
    graph = shapes.model.locally_rigid(bent, min(_PATCHES, len(skin) // FEWEST_IN_PATCH), scale)
    stiffness = (
        _STIFFNESS * ((shapes.model.smoothness or _TYPICAL_SMOOTHNESS) / _TYPICAL_SMOOTHNESS) ** 2
    )
    settings = [
        ArapSetting(width, stiffness, bending=3.0, point_to_point=0.0005, tether=_TETHER)
        for width in _WIDTHS
    ]
    rest = graph.following(RigidTransform(np.eye(3), np.zeros(3), scale))
    images, rotations = graph.blended(
        refine(ArapResidual(graph, dst), rest, settings), np.arange(len(skin))
    )
    return skinned(skin.points, images, rotations @ jacobians)


def unfolded(model: Model, warp: Warp, points: Floats) -> Warp:
    """``warp``, fitted to its own images ever more stiffly until it folds at none of the points."""
    regressor, width = model.smooth(points, 0.03), float(warp.widths.min())
    observed = Observations(np.arange(len(points)), warp(points), np.ones(len(points)), 0)
    for noise in _STIFFENINGS:
        if not warp.folds(points).any():
            break
        warp = regressor.fit(replace(observed, noise=noise), width).warp
    return warp


def through(warp: Transform, landmarks: Floats) -> Warp:
    """``warp`` plus a Gaussian bump at each of the (2, l, d) landmarks, which closes its gap."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    src, dst = landmarks
    count, dim = src.shape
    if isinstance(warp, AffineTransform):
        warp = Warp(warp.matrix, np.zeros((1, dim)), np.zeros((1, dim)), 1)
    assert isinstance(warp, Warp)
    if not count:
        return warp
    near, squares = KDTree(src).nearest(src, min(count, 40))
    apart = np.sqrt(squares[:, 1]) if count > 1 else np.ones(1)
    widths = np.clip(_BUMP * apart, 1e-9, _WIDEST_BUMP)
    bumps = np.exp(-squares / (2 * widths[:, None] ** 2))
    bumps = (bumps + 1e-6 * (near == np.arange(count)[:, None])).ravel()  # Two may coincide.
    system = splu(csc_array((bumps, (near.ravel(), np.repeat(np.arange(count), near.shape[1])))))
    gaps, nothing = dst - warp(src), np.diag([0] * dim + [1])
    mend = Warp(nothing, src, system.solve(gaps), widths)
    mend = Warp(nothing, src, mend.weights + system.solve(gaps - mend(src)), widths)
    return warp._plus(mend)
