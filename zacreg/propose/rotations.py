"""Starts for annealing: the two sets laid on each other whole, upright and at every turn."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from zacreg.core.arrays import Floats
from zacreg.problem.shapes import Shapes
from zacreg.propose.proposer import Attempt, WarpStarts
from zacreg.transforms import RigidTransform, Transform
from zacreg.transforms.linear import nearest_rotation

_ROTATIONS = {2: 8, 3: 24}  # Annealing pulls in a turn of about 40°.


def upright(shapes: Shapes) -> Iterator[Attempt[WarpStarts]]:
    yield _laid(shapes, np.eye(3)[None], promise=0.05 + _promise(shapes))


def rotated(shapes: Shapes) -> Iterator[Attempt[WarpStarts]]:
    dim, rng = shapes.model.dim, shapes.problem.rng()
    for share in (1, 0.1, 0.03):
        yield _laid(shapes, even_rotations(_ROTATIONS[dim], dim, rng)[1:], share * _promise(shapes))


def _promise(shapes: Shapes) -> float:
    """A dense surface is turned sooner by its trunk, and a dense pattern by correlation."""
    served = max(shapes.jointed * (shapes.model.dim == 3), shapes.filled)
    return 0.3 * (1.01 - served)


def even_rotations(count: int, dim: int, rng: Generator) -> Floats:
    """(count + 1, 3, 3): the identity, and a group from a random first. 24 or 60 in space."""
    from scipy.spatial.transform import Rotation

    first, group = np.eye(3), f"C{count}" if dim == 2 else {24: "O", 60: "I"}[count]
    first[:dim, :dim] = nearest_rotation(rng.normal(size=(dim, dim)))
    return np.concatenate([np.eye(3)[None], Rotation.create_group(group).as_matrix() @ first])


def _laid(shapes: Shapes, rotations: Floats, promise: float) -> Attempt[WarpStarts]:
    model, dim = shapes.model, shapes.model.dim

    def run() -> list[WarpStarts]:
        src, dst = (nodes.points for nodes in shapes.nodes)
        middles = np.median(src, axis=0), np.median(dst, axis=0)
        radii = [
            np.median(np.linalg.norm(x - c, axis=1))
            for x, c in zip((src, dst), middles, strict=True)
        ]
        scale = radii[1] / radii[0] if model.may_scale else model.unit_scale
        starts: list[Transform] = [
            RigidTransform(rotation, middles[1] - scale * rotation @ middles[0], scale)
            for rotation in rotations[:, :dim, :dim]
        ]
        return [WarpStarts(starts, "annealing")]

    return Attempt(
        run,
        20 + 300 * shapes.filled + len(rotations) * (3 + min(shapes.problem.sizes[1], 400) / 25),
        promise,
    )
