"""Evidence from shape: does each patch fit better here than a little way off?

A cell that lands at distance d across the other set agrees by k = (1 − d²/w²)², less where the
normals differ. A patch scores s = Σ k where it lies (s₀), and shifted eight ways in its own plane
and, in 3-D, both ways across it. Then e = exp(2s₀) / meanⱼ exp(2sⱼ) has a mean of 1 if the place is
no better than its neighbours, and Σ log(¾ + ¼e) over the patches is a log-likelihood ratio, as in
testing by betting (Shafer 2021). A floor on a floor scores nothing, and a contradicted patch less.
"""

from __future__ import annotations

import numpy as np

from zacreg.core import in_chunks
from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.core.kernels import inlined, kernel
from zacreg.core.vectors import Vector, cross, dot, moved, rotated, unit
from zacreg.models.poses import lifted
from zacreg.spatial.cells import FLATNESS, METRIC, NORMAL, PATCH, Cells
from zacreg.spatial.grid import nearest_row

NATS, CELLS, OVER, AGREEING, FLAT, MISSES, ORIENTED, ASKEW = range(8)
"""The sums of a tally. Of the cells, some lie over the other set, and some of those agree. Of those
over a flat part, some miss it. Of those that agree where both are flat, some have normals askew."""
SUMS = ASKEW + 1

_WIDTH = 0.6  # w, in voxels.
_ANGLE = 0.15  # The squared sine between two flat cells at which they no longer agree.
_UNSEEN = 0.7  # The agreement of a cell past the other set's edge, where nothing is known.
_BET = 0.25
_NEAR = 3.0  # In voxels.
_MOST_CELLS = 1000  # Near the other set. The rest are taken to be like those.
_AROUND = np.arange(8) * np.pi / 4
_SHIFTS = np.array(
    [
        [0, 0, 0],
        *(2 * np.c_[np.cos(_AROUND), np.sin(_AROUND), 0 * _AROUND]),
        [0, 0, 1.5],
        [0, 0, -1.5],
    ]
)  # In voxels, along a patch's axes.
_PIXELS, _PIXEL, _HIDDEN = 128, 1.2, 1.0  # A depth buffer's side; its pixel and slack in voxels.
_STRIDE = 1_000_003  # A prime, so that patches are visited in a scattered order.


