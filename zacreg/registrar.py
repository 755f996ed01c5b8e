"""``register`` and ``Registrar``: from the caller's input, through the pipeline, to a result."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Generic, Literal, Unpack, overload

from numpy.typing import ArrayLike

from zacreg.core import serial_blas, thread_limit
from zacreg.core.progress import reporter
from zacreg.errors import warn_caller
from zacreg.inputs import as_point_sets, problem_of
from zacreg.options import PER_PAIR, Keywords, Landmarks, ModelName, Options
from zacreg.result import Kind, Registration, registration
from zacreg.search.pipeline import solve
from zacreg.transforms import AffineTransform, RigidTransform, Transform, Warp


@overload
def register(
    src: Any, dst: Any, model: Literal["rigid"] = ..., **options: Unpack[Keywords]
) -> Registration[RigidTransform]: ...
@overload
def register(
    src: Any, dst: Any, model: Literal["affine"], **options: Unpack[Keywords]
) -> Registration[AffineTransform]: ...
@overload
def register(
    src: Any, dst: Any, model: Literal["nonrigid"], **options: Unpack[Keywords]
) -> Registration[Warp]: ...
@overload
def register(
    src: Any, dst: Any, model: ModelName, **options: Unpack[Keywords]
) -> Registration[Transform]: ...
def register(
    src: Any, dst: Any, model: ModelName = "rigid", **options: Unpack[Keywords]
) -> Registration:
    """Align ``src`` onto ``dst``, with no initial guess, however much of each has no partner.

    Parameters
    ----------
    src, dst
        (n, 2) or (n, 3) points, or an (h, w, 3) depth frame: arrays, tensors, lists, file paths,
        Open3D, trimesh or pandas objects, or the result of ``zacreg.prepare``. Rows with NaN or
        inf, or absurdly far from the rest, are left out with a warning. A picture or a list of
        contours stands for the rows of its ``zacreg.outline``.
    model
        ``"rigid"`` (sR + t), ``"affine"`` or ``"nonrigid"``.
    method
        ``"zac"``, its regularised form ``"zacr"``, ``"paper"`` (ZAC as published: one start and a
        fixed k), or the baselines ``"cpd"``, ``"gls"`` and ``"icp"``.
    scale
        ``"auto"``: s is exactly 1 unless the data show otherwise. ``True``: always fit s.
        ``False``: s is 1, so under a warp a part stays its size. ``(low, high)``, for the rigid
        model: fit s within these bounds.
    k
        The number of matches, or as a float up to 1.0 their share of the smaller set. Unset, it
        follows the evidence.
    init
        A transform, matrix or earlier result to refine, in place of the global search. With
        ``max_rotation`` or ``max_shift``, the search runs within those bounds around it.
    landmarks
        (l, 2) rows of ``src`` and ``dst`` that are known to correspond; or their coordinates,
        as ``(src_points, dst_points)``, each an (l, d) array or a file.
    src_features, dst_features
        A row of numbers, or a label, for each point: colour, intensity, a class, a descriptor.
        They count as far as they turn out to agree, whatever their gain and offset.
    src_weights, dst_weights
        How much each point counts. 0 leaves it out of the fit, but it is still moved.
    mirror
        ``True`` allows a reflection, which is chosen only if the data show it.
    max_rotation, max_shift
        For the rigid model: the largest turn in degrees, and the furthest that ``src``'s centroid
        may move in ``dst``'s units, from ``init`` or else from the sets as they lie.
    up
        ``"x"``, ``"y"``, ``"z"`` or a vector: the only axis that a 3-D rigid turn may be about.
    effort
        ``"quick"``, ``"normal"`` or ``"thorough"``: the work allowed while the answer is in doubt.
    seed
        The same input and seed give the same result, on any number of threads.
    progress
        ``True`` for a bar, or a function called with the stage's name and the share done.
    trace
        ``True`` keeps each round of the alternation, for ``steps`` and ``animate``.
    settings
        For ``"paper"`` and the baselines, their own constants: CPD's are ``{"w": 0.5, "beta": 1.5,
        "lambda": 3}``.
    voxel, smoothness, max_iterations, threads, matcher
        Overrides that are never needed: the resolution of the search on scans, in ``dst``'s
        units; how smooth a warp is, with 1 typical; a limit on the alternation; a limit on
        threads; and your own graph matcher, for the alternation of ``method="paper"``.

    Examples
    --------
    >>> import numpy as np, zacreg
    >>> src = np.random.default_rng(0).random((60, 2))
    >>> dst = src[:40] @ [[0, 1], [-1, 0]] + [5, 2]
    >>> result = zacreg.register(src, dst)
    >>> result.trusted, len(result.matches)
    (True, 40)
    >>> result.transform
    RigidTransform(turn=90.00°, scale=1, translation=[5, 2])
    """
    return Registrar(model, **options).register(src, dst)


class Registrar(Generic[Kind]):
    """``zacreg.register`` with its options fixed. It can be reused, and shared between threads."""

    @overload
    def __init__(
        self: Registrar[RigidTransform], model: Literal["rigid"] = ..., **options: Unpack[Keywords]
    ) -> None: ...
    @overload
    def __init__(
        self: Registrar[AffineTransform], model: Literal["affine"], **options: Unpack[Keywords]
    ) -> None: ...
    @overload
    def __init__(
        self: Registrar[Warp], model: Literal["nonrigid"], **options: Unpack[Keywords]
    ) -> None: ...
    @overload
    def __init__(
        self: Registrar[Transform], model: ModelName, **options: Unpack[Keywords]
    ) -> None: ...
    def __init__(self, model: ModelName = "rigid", **options: Unpack[Keywords]) -> None:
        self._options = Options(model, **options)

    def register(
        self,
        src: Any,
        dst: Any,
        *,
        init: Transform | ArrayLike | None = None,
        landmarks: Landmarks | None = None,
        src_features: ArrayLike | None = None,
        dst_features: ArrayLike | None = None,
        src_weights: ArrayLike | None = None,
        dst_weights: ArrayLike | None = None,
    ) -> Registration[Kind]:
        """Align one pair. The keywords given here apply to this pair alone."""
        values = init, landmarks, src_features, dst_features, src_weights, dst_weights
        named = zip(PER_PAIR, values, strict=True)
        own: dict[str, Any] = {name: value for name, value in named if value is not None}
        options = replace(self._options, **own) if own else self._options
        with thread_limit(options.threads), serial_blas(), reporter(options.progress) as report:
            report("preparing", 0.0)
            src, dst = as_point_sets(src=src, dst=dst)
            problem = problem_of(src, dst, options, report)
            for note in options.idle():
                warn_caller(note)
            result = registration(problem, *solve(problem))
            report("done", 1.0)
        return result
