"""One registration to solve, in the two sets' own frames, and the way back to the caller's."""

from __future__ import annotations

import os
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, as_numbers
from zacreg.core.progress import ProgressCallback
from zacreg.errors import InputError
from zacreg.models.bounds import Bounds
from zacreg.models.model import Model
from zacreg.models.uncertainty import Uncertainty
from zacreg.options import Options, count_of_matches
from zacreg.pointset import PointSet
from zacreg.problem.attributes import Features, features_of, weights_of
from zacreg.problem.perimeter import Perimeter, is_polygon_beside
from zacreg.problem.trace import Trace
from zacreg.spatial.mask import Boundary, lattice_of
from zacreg.spatial.mesh import FaceSamples, has_surface, is_fine
from zacreg.spatial.sample import Sample, drawn
from zacreg.transforms import AffineTransform, RigidTransform, Transform, Warp
from zacreg.transforms.linear import rigid_of
from zacreg.transforms.warp import between

_LIKE_SIZES = 0.7  # In log size. Sets that differ by more are seldom in the same units.
_MOST_UNLIKE = 1e6  # A ratio of sizes: the smaller set is then a point beside the larger.
_SMOOTHNESS = 1e-3, 1e3  # Beyond these, a warp's kernel is a spike or a constant already.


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
    uncertainty: Uncertainty | None = None
    at_bounds: tuple[str, ...] = ()
    """The options whose limits the transform rests on."""
    trace: Trace | None = None


