"""``atlas``: the template onto every specimen, then their mean onto every specimen."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from zacreg.batch.many import check_executor
from zacreg.batch.mapping import mapped
from zacreg.core import serial_blas, thread_limit
from zacreg.core.arrays import Floats, Mask
from zacreg.core.distinct import distinct_rows
from zacreg.core.progress import ProgressCallback, reporter
from zacreg.errors import InputError, warn_caller
from zacreg.inputs import as_point_sets
from zacreg.io.notes import listed
from zacreg.io.points import is_path
from zacreg.multiview.sources import check_dimensions, listed_sets
from zacreg.options import Keywords, Options
from zacreg.outputs.deviation import Target
from zacreg.outputs.sketch import Sketch
from zacreg.pointset import PointSet
from zacreg.populations.detail import drawn_onto
from zacreg.populations.result import Atlas
from zacreg.populations.statistics import most_typical, principal_modes, superimposed
from zacreg.registrar import Registrar
from zacreg.result import Registration
from zacreg.transforms import Warp
from zacreg.transforms.skinned import SkinnedWarp

_FEWEST_POINTS = 8
_AGREEING = 0.1  # In radii: the mean gap between two answers that are the same one.
_FENCE, _LEAST_SPREAD = 3.5, 0.3  # Robust standard deviations of log(mismatch), and their floor.
_ALIKE = 0.35  # A mismatch that a right fit may have, however alike the other specimens are.
_MOST_DRAWN = 10_000


def atlas(
    shapes: Iterable[Any],
    template: Any = None,
    *,
    scale: bool = True,
    mirror: bool = False,
    smoothness: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | ProgressCallback | None = None,
    executor: Any = None,
) -> Atlas:
    """The mean of many specimens of one shape, the same points on each, and how they vary.

    A specimen that does not fit is named in a warning, and left out.

    Parameters
    ----------
    shapes
        The specimens, in any poses and samplings, each in any form that ``zacreg.register`` takes.
    template
        A shape, or the index of a specimen. It gives the points, the faces and the mean's pose,
        but not its shape. Unset, it is the most typical specimen.
    scale
        ``True``: size is no part of shape. ``False``: it stays in the modes.
    mirror, smoothness, seed, threads, progress
        As for ``zacreg.register``.
    executor
        Runs the pairs, as for ``zacreg.register_many``. Unset, this process's threads do.

    Examples
    --------
    >>> import zacreg
    >>> fish = zacreg.shapes.load("fish")[::2]
    >>> zacreg.atlas([fish * [1, height] for height in (0.9, 1, 1.1)]).shapes.shape
    (3, 55, 2)
    """
    keywords = Keywords(mirror=mirror, smoothness=smoothness, seed=seed)
    replace(Options("nonrigid", **keywords), threads=threads, progress=progress)
    if not isinstance(scale, bool | np.bool_):
        raise InputError(f"scale must be True or False, not {scale!r}")
    check_executor(executor)
    with thread_limit(threads), serial_blas(), reporter(progress) as report:
        report("preparing", 0.0)
        names, specimens = _specimens(shapes)
        dims = {name: points.dim for name, points in zip(names, specimens, strict=True)}
        check_dimensions(dims)
        index, guide = _template(template, specimens, seed)
        check_dimensions(dims | {"the template": guide.dim})
        source, fits = guide, list[_Fit | None]([None] * len(specimens))
        for done, stage in enumerate(("fitting the template", "fitting the mean")):
            tasks = [(source, *own) for own in zip(specimens, fits, strict=True)]
            found = []
            for fit in mapped(partial(_fitted, keywords), tasks, executor):
                found.append(fit)
                report(stage, (done + len(found) / len(tasks)) / 2)
            faults = _faults(found)
            if not (used := np.array([not fault for fault in faults])).any():
                raise InputError(f"no specimen fits the template. Of {names[0]}: {faults[0]}")
            placed = _superimposed(found, used, guide.given, scale)
            fits = [None if fault else fit for fault, fit in zip(faults, found, strict=True)]
            source = PointSet(placed.mean(axis=0), "the mean", guide.triangles_of_rows)
        result = _assembled(source, placed, found, faults, specimens, index)
        report("done", 1.0)
    if result.left_out:
        warn_caller(f"left out what does not fit: {listed([names[i] for i in result.left_out])}")
    return result


def _specimens(shapes: Iterable[Any]) -> tuple[list[str], list[PointSet]]:
    names, specimens = [], []
    for index, shape in enumerate(listed_sets(shapes, "shapes", "specimens")):
        names.append(str(shape) if is_path(shape) else f"shapes[{index}]")
        specimens += as_point_sets(True, **{names[-1]: shape})
    if len(specimens) < 2:
        raise InputError(f"an atlas needs at least two specimens, not {len(specimens)}")
    return names, specimens


def _template(template: Any, specimens: list[PointSet], seed: int) -> tuple[int | None, PointSet]:
    """Its index, if it is a specimen; and its points, without holes."""
    if template is None:
        template = most_typical([x.points for x in specimens], seed)
    if isinstance(template, Integral | float):
        if isinstance(template, bool | float) or not -len(specimens) <= int(template) < len(
            specimens
        ):
            raise InputError(
                f"template must be a shape, or an index from 0 to {len(specimens) - 1}, "
                f"not {template}"
            )
        index: int | None = int(template) % len(specimens)
        points = specimens[int(template)]
    else:
        index, points = None, as_point_sets(True, template=template)[0]
    if len(points) < _FEWEST_POINTS:
        raise InputError(f"the template has {len(points)} points, and needs {_FEWEST_POINTS}")
    usable, faces = points.places >= 0, points.triangles_of_rows
    faces = None if faces is None else (usable.cumsum() - 1)[faces]
    return index, PointSet(points.given[usable], "the template", faces)


class _Fit(NamedTuple):
    registration: Registration[Warp]
    shape: Floats
    """(m, d) points on the specimen."""
    slopes: Floats
    """(m, d, d): the warp's Jacobians there."""
    mismatch: float
    sure: bool
    """Trusted, or the same answer as the template's was."""


