"""Transforms that take no search."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from zacreg.core.arrays import spread
from zacreg.problem import Problem
from zacreg.problem.pyramid import Pyramid
from zacreg.propose.turn import BEYOND_DOUBT, Metric, Starts, Turn
from zacreg.transforms import Transform

_ENOUGH = 20_000  # Points, for their moments.


class Guess(NamedTuple):
    transform: Transform
    promise: float
    sure: float = BEYOND_DOUBT


def from_init(problem: Problem) -> list[Guess]:
    sure = BEYOND_DOUBT if problem.options.explores else 0
    return [] if problem.init is None else [Guess(problem.init, 1, sure)]


def as_they_lie(problem: Problem) -> list[Guess]:
    """Recorded sets are often roughly in place. That says most where a search is dear."""
    start = problem.as_they_lie()
    if problem.model.bends:
        return [Guess(start, 0.4 if problem.in_place else 0.01, sure=1.5)]
    return [Guess(start, 0.001 if np.linalg.norm(start.translation) > 1 + start.scale else 0.02)]


def from_landmarks(problem: Problem) -> list[Guess]:
    model = problem.model
    return [
        Guess(model.similarity.fit(*model.landmarks, free_scale=free_scale), promise=0.2)
        for free_scale in model.scale_choices
        if model.landmarks.shape[1] >= problem.dim
    ]


def principal_axes(pyramid: Pyramid) -> Iterator[Turn]:
    """The sets' middles and principal axes laid together: all that a line or a plane offers."""
    problem, model = pyramid.problem, pyramid.model

    def run() -> list[Starts]:
        ends = []
        for whole in problem.sets:
            points = whole.points[spread(len(whole), _ENOUGH)]
            middle = points.mean(axis=0)
            _, spans, axes = np.linalg.svd(points - middle, full_matrices=False)
            arms = (axes * spans[:, None])[: problem.dim - 1] / np.sqrt(len(points))
            ends.append((middle, arms))
        (src, src_arms), (dst, dst_arms) = ends
        fits = [
            model.similarity.fit(
                src + np.r_[src_arms, -src_arms],
                dst + np.r_[ways * dst_arms, -ways * dst_arms],
                free_scale=free_scale,
            )
            for free_scale in model.scale_choices[: 1 if problem.in_like_units else 2]
            for ways in np.array(list(product([[1], [-1]], repeat=problem.dim - 1)))
        ]
        metrics: tuple[Metric | None, ...] = (None,) if pyramid.sparse else (None, "planes")
        return [Starts(model.poses(fit), metric) for fit in fits for metric in metrics]

    yield Turn(run, cost=20, promise=0.002)