class Problem:
    """Checked input. ``k``, ``init`` and ``landmarks`` refer to the sets' ``points``.

    Weights, features and landmarks as coordinates must have been through ``inputs.problem_of``.
    ``pivot`` is the caller's point whose shift is bounded, if that is not ``src``'s centroid.
    """

    def __init__(
        self,
        src: PointSet,
        dst: PointSet,
        options: Options,
        report: ProgressCallback,
        pivot: Floats | None = None,
    ) -> None:
        if src.dim != dst.dim:
            raise InputError(
                f"src is {src.dim}-D and dst is {dst.dim}-D: both need the same number of columns"
            )
        if options.up is not None and src.dim == 2:
            raise InputError("up applies to 3-D points, and these are 2-D")
        self.src, self.dst, self.sets, self.dim = src, dst, (src, dst), src.dim
        self.options, self.report = options, report
        self.sizes = sorted((len(src), len(dst)))
        self.callers, self._pivot = (src, dst), pivot
        """The sets before weights took rows out of them, or landmarks added some."""
        picked = isinstance(options.landmarks, np.ndarray) and options.landmarks.ndim == 3
        self.landmarks = self._checked_landmarks(None if picked else options.landmarks)
        self.landmark_rows = np.array(
            options.landmarks if len(self.landmarks) else [], int
        ).reshape(-1, 2)
        """As the caller gave them."""
        self.k = count_of_matches(options.k, self.sizes[0], max(self.dim, len(self.landmarks)))
        self.init = self._checked_init(options.init)
        self.weights = weights_of(src, options.src_weights), weights_of(dst, options.dst_weights)
        self.features: Features | None = None
        if options.src_features is not None:
            ends = (
                np.asarray(options.src_features)[src.rows],
                np.asarray(options.dst_features)[dst.rows],
            )
            self.features = features_of(*ends, options.seed)
        marks = [src.points[self.landmarks[:, 0]], dst.points[self.landmarks[:, 1]]]
        if picked:
            sides = zip((src, dst), np.asarray(options.landmarks), strict=True)
            marks = [whole.frame.inverse()(points) for whole, points in sides]
        affine = options.model == "affine"
        self.model = Model(
            kind=options.model,
            dim=self.dim,
            unit_scale=src.size / dst.size,
            may_scale=affine or bool(options.scale),
            may_keep_scale=not affine and self._may_keep_scale(),
            up=options.up_axis,
            landmarks=np.array(marks),
            smoothness=options.smoothness and float(np.clip(options.smoothness, *_SMOOTHNESS)),
            reflects=isinstance(self.init, AffineTransform) and self.init.reflects,
            bounds=self._bounds() if options.limits else None,
        )

    @property
    def pivot(self) -> Floats:
        return self.src.frame(self.src.points.mean(axis=0)) if self._pivot is None else self._pivot

    def with_options(self, **changes: Any) -> Problem:
        return Problem(
            self.src, self.dst, replace(self.options, **changes), self.report, self._pivot
        )

    def weights_of(self, src_rows: Ints, dst_rows: Ints) -> Floats | None:
        """Of pairs of ``points``, with a mean of 1; ``None`` where all count alike."""
        sides = zip(self.weights, (src_rows, dst_rows), strict=True)
        factors = [weights[rows] for weights, rows in sides if weights is not None]
        if not factors or not len(src_rows):
            return None
        product = np.prod(factors, axis=0) + 1e-30
        return product / product.mean()

    def as_rigid(self) -> Problem:
        """The same sets under the rigid model, as a silent step toward a warp."""
        rigid = copy(self)
        rigid.model, rigid.report = self.model.similarity, lambda stage, done: None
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
        return RigidTransform(np.eye(self.dim), shift, self.src.size / self.dst.size)

    @property
    def in_like_units(self) -> bool:
        return abs(np.log(self.model.unit_scale)) < _LIKE_SIZES

    @property
    def in_place(self) -> bool:
        """Whether the sets may have been recorded in one frame."""
        start = self.as_they_lie()
        return self.in_like_units and bool(np.linalg.norm(start.translation) < 1 + start.scale)

    def on_faces(self) -> Problem | None:
        """The same, with samples of its faces in place of each mesh, and its boundary in place of
        each filled mask or polygon, if there is one.

        A warp keeps a fine mesh's own vertices, whose edges tell it which parts are joined.
        """
        sets, rows = [self.src, self.dst], self.landmark_rows.copy()
        for side, points in enumerate(sets):
            if kind := self._stand_in(points, self.sets[1 - side]):
                first = tuple(self.landmarks[:, side].tolist())
                sets[side] = points.derived(kind, first, self.options.seed)
                rows[:, side] = np.arange(len(rows))
        if sets == [self.src, self.dst]:
            return None
        changes: dict[str, Any] = {"k": None} | ({"landmarks": rows} if len(rows) else {})
        for name, mesh, samples in zip(("src", "dst"), (self.src, self.dst), sets, strict=True):
            for option in (f"{name}_weights", f"{name}_features"):
                values = getattr(self.options, option)
                if (
                    values is not None
                    and mesh is not samples
                    and isinstance(samples, FaceSamples | Boundary)
                ):
                    changes[option] = samples.interpolated(values[mesh.rows])
        pivot = self.pivot if self.options.limits else None
        return Problem(sets[0], sets[1], replace(self.options, **changes), self.report, pivot)

    def in_own_frames(self, transform: Transform) -> Transform:
        return between(self.src.frame, transform, self.dst.frame.inverse())

    def in_callers_frames(self, transform: Transform) -> Transform:
        src, dst = self.src, self.dst
        if not isinstance(transform, RigidTransform):
            return between(src.frame.inverse(), transform, dst.frame)
        turn, scale = transform.rotation, transform.scale * dst.size / src.size
        shift = dst.centre + dst.size * transform.translation - scale * turn @ src.centre
        if self.model.keeps_scale(transform):
            scale = 1.0
        elif isinstance(self.options.scale, tuple):
            scale = float(np.clip(scale, *self.options.scale))  # It differs by rounding.
        return type(transform)(turn, shift, scale)

    def _stand_in(self, points: PointSet, other: PointSet) -> type[PointSet] | None:
        if has_surface(points):
            return None if self.model.bends and is_fine(points) else FaceSamples
        if self.features:
            return None
        if is_polygon_beside(points, other):
            return Perimeter
        return Boundary if points.derived(lattice_of) is not None else None

    def _may_keep_scale(self) -> bool:
        """Whether a scale of 1 is allowed. Scales that leave one set a mere point are refused."""
        scale, equal = self.options.scale, self.dst.size / self.src.size
        low, high = scale if isinstance(scale, tuple) else (1.0, 1.0)
        comparable = low / _MOST_UNLIKE < equal < high * _MOST_UNLIKE
        if not comparable and (isinstance(scale, tuple) or not scale):
            raise InputError(
                f"dst is {equal:.3g} times the size of src, which scale={scale} cannot bridge: "
                "check their units"
            )
        return comparable and (scale == "auto" or not scale)

    def _bounds(self) -> Bounds | None:
        options, start = self.options, self.init or self.as_they_lie()
        assert isinstance(start, RigidTransform)
        angle, shift, scale = options.max_rotation, options.max_shift, options.scale
        if options.mirror and angle is not None and self.init is None:
            raise InputError(
                "a mirror image has no angle from the sets as they lie, so max_rotation cannot go "
                "with mirror=True alone: give an init that reflects, or leave one of them out"
            )
        turn, up, unit = start.rotation, options.up_axis, self.src.size / self.dst.size
        if up is not None and angle is not None and not np.allclose(turn @ up, up, atol=1e-6):
            raise InputError("init tilts the up axis, so max_rotation cannot be measured from it")
        pivot, scales = self.src.frame.inverse()(self.pivot), None
        if isinstance(scale, tuple):
            low, high = (min(max(unit * x, 1 / _MOST_UNLIKE), _MOST_UNLIKE) for x in scale)
            scales = low, high
        return Bounds(
            turn=turn,
            pivot=pivot,
            place=start(pivot),
            max_angle=None if angle is None or angle >= 180 else float(np.radians(angle)),
            max_shift=None if shift is None or shift > 1e100 else shift / self.dst.size,
            scales=scales,
        )

    def _checked_landmarks(self, landmarks: Any) -> Ints:
        rows = as_numbers([] if landmarks is None else landmarks, "landmarks")
        if rows.size == 0:
            return np.empty((0, 2), np.int64)
        if rows.ndim != 2 or rows.shape[1] != 2 or (rows != np.round(rows)).any():
            raise InputError(
                "landmarks must be (l, 2) whole numbers: a row of src, a row of dst; or else "
                "coordinates, as (src_points, dst_points)"
            )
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
            if isinstance(init, str | os.PathLike):
                raise InputError("it is a path, so read it with zacreg.load_transform")
            init = getattr(init, "transform", init)  # An earlier result.
            start = init if isinstance(init, Transform) else AffineTransform(init)
            if start.dim != self.dim:
                raise InputError(f"it is {start.dim}-D and the points are {self.dim}-D")
            self._check_reach(start)
            if isinstance(start, AffineTransform):
                start.inverse()
                if self.options.model == "rigid" and start.reflects and not self.options.mirror:
                    raise InputError("the matrix mirrors, which needs mirror=True")
                if self.options.model == "rigid" and not isinstance(start, RigidTransform):
                    start = rigid_of(start.matrix)
            elif not (isinstance(start, Warp) and self.options.model == "nonrigid"):
                raise InputError(f"{start!r} cannot start model={self.options.model!r}")
        except InputError as cause:
            raise InputError(f"init is unusable: {cause}") from None
        return self.in_own_frames(start)

    def _check_reach(self, start: Transform) -> None:
        probes = self.src.frame(np.vstack([np.zeros(self.dim), np.eye(self.dim)]))
        with np.errstate(over="ignore", invalid="ignore"):
            slopes = np.abs(start.jacobian(probes)).max() * self.src.size / self.dst.size
            offset = np.abs(start(probes) - self.dst.centre).max() / self.dst.size
        if not (1 / _MOST_UNLIKE < slopes < _MOST_UNLIKE and offset < _MOST_UNLIKE**2):
            raise InputError("it takes src to an absurd size, or absurdly far from dst")