def _fitted(keywords: Keywords, task: tuple[PointSet, PointSet, _Fit | None]) -> _Fit:
    source, specimen, earlier = task
    registrar = Registrar("nonrigid", **keywords)
    result = registrar.register(source, specimen)
    shape, sure = result.aligned, result.trusted
    if earlier:
        gap = np.linalg.norm(shape - earlier.shape, axis=1).mean() / specimen.size
        if gap < _AGREEING:  # The two err differently, so their mean errs less.
            shape, sure = (shape + earlier.shape) / 2, True
        elif not sure or result.mismatch > earlier.mismatch:
            start = _through(source.given, earlier)
            result = registrar.register(source, specimen, init=start)
            shape, sure = result.aligned, result.trusted
    shape, slopes = (
        drawn_onto(shape, specimen, keywords["seed"]),
        result.transform.jacobian(source.given),
    )
    return _Fit(replace(result, _target=None), shape, slopes, result.mismatch, sure)


def _faults(fits: list[_Fit]) -> list[str]:
    """Why each specimen does not fit; empty if it does."""
    logs = np.log([fit.mismatch + 1e-9 for fit in fits])
    usual = np.median(logs)
    spread = max(1.48 * np.median(np.abs(logs - usual)), _LEAST_SPREAD)
    fence = max(np.exp(usual + _FENCE * spread), _ALIKE)
    return [
        fit.registration.reason
        if not fit.sure
        else f"Its mismatch is {fit.mismatch:.2f}, where {np.exp(usual):.2f} is usual."
        * bool(fit.mismatch > fence)
        for fit in fits
    ]


def _superimposed(fits: list[_Fit], used: Mask, guide: Floats, scale: bool) -> Floats:
    mirrored = np.array([fit.registration.transform.reflects for fit in fits])
    return superimposed(np.array([fit.shape for fit in fits])[used], mirrored[used], guide, scale)


def _through(points: Floats, fit: _Fit) -> Warp:
    """The warp that takes (m, d) ``points`` exactly to the fit's, and near them acts as its own."""
    warp, rows = fit.registration.transform, distinct_rows(points)[0]
    smooth = warp.linear.matrix, warp.centres, warp.weights, warp.widths
    return SkinnedWarp(*smooth, points[rows], fit.shape[rows], fit.slopes[rows])


def _assembled(
    mean: PointSet,
    placed: Floats,
    fits: list[_Fit],
    faults: list[str],
    specimens: list[PointSet],
    template: int | None,
) -> Atlas:
    used = np.array([not fault for fault in faults])
    modes, variances, own_scores = principal_modes(placed)
    shapes, scores = np.array([fit.shape for fit in fits]), np.full((len(fits), len(modes)), np.nan)
    shapes[~used], scores[used] = np.nan, own_scores
    registrations = []
    for fit, specimen in zip(fits, specimens, strict=True):
        rows, cols = (matches := fit.registration.matches).T
        gaps = np.linalg.norm(fit.shape[rows] - specimen.given[cols], axis=1)
        registrations.append(
            replace(
                fit.registration,
                transform=_through(mean.given, fit),
                aligned=fit.shape,
                error=float(gaps.mean()) if len(gaps) else fit.registration.error,
                _sketch=Sketch.of(mean.given, specimen.usable, matches, _MOST_DRAWN),
                _target=Target.of(specimen),
            )
        )
    return Atlas(
        mean=mean.given,
        shapes=shapes,
        modes=modes,
        variances=variances,
        scores=scores,
        registrations=registrations,
        faces=mean.triangles_of_rows,
        template=template,
        left_out=np.flatnonzero(~used).tolist(),
        reasons=[
            fault or f"It fits the mean, with a mismatch of {fit.mismatch:.2f}."
            for fit, fault in zip(fits, faults, strict=True)
        ],
    )
