"""What a registration returns."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.problem import Fit, Problem
from zacreg.sketch import Sketch
from zacreg.transforms import Transform
from zacreg.verify.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 10_000
_FIRST_CAUSES = {"slide": "slides", "unrelated": "unrelated", "clearly different": "ambiguous"}


class Alternative(NamedTuple):
    """A clearly different answer that the search met."""

    transform: Transform
    confidence: float


@dataclass(frozen=True, eq=False, repr=False)
class Registration:
    """The alignment of ``src`` onto ``dst``. Rows and units are the caller's."""

    transform: Transform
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
    alternatives: tuple[Alternative, ...] = ()
    """The rival answers, best first."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "status" not in state:  # Pickled by 0.1.0, whose sentences each had one cause.
            causes = (status for words, status in _FIRST_CAUSES.items() if words in state["reason"])
            state = state | {"status": next(causes, "trusted")}
        self.__dict__.update(state)

    @property
    def overlap(self) -> tuple[float, float]:
        """The shares of ``src`` and of ``dst`` that have a partner."""
        return float(self.src_inliers.mean()), float(self.dst_inliers.mean())

    @property
    def iterations(self) -> int:
        return len(self.history)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw before, the matches and after, with the outliers faint and a warp's grid.

        With ``path`` (.png, .svg, .pdf, ...) the figure is saved, and needs no display. Without,
        it belongs to pyplot, so ``matplotlib.pyplot.show()`` opens it. Large sets are thinned.
        """
        from zacreg.viz.plot import plot

        return plot(self, self._sketch, path)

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
    aligned = transform(src.given)
    pairs = fit.pairs[np.argsort(fit.pairs[:, 0])]
    matches = np.column_stack([src.rows[pairs[:, 0]], dst.rows[pairs[:, 1]]])
    gaps = np.hypot.reduce(aligned[matches[:, 0]] - dst.given[matches[:, 1]], axis=1)
    src_inliers, dst_inliers = fit.inliers or (pairs[:, 0], pairs[:, 1])
    return Registration(
        transform=transform,
        aligned=aligned,
        matches=matches,
        src_inliers=src.mask_of_rows(src_inliers),
        dst_inliers=dst.mask_of_rows(dst_inliers),
        error=float(gaps.mean()),
        trusted=bool(verdict.trusted),
        reason=verdict.reason,
        converged=bool(fit.converged),
        history=tuple(float(gap * dst.size) for gap in fit.history),
        _sketch=Sketch.of(src.given, dst.given, matches, _MOST_DRAWN),
        confidence=verdict.confidence,
        status=verdict.status,
        alternatives=tuple(Alternative(*rival) for rival in verdict.alternatives),
    )
