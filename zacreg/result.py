"""What a registration returns."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zacreg.core.arrays import Floats, Ints, Mask, spread
from zacreg.core.memo import lazy
from zacreg.errors import InputError
from zacreg.models.uncertainty import Uncertainty
from zacreg.options import check_tolerance
from zacreg.outputs.deviation import Gauge, Target
from zacreg.outputs.sketch import Sketch
from zacreg.outputs.transfer import carried, partners
from zacreg.problem import Fit, Problem
from zacreg.problem.trace import Step
from zacreg.spatial.kdtree import KDTree
from zacreg.transforms import AffineTransform, Transform, Warp
from zacreg.verify.misfit import mismatch
from zacreg.verify.parts import lies_on, local_confidence
from zacreg.verify.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Kind = TypeVar("Kind", bound=Transform, covariant=True)
"""The class of transform that a model gives."""

MaybeNone = Any  # As in typeshed: the model says whether it is None, so callers need not ask.

_MOST_DRAWN = 10_000
_MOST_MEASURED = 100_000  # For a summary.
_FIRST_CAUSES = {"slide": "slides", "unrelated": "unrelated", "clearly different": "ambiguous"}


class Alternative(NamedTuple, Generic[Kind]):
    """A clearly different answer that the search met."""

    transform: Kind
    confidence: float


@dataclass(frozen=True, eq=False, repr=False)
class Registration(Generic[Kind]):
    """The alignment of ``src`` onto ``dst``. Rows and units are the caller's."""

    transform: Kind
    """Moves any points from ``src``'s frame to ``dst``'s."""
    aligned: Floats
    """``transform(src)``."""
    matches: Ints
    """(k, 2) rows of ``src`` and ``dst``, one-to-one. On large sets, a sample of the overlap."""
    src_inliers: Mask
    dst_inliers: Mask
    error: float
    """The mean distance over ``matches``, in ``dst``'s units."""
    trusted: bool
    reason: str
    """A sentence that explains ``trusted``."""
    converged: bool
    history: tuple[float, ...]
    """The mean distance over the matches after each iteration, in ``dst``'s units."""
    _sketch: Sketch
    confidence: float = float("nan")
    """From 0 to 1: how often such an answer is right. ``trusted`` means 0.75 or more."""
    status: str = ""
    """The cause behind ``reason``, as one stable word."""
    alternatives: tuple[Alternative[Kind], ...] = ()
    """The rival answers, best first."""
    at_bounds: tuple[str, ...] = ()
    """Those of "scale", "max_rotation" and "max_shift" whose limit the transform rests on."""
    _uncertainty: Uncertainty | None = None
    _target: Target | None = None
    _has_set_k: bool = False
    _up: Floats | None = None
    steps: tuple[Step, ...] = ()
    """With ``trace=True``, each round of the alternation."""

    def __getstate__(self) -> dict[str, Any]:
        """``dst`` may be far larger than the result, so its distances travel in its place."""
        state = self.__dict__ | {"_target": None}
        with suppress(InputError):
            state["distances"] = self.distances
            state["detectable"] = self.detectable
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "status" not in state:  # Pickled by 0.1.0, whose sentences each had one cause.
            causes = (status for words, status in _FIRST_CAUSES.items() if words in state["reason"])
            state = state | {"status": next(causes, "trusted")}
        self.__dict__.update(state)

    @property
    def overlap(self) -> tuple[float, float]:
        """The shares of ``src`` and of ``dst`` that have a partner."""
        return float(self.src_inliers.mean()), float(self.dst_inliers.mean())

    @lazy
    def point_confidence(self) -> Floats | MaybeNone:
        """For a warp, from 0 to 1 for each row of ``src``: under 0.5, that part is unsure."""
        if not isinstance(self.transform, Warp):
            return None
        rows = self._sketch.src_rows
        partnered = self.src_inliers[rows]
        if self._has_set_k:  # Its inliers are only the matches that were asked for.
            partnered = lies_on(self.aligned[rows], self._sketch.dst)
        sampled = local_confidence(self._sketch.src, self.aligned[rows], partnered)
        reach = float(np.ptp(self.aligned[rows], axis=0).sum()) or np.inf
        near = KDTree(self.aligned[rows]).nearest(self.aligned, 1, reach)[0][:, 0]
        return np.where(near < 0, 0.0, sampled[near])

    @lazy
    def mismatch(self) -> float:
        """How unlike the two shapes are: what is left over both ways, plus what bending cost.

        It has no unit, and is near 0 for a perfect fit and near 1 for none. The lowest over several
        templates picks the right one. It is computed on first use.
        """
        return mismatch(self._sketch.src, self.aligned[self._sketch.src_rows], self._sketch.dst)

    @property
    def iterations(self) -> int:
        return len(self.history)

    @lazy
    def distances(self) -> Floats:
        """For each row of ``aligned``, the distance to ``dst``, as float32; NaN for a hole.

        It is to a mesh's faces; or else to the local surface or curve, or to the nearest point
        where there is none. It is negative behind the surface, wherever its faces, its normals,
        the scanner's place or ``up`` tell the sides. It is computed on first use.
        """
        return self._gauge("distances").distances(self.aligned)

    @lazy
    def detectable(self) -> Floats:
        """For each row, the least of ``abs(distances)`` that is a real change, at 95%.

        It comes from both sets' local roughness and from ``covariance``, as in M3C2. It is
        infinite where a scanned ``dst`` does not cover the row. It is computed on first use.
        """
        gauge = self._gauge("levels of detection")
        # The k closest pairs would understate the noise.
        fitted = self.src_inliers & (not self._has_set_k)
        return gauge.detectable(self.aligned, fitted, self._uncertainty)

    @lazy
    def rmse(self) -> float:
        """The root mean square of ``distances`` over ``src_inliers``. Computed on first use.

        On scans this is the fit, whereas ``error`` is mostly their spacing.
        """
        if self._target is None and "distances" not in vars(self):  # Pickled by 0.1.0.
            return float("nan")
        return _root_mean_square(self.distances[self.src_inliers])

    @lazy
    def _sampled_rmse(self) -> tuple[float, int]:
        """For summaries: ``rmse`` over a bounded number of inliers, or NaN; and that number."""
        rows = np.flatnonzero(self.src_inliers)
        with suppress(InputError):
            if "distances" in vars(self) or len(self.aligned) <= _MOST_MEASURED:
                return self.rmse, len(rows)
            sample = self.aligned[rows[spread(len(rows), _MOST_MEASURED)]]
            return _root_mean_square(self._gauge("distances").distances(sample)), len(sample)
        return float("nan"), 0

    def transfer(self, values: ArrayLike, fill: Any = None) -> NDArray[Any]:
        """Labels or numbers for ``src``'s rows, carried to ``dst``'s rows.

        Each row takes its partner's value, unblended. One with no partner gets ``fill``: by default
        NaN, or for whole numbers −1, for text "" and for booleans False.
        """
        if self._target:
            inliers = self.src_inliers, self.dst_inliers
            rows = partners(self.aligned, self._target.checked(self._sketch), self.matches, inliers)
        elif len(self.matches) < np.count_nonzero(self.dst_inliers):
            raise InputError("this result was stored without dst: register the sets again")
        else:  # Proposed pairs, or a stored result whose matches are all its partners.
            rows = np.full(len(self.dst_inliers), -1)
            rows[self.matches[:, 1]] = self.matches[:, 0]
        return carried(values, len(self.aligned), rows, fill)

    def _gauge(self, wanted: str) -> Gauge:
        if self._target is None:
            raise InputError(
                f"this result was stored without its {wanted}: register the sets again"
            )
        return self._target.gauge(self._sketch, self._up)

    @property
    def covariance(self) -> Floats | MaybeNone:
        """Of a small motion applied after a linear transform, in ``dst``'s frame and units.

        Rigid: turns about the x, y and z axes in radians, and then shifts; in 2-D, (turn, x, y).
        Affine: the top rows of the motion's matrix. ``None`` for a warp, and for the baselines.
        """
        return self._uncertainty.covariance() if self._uncertainty else None

    @property
    def information(self) -> Floats | MaybeNone:
        """The inverse of ``covariance``. For a pose graph, see ``src_information``."""
        return self._uncertainty.inverse_covariance() if self._uncertainty else None

    @property
    def src_information(self) -> Floats | MaybeNone:
        """``information`` in ``src``'s frame, as the edges of Open3D's pose graph take it."""
        if not (self._uncertainty and isinstance(self.transform, AffineTransform)):
            return None
        return self._uncertainty.src_information(self.transform.matrix)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        tolerance: float | None = None,
        change: bool = False,
        over: ArrayLike | None = None,
    ) -> Figure:
        """Draw before, the matches and after, with the outliers faint and a warp's grid.

        With ``path`` (.png, .svg, .pdf, ...) the figure is saved, and needs no display. Without,
        it belongs to pyplot, so ``matplotlib.pyplot.show()`` opens it. Large sets are thinned.
        With ``tolerance``, in ``dst``'s units, it draws the map and histogram of ``distances``.
        With ``change``, it draws that map with only those that exceed ``detectable`` in colour.
        With ``over``, the image that ``dst`` was taken from, it draws the aligned source on that.
        """
        from zacreg.viz.deviation import plot_deviation
        from zacreg.viz.limits import Limits
        from zacreg.viz.overlay import plot_over
        from zacreg.viz.plot import plot

        if tolerance is not None:
            check_tolerance(tolerance)
        if over is not None:
            if tolerance is not None or change:
                raise InputError("a map of distances is not drawn over a picture: leave one out")
            return plot_over(self, None, over, path)
        if tolerance is not None or change:
            return plot_deviation(self, Limits(tolerance, change=change), path)
        return plot(self, self._sketch, path)

    def animate(self, path: str | os.PathLike[str], *, y_down: bool = False) -> None:
        """Write the film of ``steps``, as .gif, .webp or .mp4. It needs ``trace=True``.

        ``y_down`` shows the outlines of pictures the right way up.
        """
        from zacreg.viz.film import write_film

        write_film(self, self.steps, path, y_down)

    def _repr_html_(self) -> str:
        from zacreg.viz.notebook import as_html

        return as_html(self, self._sketch)

    def __repr__(self) -> str:
        verdict = "trusted" if self.trusted else "not trusted"
        return (
            f"Registration({verdict}, {len(self.matches)} matches, error={self.error:.3g}, "
            f"{self.transform!r})"
        )


