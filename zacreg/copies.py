"""``find_all``: register, take the copy's points out of the scene, and look again."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import numpy as np

from zacreg.core import serial_blas, thread_limit
from zacreg.core.arrays import Floats
from zacreg.core.progress import ProgressCallback, reporter
from zacreg.errors import InputError, warn_caller
from zacreg.inputs import as_point_sets, problem_of
from zacreg.options import Keywords, Options, check_count
from zacreg.outputs.sketch import finite_rows
from zacreg.pointset import FEWEST_POINTS, PointSet
from zacreg.problem.attributes import checked_weights
from zacreg.result import Kind, Registration, registration
from zacreg.search.pipeline import solve
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.mesh import FaceSamples, has_surface
from zacreg.transforms import AffineTransform, RigidTransform
from zacreg.verify.verdict import NEEDED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 60_000
_SHARED = 0.5  # Of a copy's points: with more on an earlier one, it is that one again.
_LOOSER = 3.0  # Times the best copy's error. One scanner gives all copies about the same.
_LEAST_SEEN = 0.4  # Of what shows of the copy that shows most.
_EXACT = 1e-3  # In radii: a smaller error is rounding.
_PROBES = 2000
_OF_ONE_COPY = ("init", "landmarks", "k")


class Copies(list[Registration[Kind]]):
    """A list of the copies that were found, best first, which can draw itself."""

    _part: Floats
    _scene: Floats
    """Some points of each set, to draw."""

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw every copy in its own colour on ``dst``. ``path`` is as for a ``Registration``."""
        from zacreg.viz.copies import plot_copies

        return plot_copies(self, self._part, self._scene, path)


@overload
def find_all(
    src: Any,
    dst: Any,
    model: Literal["rigid"] = ...,
    *,
    most: int | None = ...,
    **options: Unpack[Keywords],
) -> Copies[RigidTransform]: ...
@overload
def find_all(
    src: Any,
    dst: Any,
    model: Literal["rigid", "affine"],
    *,
    most: int | None = ...,
    **options: Unpack[Keywords],
) -> Copies[AffineTransform]: ...
def find_all(
    src: Any,
    dst: Any,
    model: Literal["rigid", "affine"] = "rigid",
    *,
    most: int | None = None,
    **options: Unpack[Keywords],
) -> Copies:
    """Find every copy of ``src`` in ``dst``: a ``Registration`` for each, best first.

    The list is empty if there is none. A symmetric part is listed once for each place, and is not
    ``trusted``, because its turn is open: the other turns are its ``alternatives``.

    Parameters
    ----------
    src, dst, model, options
        As for ``zacreg.register``, but for warps, baselines, ``init``, ``landmarks`` and ``k``.
    most
        Stop after this many, which saves the last search: the one that finds nothing.

    Examples
    --------
    >>> import numpy as np, zacreg
    >>> part = np.random.default_rng(0).random((30, 2))
    >>> found = zacreg.find_all(part, np.vstack([part + [4, 0], part + [2, 0]]))
    >>> sorted(round(copy.transform.translation[0]) for copy in found)
    [2, 4]
    """
    checked = replace(Options(model, **options), _among_copies=True)
    _check(checked, most)
    with thread_limit(checked.threads), serial_blas(), reporter(checked.progress) as report:
        report("preparing", 0.0)
        src, dst = as_point_sets(src=src, dst=dst)
        for note in checked.idle():
            warn_caller(note)
        found = list(islice(_peeled(src, dst, checked, report), most))
        report("done", 1.0)
    copies = Copies(sorted(_alike(found, src), key=lambda copy: -copy.confidence))
    copies._part, copies._scene = (_drawn(points, checked.seed) for points in (src, dst))
    return copies


def _drawn(points: PointSet, seed: int) -> Floats:
    """A mesh's vertices would show only its corners."""
    given = (points.derived(FaceSamples, (), seed) if has_surface(points) else points).usable
    return given[finite_rows(given, _MOST_DRAWN)]


def _check(options: Options, most: int | None) -> None:
    if most is not None:
        check_count("most", most, least=1)
    if options.model == "nonrigid":
        raise InputError(
            'find_all takes model="rigid" or "affine": a warp could span several copies. Find '
            "them rigidly, and then refine each with init"
        )
    if not options.searches:
        raise InputError('find_all needs the search of method="zac" or "zacr", with no matcher')
    for name in _OF_ONE_COPY:
        if getattr(options, name) is not None:
            raise InputError(f"{name} describes one copy, so use register, or leave it out")


def _peeled(
    src: PointSet, dst: PointSet, options: Options, report: ProgressCallback
) -> Iterator[Registration]:
    """Copies in the order found. Each takes its points away, so the search must end."""
    weights: Floats = np.ones(len(dst.given))
    if options.dst_weights is not None:
        weights = checked_weights(options.dst_weights, "dst_weights", len(dst.given)).copy()
    found: list[Registration] = []

    def progress(stage: str, done: float) -> None:
        report(f"copy {len(found) + 1}: {stage}", 1 - 0.6 ** (len(found) + done))

    while True:
        fit, verdict = solve(problem := problem_of(src, dst, options, progress))
        result = registration(problem, fit, verdict)
        taken = result.dst_inliers & (weights > 0)
        # Where there is one copy, more are to be expected: they need only be likelier than not.
        if verdict.evidence < (0 if found else NEEDED) or not taken.any():
            return
        if not any(_coincide(result, earlier) for earlier in found):
            found.append(result)
            yield result
        weights[taken] = 0
        options = replace(options, dst_weights=weights)
        if np.count_nonzero(weights[dst.rows]) < FEWEST_POINTS:
            return


def _coincide(first: Registration, second: Registration) -> bool:
    """Whether two poses put the source in one place, as noise that was left behind invites."""
    own, other = (x.aligned[finite_rows(x.aligned, _PROBES)] for x in (first, second))
    tree = KDTree(other)
    reach = np.sqrt(np.median(tree.neighbours(2)[1][:, -1]))
    close = tree.nearest(own, 1, reach)[0] >= 0
    # Scattered points have a neighbour that close wherever two copies interleave.
    alike = np.linalg.norm(own.mean(axis=0) - other.mean(axis=0)) < 2 * reach
    return bool(alike and close.mean() > _SHARED)


def _alike(found: list[Registration], src: PointSet) -> list[Registration]:
    """Without the look-alikes: parts that agree beyond chance, but less closely, or only in a
    small part."""
    closest = min((copy.error for copy in found), default=0.0)

    def rounding(copy: Registration) -> float:
        growth = abs(np.linalg.det(copy.transform.jacobian(src.centre[None])[0])) ** (1 / src.dim)
        return _EXACT * src.size * growth

    return [
        copy
        for copy in found
        if copy.error <= _LOOSER * max(closest, rounding(copy))
        and copy.overlap[0] >= _LEAST_SEEN * max(other.overlap[0] for other in found)
    ]
