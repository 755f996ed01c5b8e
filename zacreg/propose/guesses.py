"""Proposers of a single transform that takes no search."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from zacreg.problem import Problem
from zacreg.propose.turn import BEYOND_DOUBT, Turn
from zacreg.transforms import Transform
from zacreg.verify.verifier import Option, Verifier


def tested(verifier: Verifier, start: Transform, promise: float, sure: float) -> Iterator[Turn]:
    """A turn under each test that could weigh ``start``, up to full detail."""

    def run(option: Option, origin: str) -> None:
        if test := option.test():
            test.admit(start, origin)

    if (model := verifier.problem.model).bounds:
        pose = model.poses(start)
        start = model.transform(pose.matrix[0], pose.free_scale[0])
    for option in verifier.options(start):
        yield Turn(partial(run, option), option.cost, promise * option.suits, sure)


def from_init(problem: Problem, verifier: Verifier) -> Iterator[Turn]:
    assert problem.start is not None
    return tested(verifier, problem.start, promise=1, sure=0)


def as_they_lie(problem: Problem, verifier: Verifier) -> Iterator[Turn]:
    """Recorded sets are often roughly in place. That says most where a search is dear."""
    start = problem.as_they_lie()
    apart = np.linalg.norm(start.translation) > 1 + start.scale
    if problem.model.bends:
        return tested(verifier, start, 0.4 if problem.in_place else 0.01, sure=1.5)
    return tested(verifier, start, 0.001 if apart else 0.02, BEYOND_DOUBT)


def from_landmarks(problem: Problem, verifier: Verifier) -> Iterator[Turn]:
    model = problem.model
    if model.landmarks.shape[1] >= problem.dim:
        for free_scale in model.scale_choices:
            start = model.similarity.fit(*model.landmarks, free_scale=free_scale)
            yield from tested(verifier, start, promise=0.2, sure=BEYOND_DOUBT)


def principal_axes(problem: Problem, verifier: Verifier) -> Iterator[Turn]:
    """The sets' middles and axes laid together: all that a line or a plane offers."""
    model = problem.model

    def run(origin: str) -> None:
        ends = []
        for sample in problem.samples(verifier.sample_sizes[0]):
            middle = sample.points.mean(axis=0)
            _, spans, axes = np.linalg.svd(sample.points - middle, full_matrices=False)
            arms = (axes * spans[:, None])[: problem.dim - 1] / np.sqrt(len(sample))
            ends.append((middle, np.vstack([arms, -arms])))
        (src, src_arms), (dst, dst_arms) = ends
        for way in (1, -1):
            free_scale = not model.may_keep_scale
            start = model.similarity.fit(
                src + src_arms, dst + way * dst_arms, free_scale=free_scale
            )
            next(tested(verifier, start, 1, 0)).run(origin)

    if not model.bends:
        yield Turn(run, cost=20, promise=0.002)
