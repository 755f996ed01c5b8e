"""Starts for annealing: the two sets laid on each other whole, upright and at every rotation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from zacreg.core.arrays import Floats
from zacreg.problem.shapes import WarpPyramid
from zacreg.propose.proposer import Attempt, WarpStarts
from zacreg.transforms import RigidTransform, Transform
from zacreg.transforms.linear import nearest_rotation

_ROTATIONS = {2: 8, 3: 24}  # Annealing pulls in a rotation of about 40°.


def upright(shapes: WarpPyramid) -> Iterator[Attempt[WarpStarts]]:
    """Propose one start, which aligns the sets' medians and radii and does not rotate."""
    yield _attempt(shapes, np.eye(3)[None], promise=0.05 + _promise(shapes))


def rotated(shapes: WarpPyramid) -> Iterator[Attempt[WarpStarts]]:
    """Propose the same at evenly spread rotations, in three draws."""
    dim, rng = shapes.model.dim, shapes.problem.rng()
    for share in (1, 0.1, 0.03):
        rotations = even_rotations(_ROTATIONS[dim], dim, rng)[1:]
        yield _attempt(shapes, rotations, share * _promise(shapes))


def _promise(shapes: WarpPyramid) -> float:
    """It is low for dense surfaces and patterns, which ``trunks`` and ``correlation`` serve."""
    served = max(shapes.jointed * (shapes.model.dim == 3), shapes.filled)
    return 0.3 * (1.01 - served)


def even_rotations(count: int, dim: int, rng: Generator) -> Floats:
    """Return (count + 1, 3, 3) rotations: the identity, then a randomly rotated group.

    The group is cyclic in 2-D, and in 3-D octahedral (24) or icosahedral (60).
    """
    from scipy.spatial.transform import Rotation

    first, group = np.eye(3), f"C{count}" if dim == 2 else {24: "O", 60: "I"}[count]
    first[:dim, :dim] = nearest_rotation(rng.normal(size=(dim, dim)))
    return np.concatenate([np.eye(3)[None], Rotation.create_group(group).as_matrix() @ first])


def _attempt(shapes: WarpPyramid, rotations: Floats, promise: float) -> Attempt[WarpStarts]:
    model, dim = shapes.model, shapes.model.dim

    def run() -> list[WarpStarts]:
        src, dst = (nodes.points for nodes in shapes.nodes)
        medians = np.median(src, axis=0), np.median(dst, axis=0)
        radii = [
            np.median(np.linalg.norm(x - c, axis=1))
            for x, c in zip((src, dst), medians, strict=True)
        ]
        scale = radii[1] / radii[0] if model.may_scale else model.unit_scale
        starts: list[Transform] = [
            RigidTransform(rotation, medians[1] - scale * rotation @ medians[0], scale)
            for rotation in rotations[:, :dim, :dim]
        ]
        return [WarpStarts(starts, "annealing")]

    cost = 20 + 300 * shapes.filled + len(rotations) * (3 + min(shapes.problem.sizes[1], 400) / 25)
    return Attempt(run, cost, promise)
