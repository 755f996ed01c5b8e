"""``fit``: a transform from proposed pairs, of which nearly all may be wrong."""

from __future__ import annotations

from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from zacreg.core import serial_blas, thread_limit
from zacreg.core.arrays import Floats, Ints, dots, spread
from zacreg.errors import InputError, warn_caller
from zacreg.inputs import as_point_sets
from zacreg.models.uncertainty import Uncertainty, point_system
from zacreg.options import EffortName, ModelName, Options
from zacreg.outputs.sketch import Sketch
from zacreg.problem import Problem
from zacreg.problem.pair_fits import PairFit, least_squares
from zacreg.result import Alternative, Registration
from zacreg.search.pairs import Consensus, PairSearch
from zacreg.transforms import AffineTransform, RigidTransform, Transform, Warp
from zacreg.transforms.linear import fit_rigid
from zacreg.transforms.spline import SplineWarp

_MOST_DRAWN = 10_000
_HAND_PAIRS, _BETTER = 1000, 4.0  # Pairs; and a ratio of RMS residuals.
_UNSURE = 3.0, 0.01  # A warp is unsure where it may be off by so many σ, and so many radii.
_REASONS = {
    "trusted": "The pairs that hold agree far beyond chance, and no other motion comes close.",
    "slides": (
        "The pairs cannot pin down the transform: those that hold lie on a line or, for an affine "
        "map, in a plane. Add a pair away from them."
    ),
    "ambiguous": (
        "The pairs cannot pin down the transform: a clearly different one fits about as many. See "
        "the alternatives."
    ),
    "weak": "Too few pairs agree to rule out chance. Look at the residuals, or add pairs.",
    "unrelated": (
        "The pairs agree no better than chance. Check that row i of src is meant for row i of dst, "
        'or try another model, mirror=True or effort="thorough".'
    ),
}


class FitKeywords(TypedDict, total=False):
    outliers: bool
    scale: bool | Literal["auto"]
    mirror: bool
    up: str | ArrayLike | None
    smoothness: float | None
    effort: EffortName
    seed: int
    threads: int | None


@overload
def fit(
    src: Any, dst: Any, model: Literal["rigid"] = ..., **options: Unpack[FitKeywords]
) -> Registration[RigidTransform]: ...
@overload
def fit(
    src: Any, dst: Any, model: Literal["affine"], **options: Unpack[FitKeywords]
) -> Registration[AffineTransform]: ...
@overload
def fit(
    src: Any, dst: Any, model: Literal["nonrigid"], **options: Unpack[FitKeywords]
) -> Registration[Warp]: ...
@overload
def fit(
    src: Any, dst: Any, model: ModelName, **options: Unpack[FitKeywords]
) -> Registration[Transform]: ...
def fit(
    src: Any,
    dst: Any,
    model: ModelName = "rigid",
    *,
    outliers: bool = True,
    scale: bool | Literal["auto"] = "auto",
    mirror: bool = False,
    up: str | ArrayLike | None = None,
    smoothness: float | None = None,
    effort: EffortName = "normal",
    seed: int = 0,
    threads: int | None = None,
) -> Registration:
    """The transform from pairs: row i of ``src`` is proposed for row i of ``dst``.

    Nearly all may be wrong, and a point may come in several rows. The noise is found from the data.
    In the result, ``src_inliers`` marks the pairs that hold, and ``distances`` has each one's miss.

    Parameters
    ----------
    src, dst
        (n, 2) or (n, 3) points, in any form that ``register`` takes.
    model
        ``"rigid"`` (sR + t), ``"affine"`` or ``"nonrigid"``.
    outliers
        ``False``: all pairs are right. The fit is then least squares or, for a warp, the
        thin-plate spline through them, which ``smoothness`` relaxes.
    scale, mirror, up, smoothness, effort, seed, threads
        As for ``register``. An affine map, and a spline, may reflect without ``mirror``.

    Examples
    --------
    >>> import numpy as np, zacreg
    >>> src, dst = np.random.default_rng(0).random((2, 200, 2))
    >>> dst[:20] = src[:20] @ [[0, 1], [-1, 0]] + [1, 0]
    >>> result = zacreg.fit(src, dst)
    >>> result.trusted, int(result.src_inliers.sum())
    (True, 20)
    """
    if not isinstance(outliers, bool | np.bool_):
        raise InputError(f"outliers must be True or False, not {outliers!r}")
    options = Options(
        model,
        scale=scale,
        mirror=mirror,
        up=up,
        smoothness=smoothness,
        effort=effort,
        seed=seed,
        threads=threads,
    )
    if options.limits:
        raise InputError(f'fit takes scale="auto", True or False, and no bounds: not {scale!r}')
    with thread_limit(options.threads), serial_blas():
        sets = as_point_sets(src=src, dst=dst)
        if len(sets[0].given) != len(sets[1].given):
            raise InputError(
                f"src has {len(sets[0].given):,} rows and dst has {len(sets[1].given):,}, but fit "
                "pairs them row by row: for sets with no pairs, use register"
            )
        search = PairSearch(Problem(sets[0], sets[1], options, lambda *_: None), outliers)
        for note in options.idle():
            warn_caller(note)
        return _result(search, outliers)


