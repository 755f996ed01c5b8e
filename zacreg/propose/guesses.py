"""Transforms that take no search."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from itertools import product
from operator import add
from typing import NamedTuple

import numpy as np

from zacreg.core.arrays import Floats, spread
from zacreg.pointset import PointSet
from zacreg.problem import Problem
from zacreg.problem.pyramid import Pyramid
from zacreg.propose.proposer import BEYOND_DOUBT, Attempt, Metric, Starts
from zacreg.transforms import Transform

_ENOUGH = 20_000  # Points, for their moments.
_ALIKE = 0.04  # Between the ratios of two sets' principal axes.
_ROUND = 0.85  # Shortest over longest. The axes of a rounder set point anywhere.


class Guess(NamedTuple):
    """A transform to refine. ``promise`` and ``sure`` are as in ``Attempt``."""

    transform: Transform
    promise: float
    sure: float = BEYOND_DOUBT


def from_init(problem: Problem) -> list[Guess]:
    sure = BEYOND_DOUBT if problem.options.explores else 0
    return [] if problem.init is None else [Guess(problem.init, 1, sure)]


def as_they_lie(problem: Problem) -> list[Guess]:
    """Guess the caller's identity: recorded sets are often roughly in place."""
    start = problem.as_they_lie()
    if problem.model.bends:
        return [Guess(start, 0.4 if problem.in_place else 0.01, sure=1.5)]
    return [Guess(start, 0.001 if np.linalg.norm(start.translation) > 1 + start.scale else 0.02)]


def from_landmarks(problem: Problem) -> list[Guess]:
    """Guess the similarity that fits the landmarks, if there are enough."""
    model = problem.model
    return [
        Guess(model.similarity.fit(*model.landmarks, free_scale=free_scale), promise=0.2)
        for free_scale in model.scale_choices
        if model.landmarks.shape[1] >= problem.dim
    ]


def principal_axes(pyramid: Pyramid) -> Iterator[Attempt]:
    """Propose the poses that align centroids and principal axes (PCA), with each choice of signs.

    That is all that a line or a plane offers.
    """
    problem, model = pyramid.problem, pyramid.model

    def run() -> list[Starts]:
        (src, src_axes), (dst, dst_axes) = (_axes(whole, _ENOUGH) for whole in problem.sets)
        signs = np.array(list(product([[1], [-1]], repeat=problem.dim - 1)))
        src_ends = src + np.r_[src_axes[:-1], -src_axes[:-1]]
        dst_ends = dst + np.concatenate([signs, -signs], axis=1) * np.tile(dst_axes[:-1], (2, 1))
        metrics: tuple[Metric | None, ...] = (None,) if pyramid.sparse else (None, "planes")
        resized = abs(np.log(lengths[1][0] / lengths[0][0] / model.unit_scale)) > _ALIKE
        free_scale = model.scale_choices[
            -1 if (alike and resized) or not problem.in_like_units else 0
        ]
        fits = [model.similarity.fit(src_ends, x, free_scale=free_scale) for x in dst_ends]
        return [Starts(reduce(add, map(model.poses, fits)), metric) for metric in metrics]

    # Two sets of the same proportions may each be all of one thing, at any scale.
    lengths = [np.linalg.norm(_axes(x, _ENOUGH // 10)[1], axis=1) for x in problem.sets]
    src, dst = (x / x[0] for x in lengths)
    alike = np.abs(src - dst).max() < _ALIKE and src[-1] < _ROUND
    yield Attempt(run, cost=20, promise=0.2 if alike else 0.002)


def _axes(whole: PointSet, most: int) -> tuple[Floats, Floats]:
    """Return the centroid, and (d, d) principal axes of length σ as rows, longest first."""
    points = whole.points[spread(len(whole), most)]
    variances, axes = np.linalg.eigh(np.cov(points.T))
    return points.mean(axis=0), (axes * np.sqrt(np.abs(variances))).T[::-1]