def registration(problem: Problem, fit: Fit, verdict: Verdict) -> Registration:
    """Put a fit into the caller's rows and units."""
    src, dst = problem.src, problem.dst
    transform = problem.in_callers_frames(fit.transform)
    given = [whole.usable for whole in problem.callers]
    aligned = transform(problem.callers[0].given)
    pairs = fit.pairs[np.argsort(fit.pairs[:, 0])]
    matches = np.column_stack([src.rows[pairs[:, 0]], dst.rows[pairs[:, 1]]])
    if len(src.given) > len(given[0]):  # Landmarks that were given as coordinates are not rows.
        matches = matches[(matches < [len(points) for points in given]).all(axis=1)]
    gaps = np.hypot.reduce(aligned[matches[:, 0]] - given[1][matches[:, 1]], axis=1)
    src_inliers, dst_inliers = fit.inliers or (pairs[:, 0], pairs[:, 1])
    shape = len(given[0]), len(given[1])
    linear = None if problem.model.bends else aligned
    return Registration(
        transform=transform,
        aligned=aligned,
        matches=matches,
        src_inliers=src.mask_of_rows(src_inliers)[: len(given[0])],
        dst_inliers=dst.mask_of_rows(dst_inliers)[: len(given[1])],
        error=float(gaps.mean() if len(gaps) else fit.history[-1] * dst.size),
        trusted=bool(verdict.trusted),
        reason=verdict.reason + _resting(fit.at_bounds),
        converged=bool(fit.converged),
        history=tuple(float(gap * dst.size) for gap in fit.history),
        _sketch=Sketch.of(given[0], given[1], matches, _MOST_DRAWN, linear),
        confidence=verdict.confidence,
        status=verdict.status,
        alternatives=tuple(Alternative(*rival) for rival in verdict.alternatives),
        at_bounds=fit.at_bounds,
        _uncertainty=fit.uncertainty,
        _target=Target.of(problem.callers[1]),
        _has_set_k=problem.k is not None,
        _up=problem.options.up_axis,
        steps=fit.trace.in_rows_of(problem.sets, shape) if fit.trace else (),
    )


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.square(values, dtype=float).mean())) if len(values) else float("nan")


def _resting(bounds: tuple[str, ...]) -> str:
    if not bounds:
        return ""
    return f" The pose rests on the limit of {' and '.join(bounds)}: a better fit may lie beyond."
