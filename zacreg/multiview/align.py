"""``align_all``."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from zacreg.batch.many import check_executor
from zacreg.core import serial_blas, thread_limit
from zacreg.core.progress import ProgressCallback, reporter
from zacreg.errors import InputError
from zacreg.multiview.alignment import Alignment
from zacreg.multiview.control import checked_control, in_map_frame
from zacreg.multiview.job import Job, Method
from zacreg.multiview.sequence import aligned_in_order
from zacreg.multiview.sources import sources_of
from zacreg.multiview.stack import aligned_stack
from zacreg.multiview.unordered import aligned_in_any_order
from zacreg.options import Keywords, ModelName, Options, check_count
from zacreg.transforms import AffineTransform, RigidTransform, Transform


class AlignKeywords(TypedDict, total=False):
    ordered: bool
    features: Iterable[ArrayLike] | None
    control: tuple[Any, Any] | None
    keep_change: bool
    scale: bool | Literal["auto"]
    up: str | ArrayLike | None
    voxel: float | None
    smoothness: float | None
    tries: int
    seed: int
    threads: int | None
    progress: bool | ProgressCallback | None
    executor: Any


@overload
def align_all(
    clouds: Iterable[Any], model: Literal["rigid"] = ..., **options: Unpack[AlignKeywords]
) -> Alignment[RigidTransform]: ...
@overload
def align_all(
    clouds: Iterable[Any], model: Literal["affine"], **options: Unpack[AlignKeywords]
) -> Alignment[AffineTransform]: ...
@overload
def align_all(
    clouds: Iterable[Any], model: ModelName, **options: Unpack[AlignKeywords]
) -> Alignment[Transform]: ...
def align_all(
    clouds: Iterable[Any],
    model: ModelName = "rigid",
    *,
    ordered: bool = False,
    features: Iterable[ArrayLike] | None = None,
    control: tuple[Any, Any] | None = None,
    keep_change: bool = True,
    scale: bool | Literal["auto"] = False,
    up: str | ArrayLike | None = None,
    voxel: float | None = None,
    smoothness: float | None = None,
    tries: int = 10,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | ProgressCallback | None = None,
    executor: Any = None,
) -> Alignment:
    """Bring scans, in any poses, into the frame of the first, or into a map's.

    A scan that no sure pairs connect to the first is reported, and never forced in.

    Parameters
    ----------
    clouds
        The scans, all 2-D or all 3-D, each in any form that ``zacreg.register`` takes.
    model
        ``"rigid"``, ``"affine"`` or, with ``ordered``, ``"nonrigid"``.
    ordered
        Neighbours in the list overlap, as in a drive, a stack of sections or a time series. Files
        are then read as they are needed, and one that cannot be used is left out with a warning.
    features
        One array for each scan, as ``src_features`` is for ``zacreg.register``.
    control
        ``(known, picked)``: points' places in a map's frame, as a dict by name or a file; and for
        each scan the same of those picked in it, as a list or as a dict by the scan's index.
    keep_change
        Under a warp, change of shape that runs steadily through the stack is kept, and only each
        set's own distortion is removed. ``False`` lays every set on the first, as tracking needs.
    scale
        ``False``: all scans are in the same units. ``"auto"`` or ``True``: they may differ.
    tries
        How many partners a scan tries in vain before it gives up; in any order, after three times
        as many quick tries. With as many tries as there are scans, none is left out before every
        pair that could place it has been tried.
    up, voxel, smoothness, seed, threads, progress
        As for ``zacreg.register``.
    executor
        Runs the pairs, as for ``zacreg.register_many``. Unset, this process's threads do.

    Examples
    --------
    >>> import numpy as np, zacreg
    >>> site = np.random.default_rng(0).random((120, 2))
    >>> result = zacreg.align_all([site[:70], site[50:] + [3, 0], site[25:95] + [0, 7]])
    >>> result.transforms[1].translation.round(6) + 0
    array([-3.,  0.])
    >>> result.unplaced
    []
    """
    keywords = Keywords(scale=scale, up=up, voxel=voxel, smoothness=smoothness, seed=seed)
    replace(Options(model, **keywords), threads=threads, progress=progress)  # It checks them.
    _check_kind(model, ordered, keep_change)
    check_count("tries", tries, least=1)
    check_executor(executor)
    if model == "affine":  # It always fits the scale.
        keywords["scale"] = "auto"
    with thread_limit(threads), serial_blas(), reporter(progress) as report:
        report("preparing", 0.0)
        sources = sources_of(clouds, features)
        points = None if control is None else checked_control(control, len(sources))
        job = Job(
            sources,
            Method(model, keywords, sources[0].features is not None),
            tries,
            executor,
            report,
        )
        if model == "nonrigid":
            result = aligned_stack(job, keep_change)
        else:
            result = aligned_in_order(job) if ordered else aligned_in_any_order(job)
        if points:
            result = in_map_frame(result, points, scale, up, seed)
        report("done", 1.0)
    return result


def _check_kind(model: ModelName, ordered: bool, keep_change: bool) -> None:
    for name, value in (("ordered", ordered), ("keep_change", keep_change)):
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}")
    if model == "nonrigid" and not ordered:
        raise InputError(
            'model="nonrigid" needs ordered=True: list the sets so that neighbours overlap. For '
            "specimens of one shape, use atlas"
        )
    if model != "nonrigid" and not keep_change:
        raise InputError(f'keep_change applies to model="nonrigid", not to {model!r}')
