"""One registration to solve, in the two sets' own frames, and the way back to the caller's."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zacreg.core.arrays import Ints, Mask, as_numbers
from zacreg.core.progress import ProgressCallback
from zacreg.errors import InputError
from zacreg.models.model import Model
from zacreg.options import Options, count_of_matches
from zacreg.pointset import PointSet
from zacreg.spatial.mesh import FaceSamples, has_surface, is_fine
from zacreg.spatial.sample import Sample, drawn
from zacreg.transforms import AffineTransform, RigidTransform, Transform, Warp
from zacreg.transforms.warp import between


@dataclass(frozen=True)
class Fit:
    """What a method found, from ``problem.src.points`` to ``problem.dst.points``."""

    transform: Transform
    pairs: Ints
    """(k, 2) one-to-one indices into the two ``points``."""
    converged: bool
    history: tuple[float, ...]
    """The mean distance over the matches after each iteration, in ``dst``'s own frame."""
    inliers: tuple[Mask, Mask] | None = None
    """Masks over the two ``points``, where ``pairs`` holds only a sample of the overlap."""


class Problem:
    """Checked input. ``k``, ``init`` and ``landmarks`` refer to the sets' ``points``."""

    def __init__(
        self, src: PointSet, dst: PointSet, options: Options, report: ProgressCallback
    ) -> None:
        if src.dim != dst.dim:
            raise InputError(
                f"src is {src.dim}-D and dst is {dst.dim}-D: both need the same number of columns"
            )
        if options.up is not None and src.dim == 2:
            raise InputError("up applies to 3-D points, and these are 2-D")
        self.src, self.dst, self.dim = src, dst, src.dim
        self.options, self.report = options, report
        self.sizes = sorted((len(src), len(dst)))
        self.coarseness = 1.0  # A factor on the resolution that scans are searched at.
        self.landmarks = self._checked_landmarks(options.landmarks)
        self.landmark_rows = np.array(
            options.landmarks if len(self.landmarks) else [], int
        ).reshape(-1, 2)
        """As the caller gave them."""
        self.k = count_of_matches(options.k, self.sizes[0], max(self.dim, len(self.landmarks)))
        self.init = self._checked_init(options.init)
        rigid = options.model == "rigid"
        self.model = Model(
            kind=options.model,
            dim=self.dim,
            unit_scale=src.size / dst.size,
            may_scale=not rigid or bool(options.scale),
            may_keep_scale=rigid and (options.scale == "auto" or not options.scale),
            up=options.up_axis,
            landmarks=np.array(
                [src.points[self.landmarks[:, 0]], dst.points[self.landmarks[:, 1]]]
            ),
            smoothness=options.smoothness,
            reflects=isinstance(self.init, AffineTransform) and np.linalg.det(self.init.matrix) < 0,
        )

    def as_rigid(self) -> Problem:
        """The same sets under the rigid model, as a silent and coarse step toward a warp."""
        rigid = copy(self)
        rigid.model, rigid.report = self.model.similarity, lambda stage, done: None
        rigid.coarseness = 3.0
        return rigid

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.options.seed)

    def samples(self, count: int) -> tuple[Sample, Sample]:
        """Up to ``count`` points of each set, landmarks first."""
        src, dst = (
            whole.derived(drawn, min(count, len(whole)), self.options.seed, tuple(first.tolist()))
            for whole, first in zip((self.src, self.dst), self.landmarks.T, strict=True)
        )
        return src, dst

    def as_they_lie(self) -> RigidTransform:
        """The transform that the caller knows as the identity."""
        shift = (self.src.centre - self.dst.centre) / self.dst.size
        return RigidTransform(np.eye(self.dim), shift, self.model.unit_scale)

    def on_faces(self) -> Problem | None:
        """The same, with samples of its faces in place of each mesh, if there is one.

        A warp keeps a fine mesh's own vertices, whose edges tell it which parts are joined.
        """
        sets, rows = [self.src, self.dst], self.landmark_rows.copy()
        for side, points in enumerate(sets):
            if has_surface(points) and not (self.model.bends and is_fine(points)):
                first = tuple(self.landmarks[:, side].tolist())
                sets[side] = points.derived(FaceSamples, first, self.options.seed)
                rows[:, side] = np.arange(len(rows))
        if sets == [self.src, self.dst]:
            return None
        return Problem(sets[0], sets[1], replace(self.options, landmarks=rows, k=None), self.report)

    def in_own_frames(self, transform: Transform) -> Transform:
        return between(self.src.frame, transform, self.dst.frame.inverse())

    def in_callers_frames(self, transform: Transform) -> Transform:
        outer = between(self.src.frame.inverse(), transform, self.dst.frame)
        if isinstance(outer, RigidTransform) and self.model.keeps_scale(transform):
            return RigidTransform(outer.rotation, outer.translation)
        return outer

    def _checked_landmarks(self, landmarks: Any) -> Ints:
        rows = as_numbers([] if landmarks is None else landmarks, "landmarks")
        if rows.size == 0:
            return np.empty((0, 2), np.int64)
        if rows.ndim != 2 or rows.shape[1] != 2 or (rows != np.round(rows)).any():
            raise InputError("landmarks must be (l, 2) whole numbers: a row of src, a row of dst")
        pairs = np.empty(rows.shape, np.int64)
        for side, (name, points) in enumerate((("src", self.src), ("dst", self.dst))):
            column, count = rows[:, side], len(points.given)
            if (outside := column[(column < 0) | (column >= count)]).size:
                raise InputError(
                    f"landmarks name row {outside[0]:.0f} of {name}, which has {count} rows"
                )
            pairs[:, side] = points.places[column.astype(np.int64)]
            if (holes := column[pairs[:, side] < 0]).size:
                raise InputError(
                    f"landmarks name row {holes[0]:.0f} of {name}, which is not finite"
                )
            if len(np.unique(pairs[:, side])) < len(pairs):
                raise InputError(f"landmarks use a point of {name} twice: they must be one-to-one")
        return pairs

    def _checked_init(self, init: Any) -> Transform | None:
        if init is None:
            return None
        try:
            start = init if isinstance(init, Transform) else AffineTransform(init)
            if start.dim != self.dim:
                raise InputError(f"it is {start.dim}-D and the points are {self.dim}-D")
            if isinstance(start, AffineTransform):
                start.inverse()
                if self.options.model == "rigid" and not isinstance(start, RigidTransform):
                    start = RigidTransform.from_matrix(start.matrix)
            elif not (isinstance(start, Warp) and self.options.model == "nonrigid"):
                raise InputError(f"{start!r} cannot start model={self.options.model!r}")
        except InputError as cause:
            raise InputError(f"init is unusable: {cause}") from None
        return self.in_own_frames(start)
