"""Guided RANSAC without descriptors (Fischler and Bolles 1981), in rounds of rising cost.

A tuple is a minimal sample: as few points as fix a pose.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from zacreg.models.poses import Poses, inverses, scales_of
from zacreg.problem import Problem
from zacreg.problem.pyramid import Pyramid
from zacreg.propose.proposer import Attempt, Starts
from zacreg.propose.tuple_trials import Trial, tuple_poses
from zacreg.spatial.sample import WIDE_NEIGHBOURS, Sample

_LOCAL_TRIES = 3e4  # Past this many for one tuple, fewer tuples are tried.
_LOOK_UPS = 6_000_000  # For one tuple.
_LARGE = 4000  # Points. Refining a pose on more is dear, and true partners score high there.
_CHART = 1.3  # Times as many points.
_SCATTERED = 1.5  # Upper over lower quartile of the spacings: 2.2 at random, 1 at even steps.
_SHARP = 0.3  # A blur that only exact partners pass.
_THINNED_BLUR, _THINNED_TUPLES = 0.7, 24
_BLUR_IN_SPACE = 0.65  # In 3-D the same blur lets in more clutter.


@dataclass(frozen=True)
class Round:
    """The settings of one attempt, which draws up to ``tuples`` minimal samples."""

    tuples: int
    blur: float
    """How far from its partner a point may land, in spacings."""
    share: float
    """The share of points expected to have a partner."""
    tries: float
    """What one tuple may cost; past it, only near neighbours form tuples."""
    stretches: bool
    """Whether, under the affine model, tuples may change their shape."""
    promise: float
    scales: float = 2.5
    """The factor around the scales that equal radii or equal spacings suggest."""
    of_larger: bool = False
    """Whether tuples come from the larger set, and not the smaller."""


_CLUTTERED = Round(tuples=36, blur=0.2, share=0.22, tries=6e5, stretches=True, promise=0.1)
# As between a star field and a chart: few points have a partner, but those are precise.
_FEW_AND_EXACT = Round(
    tuples=40, blur=0.04, share=0.15, tries=6e5, stretches=True, promise=0.1, scales=5
)
# A wide chart lists only bright stars: where the field covers it, most of them have a partner.
_WIDE_AND_THIN = replace(
    _FEW_AND_EXACT, tuples=160, share=0.6, stretches=False, promise=0.2, of_larger=True
)
# Sets that are mostly clutter have much the same radius, so a narrow range of scales pays first.
_LIKE_SIZED = replace(_CLUTTERED, tuples=48, scales=1.25)
_ROUNDS = (
    Round(tuples=6, blur=0.2, share=0.4, tries=3e5, stretches=False, promise=0.6),
    Round(tuples=8, blur=0.7, share=0.5, tries=3e5, stretches=False, promise=0.4),
    Round(tuples=16, blur=0.12, share=0.3, tries=6e5, stretches=True, promise=0.3),
    Round(tuples=16, blur=0.35, share=0.4, tries=1e6, stretches=True, promise=0.2),
    *(_WIDE_AND_THIN, *(_LIKE_SIZED,) * 2, _FEW_AND_EXACT, _LIKE_SIZED, _CLUTTERED, _FEW_AND_EXACT)
    * 2,
    *(_FEW_AND_EXACT, _CLUTTERED) * 4,
)


@dataclass(frozen=True)
class Batch:
    """A round, sized for one pair of samples."""

    plan: Round
    free_scale: bool
    size: int
    """The points in a tuple."""
    count: int
    local: bool
    tries: float
    """For each tuple."""
    look_ups: int
    """The most for each tuple."""


def tuples(pyramid: Pyramid) -> Iterator[Attempt]:
    """Propose poses by RANSAC on all the points, for sets with exact partners."""
    *thinned, whole = pyramid.sample_sizes
    sharpen = 1 if pyramid.model.dim == 2 else _BLUR_IN_SPACE
    plans = (x for x in _ROUNDS if not pyramid.is_swept and (not thinned or x.blur < _SHARP))
    return _attempts(pyramid, ((whole, replace(plan, blur=sharpen * plan.blur)) for plan in plans))


def thinned_tuples(pyramid: Pyramid) -> Iterator[Attempt]:
    """Propose poses by RANSAC on subsamples of large sets, which share only their shape."""
    plans = (replace(x, blur=_THINNED_BLUR) for x in _ROUNDS if x.tuples <= _THINNED_TUPLES)
    return _attempts(
        pyramid, ((size, plan) for plan in plans for size in pyramid.sample_sizes[:-1])
    )


def _attempts(pyramid: Pyramid, rounds: Iterable[tuple[int, Round]]) -> Iterator[Attempt]:
    problem = pyramid.problem
    rng, prior = problem.rng(), max((1 - pyramid.surface_prior) ** 3, 0.01)

    def run(size: int, batch: Batch) -> list[Starts]:
        poses = _starts(problem, *problem.samples(size), batch, rng)
        return [Starts(poses, "points", size, exhaustive=True)]

    for size, plan in rounds:
        for free_scale in problem.model.scale_choices:
            batch = _batch(problem, min(size, problem.sizes[not plan.of_larger]), plan, free_scale)
            if plan.of_larger and not _is_chart(problem, batch):
                continue
            searching = batch.count * min(
                batch.tries * 1e-4 * (batch.size - 1), batch.look_ups * 3e-6
            )
            cost = 3 + searching + min(size, problem.sizes[1]) / 40
            # Few points of a surface are as likely a copy's as a second scan's.
            first = (
                pyramid.sparse
                and size == problem.sizes[1]
                and plan.promise == _ROUNDS[0].promise
                and not free_scale
            )
            promise = plan.promise * max(prior, 0.5 * first)
            yield Attempt(partial(run, size, batch), cost, promise)


def _is_chart(problem: Problem, batch: Batch) -> bool:
    """Whether the larger set could be a star chart: scattered, thinner, and few enough to try."""
    fewer, more = problem.sizes
    if batch.local or not _CHART * fewer < more < 8 * batch.count:
        return False
    # Any two lines of even steps coincide exactly, at some scale.
    spacings = np.sqrt(max(problem.samples(more), key=len).squares[:, 0])
    lower, upper = np.quantile(spacings, (0.25, 0.75))
    return bool(upper > _SCATTERED * lower)


def _batch(problem: Problem, points: int, plan: Round, free_scale: bool) -> Batch:
    rigid = problem.model.rigid or not plan.stretches or problem.sizes[0] <= problem.dim
    size = problem.dim + (not rigid)
    # Each further point of a tuple multiplies what it costs; each length that must fit, divides it.
    count = min(
        plan.tuples, {2: plan.tuples, 3: 8 + plan.tuples // 6, 4: 2 + plan.tuples // 48}[size]
    )
    tries = (
        points**size
        * (min(1, 0.15 + np.log(plan.scales)) if free_scale else 0.1)
        * (0.03 if rigid and size > 2 else 1)
    )
    local, look_ups = tries > plan.tries and points > WIDE_NEIGHBOURS, count * _LOOK_UPS
    if local:
        tries *= (WIDE_NEIGHBOURS / points) ** (size - 1)
        count = int(np.clip(count * _LOCAL_TRIES / tries, 2, count))
    return Batch(plan, free_scale, size, count, local, tries, look_ups // count)


def _starts(problem: Problem, src: Sample, dst: Sample, batch: Batch, rng: Generator) -> Poses:
    """The promising poses of one batch, best first."""
    model, plan, spacing = problem.model, batch.plan, dst.spacing
    least = most = model.unit_scale
    if batch.free_scale:
        hints = 1.0, dst.typical_reach / src.typical_reach
        least, most = model.scale_window(min(hints) / plan.scales, max(hints) * plan.scales)
    # Most of the smaller set has a partner, so its points make the better tuples.
    if swap := (len(dst) < len(src)) != plan.of_larger:
        src, dst, least, most = dst, src, 1 / most, 1 / least
    rigid = batch.size == problem.dim
    limits = batch.local, batch.look_ups, plan.of_larger
    trial = Trial(batch.size, rigid, (least, most), plan.blur, plan.share, *limits)
    poses, centroids, scores = tuple_poses(
        src, dst, trial, batch.count, len(problem.landmarks), rng
    )
    best = scores.max(initial=0.0)
    floor = max(
        min(0.3 * best, best - 3), np.log(batch.tries) + 8 if len(dst) > _LARGE else -np.inf
    )
    order = np.argsort(-scores, kind="stable")
    order = order[(scores[order] >= floor) & (scales_of(poses)[order] > 0.2 * least)]
    poses, centroids = poses[order], centroids[order]
    if swap:
        centroids = (poses[:, :, :-1] @ centroids[..., None])[..., 0] + poses[..., -1]
        poses = inverses(poses)
    poses = model.projected(poses, batch.free_scale, centroids)
    return Poses.starting(poses, batch.free_scale, 1.5 * plan.blur * spacing)
