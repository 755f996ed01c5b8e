"""Matchings of sparse sets, grown outward from anchors: for exact partners amid clutter."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.random import Generator

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints
from zacreg.models.kernel_basis import KernelBasis
from zacreg.problem.shapes import WarpPyramid
from zacreg.propose.beam import FEATURES, Prior, grow
from zacreg.propose.proposer import Attempt, WarpStarts
from zacreg.propose.rotations import even_rotations

_PRIORS = (
    Prior(width=1.7, bend=0.6, stretch=0.3, noise=0.08),
    Prior(width=1.1, bend=0.3, stretch=0.3, noise=0.12),
    Prior(width=1.1, bend=0.5, stretch=0.5, noise=0.04),
    Prior(width=0.7, bend=0.08, stretch=0.1, noise=0.18),
)
_BEAM, _WIDEST_BEAM = 12, 6000  # Hypotheses for each of the target's points, and in all.
# How many anchors, whether at every rotation or only upright, and the promise.
_ROUNDS = ((2, False, 0.7), (6, False, 0.3), (4, True, 0.3), (12, False, 0.1), (12, True, 0.1))


def growth(shapes: WarpPyramid) -> Iterator[Attempt[WarpStarts]]:
    """Propose matchings by beam search from a few anchors: upright, or at every rotation."""
    rng, dim = shapes.problem.rng(), shapes.model.dim

    def run(anchors: int, any_rotation: bool) -> list[WarpStarts]:
        rotations = (
            even_rotations(8 if dim == 2 else 24, dim, rng)[1:] if any_rotation else np.eye(3)[None]
        )
        return [WarpStarts([], "pairs", _grown(shapes, anchors, rotations[:, :dim, :dim], rng))]

    for anchors, any_rotation, promise in _ROUNDS if shapes.sparse else ():
        cost = (1 + anchors * (0.3 if any_rotation else 0.15)) * (6 + shapes.problem.sizes[1] / 6)
        # Along an evenly spaced outline, any matching grows as well as the right one.
        discount = (1 - shapes.points[1].regularity) ** 4 if anchors > 2 else 1.0
        yield Attempt(partial(run, anchors, any_rotation), cost, promise * discount)


def _grown(shapes: WarpPyramid, count: int, rotations: Floats, rng: Generator) -> list[Ints]:
    """(k, 2) pairs from each of ``count`` anchors, with all (t, d, d) rotations in one beam."""
    (src, dst), landmarks = shapes.points, len(shapes.problem.landmarks)
    # Anchors come from dense places, since clutter is spread thin.
    anchors = rng.permutation(np.argsort(src.reach)[: len(src) * 2 // 3])
    # A set that is mostly missing, or mostly clutter, has a misleading radius: try its spacing too.
    scales = (1.0, 1.0, np.clip(dst.typical_reach / src.typical_reach, 0.2, 5))
    if not shapes.model.may_scale:
        scales = (shapes.model.unit_scale,) * 3
    beam = int(min(_BEAM * len(dst) * np.sqrt(len(rotations)), _WIDEST_BEAM))
    density = shapes.broad_density

    def from_anchor(index: int) -> Ints:
        prior = _PRIORS[index % len(_PRIORS)]
        features = KernelBasis(src.points, prior.width, 1e-4).leading(FEATURES - 4)
        anchor = index % landmarks if landmarks else anchors[index % len(anchors)]
        partners = np.array([anchor]) if landmarks else np.arange(len(dst))
        return grow(
            src.points, features, dst.points, density, prior, prior.noise * dst.spacing,
            anchor, partners, rotations * scales[index % len(scales)], beam,
        )  # fmt: skip

    return each(from_anchor, range(count))