def tally(
    poses: Floats,
    moving: Cells,
    target: Cells,
    lone: tuple[float, float] = (0.0, 1.0),
    eye: Floats | None = None,
) -> Floats:
    """Return the (p, 8) sums, ``NATS`` to ``ASKEW``, of (p, d, d + 1) poses onto ``target``.

    Cells with up to ``lone[0]`` in their block weigh ``lone[1]``: that they meet may be the
    sampling's doing. If the target was seen from one ``eye``, cells that their own set hides from
    it cannot miss.
    """
    sums, shifts = np.zeros((len(poses), SUMS)), _SHIFTS[: 5 + 2 * moving.dim]
    sets = moving.rows, *moving.patches, target.rows, *target.grid, target.ball, shifts
    seen_from = np.empty(0) if eye is None else eye
    arguments = lifted(poses), *sets, moving.support, lone, seen_from, sums
    in_chunks(_tally, len(poses), 1 + 4000 // len(moving), *arguments)
    return sums


@inlined
def _row(rows: Floats, i: int, first: int) -> Vector:
    return rows[i, first], rows[i, first + 1], rows[i, first + 2]


@inlined
def _offset(target: Floats, a: int, zoom: float, place: Vector) -> Vector:
    x, y, z = _row(target, a, 0)
    return zoom * (x - place[0]), zoom * (y - place[1]), zoom * (z - place[2])


@inlined
def _across(target: Floats, a: int, offset: Vector) -> float:
    """The squared length of an offset, in cell a's metric."""
    xx, xy, xz = _row(target, a, METRIC)
    yy, yz, zz = _row(target, a, METRIC + 3)
    x, y, z = offset
    return xx * x * x + yy * y * y + zz * z * z + 2 * (xy * x * y + xz * x * z + yz * y * z)


@inlined
def _hide(pose: Floats, source: Floats, eye: Floats, zoom: float, hidden: Mask) -> None:
    """Mark the cells that lie behind others, by an orthographic z-buffer from ``eye``."""
    x, y, z = moved(pose, (0.0, 0.0, 0.0))
    ray = unit((x - eye[0], y - eye[1], z - eye[2] + 1e-12))
    u = unit(cross(ray, (1.0, 0.0, 0.0) if abs(ray[0]) < 0.5 else (0.0, 1.0, 0.0)))
    v, nearest = cross(ray, u), np.full(_PIXELS**2, np.inf, np.float32)
    for _ in range(2):  # The first sweep fills the buffer.
        for i in range(len(source)):
            place = rotated(pose, _row(source, i, 0))
            column = np.int64(np.rint(dot(place, u) * zoom / _PIXEL)) % _PIXELS
            pixel = column * _PIXELS + np.int64(np.rint(dot(place, v) * zoom / _PIXEL)) % _PIXELS
            depth = dot(place, ray) * zoom
            nearest[pixel] = min(nearest[pixel], depth)
            hidden[i] = depth > nearest[pixel] + _HIDDEN


@kernel
def _tally(
    start: int,
    stop: int,
    poses: Floats,
    source: Floats,
    members: Ints,
    starts: Ints,
    frames: Floats,
    target: Floats,
    table: Ints,
    strides: Ints,
    zoom: float,
    ball: Floats,
    shifts: Floats,
    support: Floats,
    lone: tuple[float, float],
    eye: Floats,
    sums: Floats,
) -> None:
    """Fill in ``sums`` for ``poses`` (p, 3, 4). The other arrays are those of two ``Cells``."""
    near, scores = np.empty((int(PATCH + 2) ** 3, 8)), np.empty(len(shifts))
    hidden = np.zeros(len(source), np.bool_)
    for p in range(start, stop):
        if len(eye):
            _hide(poses[p], source, eye, zoom, hidden)
        pose, totals, visited, used = poses[p], sums[p], 0, 0
        for visit in range(len(frames)):
            if used > _MOST_CELLS:
                break
            patch, count = visit * _STRIDE % len(frames), 0
            visited += starts[patch + 1] - starts[patch]
            offset = _offset(ball, 0, zoom, moved(pose, _row(frames[patch], 0, 0)))
            if dot(offset, offset) > (zoom * ball[0, 3] + _NEAR + 3 * PATCH) ** 2:
                continue  # As most of a large scene is.
            for i in members[starts[patch] : min(starts[patch + 1], starts[patch] + len(near))]:
                point = moved(pose, _row(source, i, 0))
                a = nearest_row(table, strides, zoom, *point)
                offset = _offset(target, a, zoom, point)
                if a < 0 or (hidden[i] and _across(target, a, offset) > (_WIDTH / 2) ** 2):
                    continue
                if dot(offset, offset) < _NEAR**2:
                    normal = unit(rotated(pose, _row(source, i, NORMAL)))
                    for axis in range(3):
                        near[count, axis], near[count, 3 + axis] = point[axis], normal[axis]
                    near[count, 6] = source[i, FLATNESS]
                    near[count, 7] = 1.0 if support[i] > lone[0] else lone[1]
                    count += 1
            if not count:
                continue
            used += count
            u = unit(rotated(pose, _row(frames[patch], 1, 0)))
            w = unit(rotated(pose, _row(frames[patch], 2, 0)))
            v = cross(w, u)
            for j in range(len(shifts)):
                shift, score = _row(shifts, j, 0), 0.0
                dx = dot(shift, (u[0], v[0], w[0])) / zoom
                dy = dot(shift, (u[1], v[1], w[1])) / zoom
                dz = dot(shift, (u[2], v[2], w[2])) / zoom
                for c in range(count):
                    point = near[c, 0] + dx, near[c, 1] + dy, near[c, 2] + dz
                    a = nearest_row(table, strides, zoom, *point)
                    if a < 0:
                        continue
                    offset = _offset(target, a, zoom, point)
                    across = _across(target, a, offset)
                    over = min(1.0, max(0.0, 2 - 1.25 * (dot(offset, offset) - across)))
                    close = max(0.0, 1 - across / _WIDTH**2) ** 2
                    squared_sine = 1 - dot(_row(near, c, 3), _row(target, a, NORMAL)) ** 2
                    oriented = near[c, 6] * target[a, FLATNESS]
                    askew = oriented * min(1.0, squared_sine / _ANGLE)
                    score += near[c, 7] * close * (over * (1 - askew) + (1 - over) * _UNSEEN)
                    if j == 0:
                        flat, agreeing = over * target[a, FLATNESS] ** 4, over * close
                        totals[OVER] += over
                        totals[AGREEING] += agreeing
                        totals[FLAT] += flat
                        totals[MISSES] += flat * min(1.0, max(0.0, across - 0.5))
                        totals[ORIENTED] += agreeing * oriented**2
                        totals[ASKEW] += agreeing * oriented * askew
                scores[j] = score
            others = 0.0
            for score in scores:
                others += np.exp(2 * (score - scores[0]))
            totals[NATS] += np.log(1 - _BET + _BET * len(scores) / others)
        for entry in range(len(totals)):
            totals[entry] *= len(source) / visited
        totals[CELLS] = len(source)
