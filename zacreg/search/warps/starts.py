"""First matchings for the warp search: grown from anchors, or annealed from linear starts."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from numpy.random import Generator

from zacreg.core import each
from zacreg.core.arrays import Floats
from zacreg.problem import Problem
from zacreg.search.warps.annealing import anneal
from zacreg.search.warps.growth import FEATURES, Prior, grow
from zacreg.search.warps.matchings import Matching, Matchings, Pairing
from zacreg.transforms.linear import nearest_rotation

_PRIORS = (
    Prior(width=1.7, bend=0.6, stretch=0.3, noise=0.08),
    Prior(width=1.1, bend=0.3, stretch=0.3, noise=0.12),
    Prior(width=1.1, bend=0.5, stretch=0.5, noise=0.04),
    Prior(width=0.7, bend=0.08, stretch=0.1, noise=0.18),
)
_BEAM, _WIDEST_BEAM = 12, 6000  # Hypotheses for each of the target's points, and in all.
_JITTER = 0.2
_BATCH = 4


@dataclass(frozen=True)
class Cooling:
    """How an annealing starts, and the warp that it expects. Lengths are in radii."""

    blur: float
    slack: float
    width: float
    bend: float


# A strong bend of sets that match almost fully; a gentle, local one amid clutter.
_COOLINGS = (Cooling(0.5, 0.03, 1.1, 0.3), Cooling(0.25, 0.3, 0.7, 0.12))
_LOOSE, _LIMB_WIDTH = Cooling(0.2, 0.3, 0.7, 0.12), 0.45
_EXACT, _BLURRED = 0.1, 0.5  # Noise, in spacings: partners are plain below, and in doubt above.


def even_turns(dim: int, rng: Generator) -> Floats:
    """Rotations spread evenly, from a random first one."""
    if dim == 2:
        angles = np.arange(8) * np.pi / 4
        turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).T
    else:
        ways = product(permutations(range(3)), product((1, -1), repeat=3))
        turns = np.array([np.eye(3)[list(order)] * signs for order, signs in ways])
        turns = turns[np.linalg.det(turns) > 0]
    return turns @ nearest_rotation(rng.normal(size=(dim, dim)))


def grown(
    problem: Problem, matchings: Matchings, count: int, turns: Floats, rng: Generator
) -> list[Pairing]:
    """A matching from each of ``count`` anchors, with every turn in one beam."""
    src, dst, pinned = matchings.src, matchings.dst, len(problem.landmarks)
    # Anchors come from dense places, since clutter is spread thin.
    anchors = rng.permutation(np.argsort(src.reach)[: len(src) * 2 // 3])
    # A set that is mostly missing, or mostly clutter, has a misleading radius: try its spacing too.
    scales = (1.0, 1.0, np.clip(dst.typical_reach / src.typical_reach, 0.2, 5))
    beam = int(min(_BEAM * len(dst) * np.sqrt(len(turns)), _WIDEST_BEAM))

    def from_anchor(index: int) -> Pairing:
        prior = _PRIORS[index % len(_PRIORS)]
        features = matchings.regressor.basis(prior.width).leading(FEATURES - 4)
        anchor = index % pinned if pinned else anchors[index % len(anchors)]
        partners = np.array([anchor]) if pinned else np.arange(len(dst))
        pairs = grow(
            src.points, features, dst.points, matchings.density, prior, prior.noise * dst.spacing,
            anchor, partners, turns * scales[index % len(scales)], beam,
        )  # fmt: skip
        return matchings.certain(pairs)

    return each(from_anchor, range(count))


def annealed(
    problem: Problem, matchings: Matchings, count: int, turns: Floats, rng: Generator
) -> list[Pairing]:
    """For each cooling, a matching from ``count`` jittered starts at every turn."""
    points, dim = matchings.src.points, problem.dim
    shift = (problem.src.centre - problem.dst.centre) / problem.dst.size
    in_place = abs(np.log(problem.unit_scale)) < 0.7 and np.linalg.norm(shift) < 1
    jobs = []
    for cooling in _COOLINGS:
        jitter = rng.normal(0, _JITTER, (count * len(turns), dim + 1, dim))
        jitter[: len(turns)] = 0
        starts = points @ (np.tile(turns, (count, 1, 1)) + jitter[:, :dim]) + jitter[:, dim:]
        if in_place and len(turns) == 1:  # The caller's own placing may be the best start of all.
            starts[1::2] = problem.unit_scale * points + shift + (starts[::2] - points) / 2
        jobs += [(starts[at : at + _BATCH], cooling) for at in range(0, len(starts), _BATCH)]
    batches = each(lambda job: _cooled(matchings, *job), jobs)
    return [pairing for batch in batches for pairing in batch]


def reheated(matchings: Matchings, moved: Floats) -> list[Pairing]:
    """For each cooling, a matching from points that are already roughly in place."""
    return [_cooled(matchings, moved[None], cooling)[0] for cooling in _COOLINGS]


def loosened(matchings: Matchings, tight: Matching) -> Matching:
    """``tight``, or a looser fit of more points where the evidence barely prefers the tight one.

    One kernel for the whole shape cannot follow a limb that moves on its own, so the evidence
    favours leaving the limb out. Exact partners prefer the tight fit by far, and keep it.
    """
    count = tight.pairing.chances.sum()
    if not _EXACT < tight.fit.sigma / matchings.dst.spacing < _BLURRED:
        return tight
    pairing = _cooled(matchings, tight.fit.moved[None], _LOOSE)[0]
    likely = pairing.pairs[pairing.chances > 0.5]
    if len(likely) <= count or matchings.scored(pairing, _LOOSE.width).score < tight.score - count:
        return tight
    return matchings.scored(matchings.certain(likely), min(tight.fit.basis.width, _LIMB_WIDTH))


def _cooled(matchings: Matchings, starts: Floats, cooling: Cooling) -> list[Pairing]:
    src, dst = matchings.src, matchings.dst
    bends = cooling.bend * matchings.regressor.basis(cooling.width).leading(24)
    features = np.c_[np.ones(len(src)), 0.3 * src.points, bends]
    blurs = cooling.blur, min(0.4 * dst.spacing, cooling.blur / 2)
    density, pinned = matchings.density, matchings.pinned
    ends = anneal(features, dst.points, density, starts, blurs, cooling.slack, pinned)
    return [matchings.around(end, blurs[1]) for end in ends]