def _result(search: PairSearch, outliers: bool) -> Registration:
    best, found = search.run()
    own, rows = best.reading.given, search.holding(best)
    src, dst = (points.points.take(points.places[rows], axis=0) for points in own.sets)
    fitted = best.transform if outliers else _through_all(own, rows, src, dst)
    transform = best.reading.in_callers_frames(fitted)
    if own.model.rigid and not search.problem.options.mirror:
        _check_hand(own, search.rows)
    aligned, held = transform(search.problem.src.given), np.zeros(len(own.src.given), bool)
    held[rows], matches = True, np.column_stack([rows, rows])
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = own.dst.given - aligned
        distances = np.sqrt(dots(gaps, gaps))
    distances[~np.isfinite(distances)] = np.nan
    error, given = float(distances[rows].mean()), [x.usable for x in search.problem.sets]
    result: Registration = Registration(
        transform=transform,
        aligned=aligned,
        matches=matches,
        src_inliers=held,
        dst_inliers=held.copy(),
        error=error,
        trusted=found.trusted,
        reason=_REASONS[found.status],
        converged=search.is_at_rest(best),
        history=(error,),
        _sketch=Sketch.of(given[0], given[1], matches, _MOST_DRAWN),
        confidence=found.confidence,
        status=found.status,
        alternatives=tuple(Alternative(*rival) for rival in found.alternatives),
        _uncertainty=_uncertainty(own, fitted, src, dst, best.fit),
    )
    # A pair is measured against its own partner, where a scan is against the nearest surface.
    vars(result).update(distances=distances, detectable=_detectable(best, distances))
    if own.model.bends:
        vars(result).update(point_confidence=_point_confidence(search, best, outliers))
    return result


def _check_hand(problem: Problem, rows: Ints) -> None:
    """Flat ground with two axes swapped fits well upside down, and far better as a mirror image."""
    rows = rows[spread(len(rows), _HAND_PAIRS)]
    src, dst = (whole.points[whole.places[rows]] for whole in problem.sets)
    mirrored = src * np.r_[-1, np.ones(problem.dim - 1)]
    own, other = (np.square(fit_rigid(x, dst)(x) - dst).mean() + 1e-20 for x in (src, mirrored))
    if len(rows) > problem.dim + 1 and own > _BETTER**2 * other:
        warn_caller(
            f"a mirror image fits these pairs {np.sqrt(own / other):.3g} times as closely: check "
            "whether two axes, such as easting and northing, are swapped, or give mirror=True"
        )


def _through_all(problem: Problem, rows: Ints, src: Floats, dst: Floats) -> Transform:
    """Least squares, or the spline. A point with several partners goes to their mean."""
    if not problem.model.bends:
        return least_squares(problem.model, src, dst)
    _, first, places = np.unique(problem.src.places[rows], True, True)
    sums = np.column_stack([np.bincount(places, axis) for axis in dst.T])
    means = sums / np.bincount(places)[:, None]
    return SplineWarp.through(src[first], means, problem.options.smoothness or 0.0)


def _uncertainty(
    problem: Problem, fitted: Transform, src: Floats, dst: Floats, checked: PairFit
) -> Uncertainty | None:
    """σ²·(JᵀJ)⁻¹ of the (k, d) pairs that hold, if any are to spare."""
    if not isinstance(fitted, AffineTransform) or checked.redundancy < 0.5:
        return None
    model, moved = problem.model, fitted(src)
    gaps = dst - moved
    variance = np.vdot(gaps, gaps) / (gaps.size - checked.freedoms) + checked.pairs.least_sigma**2
    normal = point_system(model.basis, moved - fitted.translation, gaps, None)[:, :-1]
    return model.uncertainty(fitted, normal / variance, problem.dst.frame)


def _detectable(best: Consensus, distances: Floats) -> Floats:
    """The miss that the noise exceeds in one pair of twenty."""
    from scipy.special import fdtri

    fit, dst = best.fit, best.reading.given.dst
    factor = np.sqrt(dst.dim * fdtri(dst.dim, max(fit.redundancy, 0.1), 0.95))
    level = factor * dst.size * np.hypot(fit.sigma, fit.pairs.least_sigma)
    return np.where(np.isnan(distances), np.nan, level)


def _point_confidence(search: PairSearch, best: Consensus, outliers: bool) -> Floats:
    """It falls with the warp's own standard error, which grows away from the pairs that hold."""
    fit, confidence = best.fit, np.zeros(len(search.problem.src.given))
    doubts = fit.leverage * fit.sigma**2 / max(_UNSURE[0] * fit.sigma, _UNSURE[1]) ** 2
    confidence[search.rows] = search.by_row(1 / (1 + doubts)) if outliers else 1
    return confidence
