"""The ways to read one problem: as given or mirrored, and a mesh by its faces or its vertices.

All are searched side by side, and their hypotheses meet in one pool.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zacreg.errors import warn_caller
from zacreg.inputs.knowledge import without_light_points
from zacreg.problem import Fit, Problem
from zacreg.problem.perimeter import Perimeter
from zacreg.refine.vertices import on_vertices
from zacreg.spatial.mesh import FaceSamples
from zacreg.transforms import RigidTransform, Transform
from zacreg.transforms.base import reflects
from zacreg.transforms.linear import MirroredTransform
from zacreg.transforms.warp import between


@dataclass(frozen=True, eq=False)
class Reading:
    given: Problem
    """The caller's points, or their mirror image under ``flip``."""
    fitted: Problem
    """What the last alternation works on: a mesh's faces, a mask's boundary, or ``given``."""
    searched: Problem
    """The same without the points that hardly weigh, since the search counts all alike."""
    flip: MirroredTransform | None = None
    bare: bool = False
    """Whether it holds a mesh's vertices, which may be partners but are no sample of the shape."""
    first: Reading | None = None
    """The one whose frames all hypotheses are compared in, if this is not it."""

    def in_common_frames(self, transform: Transform) -> Transform:
        if self.first is None:
            return transform
        return self.first.searched.in_own_frames(
            self.first.unflipped(self.in_callers_frames(transform))
        )

    def in_callers_frames(self, transform: Transform) -> Transform:
        """From a transform of ``searched``."""
        return self.unflipped(self.searched.in_callers_frames(transform))

    def unflipped(self, transform: Transform) -> Transform:
        """A transform of the mirror image as one of the caller's points, or the reverse."""
        return transform if self.flip is None else _after(self.flip, transform)

    def restored(self, fit: Fit) -> Fit:
        """A fit of ``fitted`` as one of the caller's problem."""
        if self.fitted is not self.given:
            fit = on_vertices(self.given, self.fitted, fit)
        if self.flip is None:
            return fit
        flip = MirroredTransform(self.flip.rotation, np.zeros(self.flip.dim))
        trace = fit.trace and fit.trace.after(self.flip)
        return replace(fit, transform=_after(flip, fit.transform), trace=trace)


def readings(problem: Problem) -> list[Reading]:
    first, *others = _each(problem)
    return [first, *(replace(other, first=first) for other in others)]


def _each(problem: Problem) -> Iterator[Reading]:
    for given, flip in hands(problem):
        if not problem.options.searches:
            yield Reading(given, given, given, flip)
            continue
        fitted = given.on_faces() or given
        yield Reading(given, fitted, without_light_points(fitted), flip)
        # Where the surface leaves a doubt, as a ball's does, the vertices may be partners.
        has_vertices = any(isinstance(x, FaceSamples | Perimeter) for x in fitted.sets)
        if has_vertices and problem.options.voxel is None:
            yield Reading(given, given, without_light_points(given), flip, bare=True)


def hands(problem: Problem) -> list[tuple[Problem, MirroredTransform | None]]:
    if not problem.options.mirror:
        return [(problem, None)]
    if problem.init is None:
        return [(problem, None), _mirrored(problem)]
    if reflects(problem.init, problem.src.points):
        return [_mirrored(problem)]
    warn_caller("mirror=True has no effect: init does not reflect, and its hand is kept")
    return [(problem, None)]


def _mirrored(problem: Problem) -> tuple[Problem, MirroredTransform]:
    """The problem with ``src`` under a reflection that keeps its centroid, and ``up``."""
    up, normal = problem.model.up, np.eye(problem.dim)[0]
    if up is not None:
        normal = np.cross(up, np.eye(3)[np.argmin(np.abs(up))])
        normal /= np.linalg.norm(normal)
    matrix = np.eye(problem.dim) - 2 * np.outer(normal, normal)
    flip = MirroredTransform(matrix, problem.pivot - matrix @ problem.pivot)
    changes: dict[str, Any] = {"mirror": False}
    if problem.init is not None:
        changes["init"] = _after(flip, problem.in_callers_frames(problem.init))
    if problem.model.landmarks.size and not len(problem.landmarks):
        src, dst = problem.options.landmarks
        changes["landmarks"] = np.array([flip(src), dst])
    options = replace(problem.options, **changes)
    return Problem(problem.src.mirrored(flip), problem.dst, options, problem.report), flip


def _after(flip: MirroredTransform, transform: Transform) -> Transform:
    return between(flip, transform, RigidTransform(np.eye(flip.dim), np.zeros(flip.dim)))
