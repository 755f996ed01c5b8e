"""The proposer for bodies in another pose: lay the trunks together, then follow the limbs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from numpy.random import Generator

from zacreg.core.arrays import Floats
from zacreg.models.deformation_graph import Posture
from zacreg.problem.bodies import WHOLE, Bodies
from zacreg.problem.shapes import WarpPyramid
from zacreg.propose.proposer import Attempt, WarpStarts
from zacreg.propose.rotations import even_rotations
from zacreg.spatial.kdtree import KDTree
from zacreg.transforms import RigidTransform, Transform

_BATCH = 4  # Starts in an attempt. With fewer, a body turned back to front would have no rival.
_PROMISES = (0.5, 0.4, 0.2, 0.05, 0.05, 0.02)  # Attempt by attempt.
_WIDTHS = np.geomspace(4, 1.2, 10)  # Of the rigid fits' robust weight, in patch radii.
_ENDS = 4


def trunks(shapes: WarpPyramid) -> Iterator[Attempt[WarpStarts]]:
    """Propose rigid poses that align the trunks, a few at a time, for the limbs to follow."""
    rng = shapes.problem.rng()

    @cache
    def starts(scale: float) -> list[Transform]:
        return _trunk_poses(shapes.bodies(scale), rng)

    def run(index: int) -> list[WarpStarts]:
        scales = shapes.body_scales(shapes.model.unit_scale)
        batch, scale = index // len(scales), scales[index % len(scales)]
        return [WarpStarts(starts(scale)[batch * _BATCH : (batch + 1) * _BATCH], "limbs")]

    # Annealing follows the limbs of most outlines, at less cost.
    prior = shapes.jointed * (1 if shapes.model.dim == 3 else 0.25)
    for index, promise in enumerate(_PROMISES if shapes.jointed else ()):
        yield Attempt(partial(run, index), 300 if index else 500, promise * prior)


def _trunk_poses(bodies: Bodies, rng: Generator) -> list[Transform]:
    """Distinct rigid poses, best first, by robust ICP of the nodes from evenly spread rotations.

    A rotation keeps left and right, which distances along the surface cannot tell apart.
    """
    graph, dim = bodies.graph, bodies.dst.dim
    src, src_normals = graph.rest[graph.nodes], graph.skin.normals[graph.nodes]
    dst, dst_normals, tree = bodies.targets, bodies.normals, KDTree(src)
    rotations = even_rotations(24 if dim == 2 else 60, dim, rng)
    shifts = np.concatenate(
        [target - rotations @ source for source, target in _centroid_pairs(bodies, src)]
    )
    rotations = np.tile(rotations, (len(shifts) // len(rotations), 1, 1))
    for width in _WIDTHS * graph.radius:
        queries = ((dst - shifts[:, None]) @ rotations).reshape(-1, 3)
        normals = (dst_normals @ rotations).reshape(-1, 3)
        found = tree.most_alike(queries, width * normals, width * src_normals)
        near, squares = found[0].reshape(len(rotations), -1), found[1].reshape(len(rotations), -1)
        weights = (1 + squares / width**2 + 2 * bodies.context[near, np.arange(len(dst))]) ** -2.0
        scores = weights.sum(axis=1)
        weights = (weights / scores[:, None])[..., None]
        src_means, dst_means = (weights * src[near]).sum(axis=1), (weights * dst).sum(axis=1)
        covariances = (weights * dst).transpose(0, 2, 1) @ (src[near] - src_means[:, None])
        covariances += width**2 * (weights * dst_normals).transpose(0, 2, 1) @ src_normals[near]
        rotations = Posture.near(shifts, covariances, dim).rotations
        shifts = dst_means - np.einsum("pij,pj->pi", rotations, src_means)
    kept: list[int] = []
    for pose in np.argsort(-scores, kind="stable"):
        rotated = np.linalg.norm(rotations[kept] - rotations[pose], axis=(1, 2)) > 1  # About 40°.
        shifted = np.linalg.norm(shifts[kept] - shifts[pose], axis=1) > 4 * graph.radius
        if (rotated | shifted).all():
            kept.append(pose)
    return [RigidTransform(rotations[x, :dim, :dim], shifts[x, :dim], graph.scale) for x in kept]


def _centroid_pairs(bodies: Bodies, src: Floats) -> list[tuple[Floats, Floats]]:
    """List the pairs of centroids that may correspond.

    They are the sets' own and, if one is cut short, those of the other's ends of that size. The
    first nodes are the tips.
    """
    dst, geodesics, share = bodies.targets, bodies.intrinsic, bodies.share
    centroids = [(src.mean(axis=0), dst.mean(axis=0))]
    if share < WHOLE and bodies.dst.eye is None:
        ends = np.argsort(geodesics.src[:_ENDS])[:, : len(dst)]
        centroids += [(src[end].mean(axis=0), dst.mean(axis=0)) for end in ends]
    elif share > 1 / WHOLE and bodies.graph.skin.eye is None:
        ends = np.argsort(geodesics.dst[:_ENDS])[:, : len(src)]
        centroids += [(src.mean(axis=0), dst[end].mean(axis=0)) for end in ends]
    return centroids
