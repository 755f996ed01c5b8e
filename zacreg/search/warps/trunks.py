"""The proposer for bodies in another pose: lay the trunks together, then follow the limbs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from numpy.random import Generator

from zacreg.core.arrays import Floats
from zacreg.models.deformation_graph import Posture
from zacreg.problem import Problem
from zacreg.propose.turn import BEYOND_DOUBT, Starts, Turn
from zacreg.refine.limbs import Limbs
from zacreg.refine.postures import WHOLE
from zacreg.search.warps.limbs import FOLLOWING
from zacreg.search.warps.tests import Tests
from zacreg.spatial.kdtree import KDTree
from zacreg.transforms.linear import nearest_rotation

_BATCH = 4  # Starts in a turn. With fewer, a body turned back to front would have no rival.
_PROMISES = (0.5, 0.4, 0.2, 0.05, 0.05, 0.02)  # Turn by turn.
_WIDTHS = np.geomspace(4, 1.2, 10)  # Of the rigid fits' robust weight, in patch radii.
_SURE = {2: BEYOND_DOUBT, 3: 1.5}  # An outline can be bent onto another in many more ways.
_ENDS = 4
_TURNS_IN_PLANE = 24


def intrinsic_graphs(problem: Problem, tests: Tests) -> Iterator[Turn]:
    rng = problem.rng()

    @cache
    def starts(scale: float) -> list[Posture]:
        return _trunk_poses(tests.limbs().limbs(scale), rng)

    def run(index: int) -> list[Starts]:
        test = tests.limbs()
        scales = test.scales(problem.model.unit_scale)
        batch, scale = index // len(scales), scales[index % len(scales)]
        chosen = starts(scale)[batch * _BATCH : (batch + 1) * _BATCH]
        test.follow(test.limbs(scale), chosen, "intrinsic graphs", FOLLOWING)
        return []

    suits = tests.limbs_suit
    for index, promise in enumerate(_PROMISES if suits else ()):
        yield Turn(partial(run, index), 400 if index else 700, promise * suits, _SURE[problem.dim])


def _trunk_poses(limbs: Limbs, rng: Generator) -> list[Posture]:
    """Distinct rigid poses, best first, by robust ICP of the nodes from evenly spread turns.

    A rotation keeps left and right, which distances along the surface cannot tell apart.
    """
    graph, dim = limbs.graph, limbs.dst.dim
    src, src_normals = graph.rest[graph.nodes], graph.skin.normals[graph.nodes]
    dst, dst_normals, tree = limbs.targets, limbs.normals, KDTree(src)
    turns = _even_turns(dim, rng)
    shifts = np.concatenate([target - turns @ source for source, target in _middles(limbs, src)])
    turns = np.tile(turns, (len(shifts) // len(turns), 1, 1))
    for width in _WIDTHS * graph.radius:
        places, facing = (
            ((dst - shifts[:, None]) @ turns).reshape(-1, 3),
            (dst_normals @ turns).reshape(-1, 3),
        )
        found = tree.most_alike(places, width * facing, width * src_normals)
        near, squares = found[0].reshape(len(turns), -1), found[1].reshape(len(turns), -1)
        weights = (1 + squares / width**2 + 2 * limbs.context[near, np.arange(len(dst))]) ** -2.0
        fits = weights.sum(axis=1)
        weights = (weights / fits[:, None])[..., None]
        src_middles, dst_middles = (weights * src[near]).sum(axis=1), (weights * dst).sum(axis=1)
        moments = (weights * dst).transpose(0, 2, 1) @ (src[near] - src_middles[:, None])
        moments += width**2 * (weights * dst_normals).transpose(0, 2, 1) @ src_normals[near]
        turns = Posture.near(shifts, moments, dim).turns
        shifts = dst_middles - np.einsum("pij,pj->pi", turns, src_middles)
    kept: list[int] = []
    for pose in np.argsort(-fits, kind="stable"):
        turned = np.linalg.norm(turns[kept] - turns[pose], axis=(1, 2)) > 1  # About 40°.
        if (
            turned | (np.linalg.norm(shifts[kept] - shifts[pose], axis=1) > 4 * graph.radius)
        ).all():
            kept.append(pose)
    return [graph.rigid(turns[pose], shifts[pose]) for pose in kept]


def _middles(limbs: Limbs, src: Floats) -> list[tuple[Floats, Floats]]:
    """Places that may correspond: the sets' middles and, if one is cut short, those of the other's
    ends of that size. The first nodes are the tips."""
    dst, paths, share = limbs.targets, limbs.intrinsic, limbs.residual.share
    middles = [(src.mean(axis=0), dst.mean(axis=0))]
    if share < WHOLE and limbs.dst.eye is None:
        ends = np.argsort(paths.src[:_ENDS])[:, : len(dst)]
        middles += [(src[end].mean(axis=0), dst.mean(axis=0)) for end in ends]
    elif share > 1 / WHOLE and limbs.graph.skin.eye is None:
        ends = np.argsort(paths.dst[:_ENDS])[:, : len(src)]
        middles += [(src.mean(axis=0), dst[end].mean(axis=0)) for end in ends]
    return middles


def _even_turns(dim: int, rng: Generator) -> Floats:
    """The upright turn and others all round, as (p, 3, 3)."""
    from scipy.spatial.transform import Rotation

    if dim == 2:
        return Rotation.create_group(f"C{_TURNS_IN_PLANE}").as_matrix()
    turns = Rotation.create_group("I").as_matrix() @ nearest_rotation(rng.normal(size=(3, 3)))
    return np.concatenate([np.eye(3)[None], turns])
