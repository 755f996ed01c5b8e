"""The generalised Hough transform (Ballard 1981) between outlines.

At each angle, every cell of the smaller set votes for the translations that lay it on a cell of the
larger with the same normal. Cells have one vote each, however many points crowd into them.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from zacreg.core import in_chunks
from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel
from zacreg.models.poses import Poses
from zacreg.problem.pyramid import Level, Pyramid
from zacreg.propose.proposer import Attempt, Starts
from zacreg.spatial.surface import Surface

_VOTERS = 150
_BINS = 18  # Bins of the normal's direction; a cell meets its own and the two beside it.
_SHAPELESS = 0.15  # The roughness past which a cell's normal means little.
_CELL = 1.3  # In voxels. A vote goes to the four cells around it.
_FEWEST_ANGLES, _MOST_ANGLES = 72, 360
_MOST_CELLS = 1 << 22  # A larger accumulator wraps around.
_PEAKS = 8  # At each angle, from different tiles.
_KEPT, _TRIED = 24, 25  # Poses; and those that are tried for each.
_PROMISES = {1.0: 0.5, 1.8: 0.1, 0.6: 0.05}  # By the voxel, as a multiple of the working one.


def hough(pyramid: Pyramid) -> Iterator[Attempt]:
    """Propose 2-D poses at the known scale, at a few resolutions."""
    model, prior = pyramid.model, pyramid.surface_prior
    for zoom, promise in _PROMISES.items() if model.dim == 2 and prior else ():
        run = partial(_starts, pyramid, model.likely_scale, zoom, not model.may_keep_scale, _KEPT)
        yield Attempt(run, 12 + pyramid.problem.sizes[1] / 50, promise * prior)


def scaled_hough(pyramid: Pyramid) -> Iterator[Attempt]:
    """Propose 2-D poses at each free scale."""
    model = pyramid.model
    prior = pyramid.surface_prior * (0.4 if model.scale_is_open else 0.02)
    for scale, scale_prior in pyramid.free_scales() if model.dim == 2 and prior else ():
        run = partial(_starts, pyramid, scale, 1.0, True, _KEPT // 4)
        yield Attempt(run, 12 + pyramid.problem.sizes[1] / 100, scale_prior * prior)


def _starts(
    pyramid: Pyramid, scale: float, zoom: float, free_scale: bool, keep: int
) -> list[Starts]:
    if not (level := pyramid.level(scale, zoom)):
        return []
    poses = Poses.starting(level.outward(_voted(level, keep)), free_scale)
    return [Starts(poses, "planes", level=level, keep=keep)]


def _voted(level: Level, keep: int) -> Floats:
    """The poses from ``small`` to ``large`` with the most votes."""
    small, large = level.small, level.large
    scale, cell = 1 / level.scale if level.swapped else level.scale, _CELL * large.voxel
    centroid = small.points.mean(axis=0)
    rows, orientations = _orientations(small, _VOTERS if keep == _KEPT else _VOTERS // 2)
    offsets = (small.points[rows] - centroid) * (scale / cell)
    # A long wall says little about the shift along it, so common directions weigh less.
    bins = orientations.astype(np.int64)
    weights = (np.bincount(bins)[bins] + 2.0) ** -0.5
    target_rows, target_orientations = _orientations(large, len(large))
    order = np.argsort(target_orientations, kind="stable")
    targets = large.points[target_rows[order]] / cell
    starts = np.searchsorted(target_orientations[order], np.arange(_BINS + 2))
    radii = np.linalg.norm(offsets, axis=1)
    count = int(np.clip(5 * np.quantile(radii, 0.8), _FEWEST_ANGLES, _MOST_ANGLES))
    angles = np.arange(count) * (2 * np.pi / count)
    shape = np.minimum(np.ptp(targets, axis=0) + 2 * radii.max() + 3, _MOST_CELLS**0.5).astype(int)
    peaks = np.zeros((count, _PEAKS, 3))
    voters = offsets, orientations, weights, rows
    in_chunks(_vote, count, 1 + count // 4, angles, *voters, targets, starts, shape, peaks)
    best = np.argsort(-peaks[..., 0].ravel(), kind="stable")[
        : min(_TRIED * keep, np.count_nonzero(peaks[..., 0]))
    ]
    cos, sin = np.cos(angles[best // _PEAKS]), np.sin(angles[best // _PEAKS])
    linear = scale * np.array([[cos, sin], [-sin, cos]]).T
    return np.dstack([linear, cell * peaks.reshape(-1, 3)[best, 1:] - linear @ centroid])


def _orientations(surface: Surface, most: int) -> tuple[Ints, Floats]:
    """Rows, and their normals' directions in bins. Shapeless cells are in a last bin too."""
    normals = surface.normals[:most]
    orientations = np.arctan2(normals[:, 1], normals[:, 0]) % np.pi * ((_BINS - 1e-9) / np.pi)
    shapeless = np.flatnonzero(surface.roughness[:most] > _SHAPELESS)
    rows = np.r_[np.arange(len(normals)), shapeless]
    order = np.argsort(rows, kind="stable")
    return rows[order], np.r_[orientations, np.full(len(shapeless), _BINS)][order]


@kernel
def _vote(
    start: int,
    stop: int,
    angles: Floats,
    offsets: Floats,
    orientations: Floats,
    weights: Floats,
    voters: Ints,
    targets: Floats,
    starts: Ints,
    shape: Ints,
    peaks: Floats,
) -> None:
    """Fill in ``peaks`` (angles, _PEAKS, 3) with votes and their translations.

    ``offsets`` (m, 2) and ``targets`` (n, 2) are in cells. ``orientations``, ``weights`` and
    ``voters`` are (m,); ``starts`` bounds each bin's targets, and ``shape`` is the accumulator's.
    """
    size = 1
    while size < shape[0] * shape[1]:
        size *= 2
    votes, stamps, most = np.empty(size, np.float32), np.empty(size, np.int32), voters[-1] + 1
    for cell in range(size):
        stamps[cell] = -1
    for step in range(start, stop):
        cos, sin, best = np.cos(angles[step]), np.sin(angles[step]), peaks[step]
        for i in range(len(offsets)):
            x = cos * offsets[i, 0] - sin * offsets[i, 1]
            y = sin * offsets[i, 0] + cos * offsets[i, 1]
            # A stamp tells a cell's last voter, and whether its tally is of this angle.
            stamp = step * most + voters[i]
            own_bin = int(orientations[i] + angles[step] * _BINS / np.pi)
            for beside in range(3 if orientations[i] < _BINS else 1):
                target_bin = (
                    (own_bin + beside + _BINS - 1) % _BINS if orientations[i] < _BINS else _BINS
                )
                for a in range(starts[target_bin], starts[target_bin + 1]):
                    left, low = int(np.floor(targets[a, 0] - x)), int(np.floor(targets[a, 1] - y))
                    for corner in range(4):
                        u, v = left + (corner & 1), low + (corner >> 1)
                        slot = np.uint64((u + v * shape[0]) & (size - 1))
                        if stamps[slot] != stamp:
                            total = weights[i] + (votes[slot] if stamps[slot] >= step * most else 0)
                            votes[slot], stamps[slot] = total, stamp
                            tile = ((u >> 3) + 3 * (v >> 3)) & (_PEAKS - 1)
                            if total > best[tile, 0]:
                                best[tile, 0], best[tile, 1], best[tile, 2] = total, u, v
