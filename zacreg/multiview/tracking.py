"""Odometry: each set of a sequence onto the one before, from the motion of the pair before.

The sequence is cut into runs, which are tracked side by side. Each run begins by searching for the
last pair of the run before. If it gets another answer, it is tracked again from that one's motion.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from zacreg.multiview.job import Job, Method
from zacreg.multiview.links import Link, Links
from zacreg.multiview.scan import Coarse, own_voxel
from zacreg.multiview.sources import Loaded, Source
from zacreg.pointset import FEWEST_POINTS, PointSet
from zacreg.result import Registration
from zacreg.spatial.sample import drawn
from zacreg.spatial.voxels import Voxels
from zacreg.transforms import Transform

_RUN = 32  # Frames. It is fixed, so that no result depends on the number of workers.
_FINER = 0.5  # A cell, in working voxels.
_PROBED, _SURFACE = 2000, 2.5  # Points; and the dimension under which they are no volume.
_STEADY = 0.85  # Of the overlap before: with less, a start may have stuck in a wrong place.


class Expected(NamedTuple):
    """A start for a pair, and the overlap at which its refinement needs no search."""

    transform: Transform
    overlap: float


def overlap_of(result: Registration) -> float:
    return sum(result.overlap) / 2


def evened(method: Method, loaded: Loaded) -> Loaded:
    """A frame, with a dense surface reduced to its cells' centroids, as odometry does.

    A moving scanner's near field would otherwise set the resolution, and its rings draw each sweep
    onto the last. It also bounds the cost of a frame.
    """
    points = loaded.points
    if points.dim == 2 or method.has_features or not (own := own_voxel(points, method.seed)):
        return loaded
    if drawn(points, _PROBED, method.seed, ()).dimension > _SURFACE:
        return loaded  # Points that fill a volume have partners, which cells would blur.
    cell = _FINER * (method.keywords["voxel"] or own) / points.size
    if len(centroids := Voxels(points.points, cell).centroids) < FEWEST_POINTS:
        return loaded
    return Loaded(PointSet(points.frame(centroids), "a frame"))


def followed(method: Method, src: Loaded, dst: Loaded, expected: Expected | None) -> Registration:
    """The start, refined; and only in doubt a search, whose answer must fit about as well."""
    if expected is None:
        return searched(method, src, dst)
    refined = method.register(src, dst, init=expected.transform)
    if refined.trusted and overlap_of(refined) >= _STEADY * expected.overlap:
        return refined
    found = searched(method, src, dst, briefly=_agrees(refined))
    better = not _agrees(refined) or overlap_of(found) > _STEADY * overlap_of(refined)
    return found if found.trusted and better else refined


def searched(method: Method, src: Loaded, dst: Loaded, briefly: bool = False) -> Registration:
    found = method.register(src, dst, effort="quick")
    return found if found.trusted or briefly else method.register(src, dst)


def _agrees(result: Registration) -> bool:
    """Whether the sets fit beyond chance, even if they would in other poses too."""
    return result.status in ("trusted", "slides", "ambiguous")


class Step(NamedTuple):
    """A frame, and how it lies on the last one before it that could be read."""

    frame: Coarse | str
    """Or why it could not be read."""
    link: Link | None = None
    """Unless trusted, it is what the motion before suggests and the data allow."""
    motion: Expected | None = None
    """What the next pair starts from."""


@dataclass(frozen=True, eq=False)
class _Run:
    first: int
    sources: list[Source]
    known: list[Step] = field(default_factory=list)
    """Its first steps, as the run before had them."""


def tracked(job: Job, span: tuple[float, float]) -> list[Step]:
    count = len(job.sources)
    runs = [
        _Run(first, job.sources[first : first + _RUN + 2])
        for first in range(0, max(count - 2, 1), _RUN)
    ]
    steps: list[Step] = []
    for run, found in zip(runs, job.run(_track, runs, "tracking", span), strict=True):
        if steps and not _same(steps[-1].link, found[1].link):
            found = _track(job.method, replace(run, known=steps[-2:]))
        steps += found[2:] if steps else found
    return steps


def _same(first: Link | None, second: Link | None) -> bool:
    if not (first and second and second.trusted):
        return False
    return bool(Links([first]).gaps(second.pose)[0] < first.spacing)


def _track(method: Method, run: _Run) -> list[Step]:
    steps: list[Step] = []
    motion: Expected | None = None
    last: tuple[int, Loaded, Coarse] | None = None
    for index, source in enumerate(run.sources, run.first):
        if isinstance(loaded := source.try_to_load(method.seed), str):
            steps.append(Step(loaded, None, motion))
            continue
        loaded = evened(method, loaded)
        frame, link = (
            Coarse(loaded.points, own_voxel(loaded.points, method.seed), method.seed),
            None,
        )
        if len(steps) < len(run.known):
            _, link, motion = run.known[len(steps)]
        elif last and last[2].dim == frame.dim:
            apart = index - last[0]
            # Across a gap the motion says little, so any overlap is in doubt.
            expected = motion if apart == 1 or not motion else Expected(_power(motion, apart), 2)
            result = followed(method, loaded, last[1], expected)
            # With no motion to go by, one of several poses that fit alike is a mere guess.
            steady = expected and overlap_of(result) >= _STEADY * expected.overlap
            if result.trusted or (steady and result.status != "unrelated"):
                link = Link.of(result, (index, last[0]), (frame, last[2]))
                motion = Expected(result.transform, link.overlap) if apart == 1 else motion
        steps.append(Step(frame, link, motion))
        last = index, loaded, frame
    return steps


def _power(motion: Expected, times: int) -> Transform:
    transform = motion.transform
    for _ in range(times - 1):
        transform = motion.transform @ transform
    return transform


def extrapolated(steps: list[Step], src: int, dst: int) -> Expected | None:
    """How ``src`` lies on the earlier ``dst`` if the motion went on. It is always in doubt."""
    motion = steps[dst].motion
    return motion and Expected(_power(motion, src - dst), np.inf)
