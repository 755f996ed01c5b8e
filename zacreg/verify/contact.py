"""How one surface lies on another: the measures that tell a right pose from a wrong one."""

from __future__ import annotations

import numpy as np

from zacreg.core import in_chunks
from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel
from zacreg.models.poses import inverses, lifted, scales_of
from zacreg.refine.level import Level
from zacreg.refine.planes import ASIDE, landings, turned
from zacreg.spatial.surface import Surface

MEASURES = (
    "pinning",  # Σ nnᵀ over touching cells, in its weakest direction: a floor on a floor has none.
    "touching",  # Cells that lie on the other surface and face the same way.
    "overlap",  # The share of the smaller scan that lies on the other.
    "misses",  # Cells that hover one to three voxels over a smooth part of the other.
    "creases",  # Cells on the other surface whose normals disagree, as they do in shared detail.
    "smooth creases",  # The same, where both are smooth.
    "looseness",  # The gaps between the surfaces, against their own thickness.
    "like roughness",  # The correlation of the two thicknesses: trees on trees, edges on edges.
    "fringe",  # Cells beside the other surface, and not over it.
    "lesser misses",  # Of the scan that has fewer: a whole solid's far side hovers over any view.
    "second pinning",  # In its second weakest direction: a bend in a wall has some.
    "bends",  # The angles between the normals.
    "gaps",  # The distances between the surfaces, against the voxel.
    "seen through",  # Cells in space that the other scan shows to be empty.
    "off either side",  # The fewer of those in front and behind, in case the viewpoint is reversed.
    "coverage",  # Where sets are too sparse for cells to hold legs and rims: see ``SurfaceTest``.
)
OVERLAP, MISSES, LOOSENESS, COVERAGE = map(
    MEASURES.index, ("overlap", "misses", "looseness", "coverage")
)

_FREE_SPACE = slice(MEASURES.index("seen through"), COVERAGE)
_LESSER = MEASURES.index("lesser misses")
PART = 6  # A scan with so many times fewer cells is a small part of the other.
_SUMS = 24
_FEW = {2: 4, 3: 10}  # Cells, by dimension; shares of fewer mean little.
_SMOOTH = 0.04  # A squared thickness, in voxels.
_NEAR = 12.0  # Squared voxels: the look-up grid knows nothing further off.


def measures(level: Level, poses: Floats, *, look: bool) -> Floats:
    """(p, MEASURES) for poses from ``src`` to ``dst``. Those of free space need a ``look``.

    Both scans' cells count, unless one is a small part of the other: then its own say all.
    """
    small, large, outward = level.small, level.large, level.outward(poses)
    sums, seen = _sums(outward, small.oriented, large), np.zeros((2, len(poses), 3))
    if look:
        seen[0] = large.range_image.counts(lifted(outward), small.oriented)
    lesser = _misses(sums, poses.shape[1])
    if len(large) < PART * len(small):
        inward, turns = (
            inverses(outward),
            lifted(outward / scales_of(outward)[:, None, None])[:, :, :3],
        )
        back = _sums(inward, large.oriented, small)
        back[:, :9] = (turns @ back[:, :9].reshape(-1, 3, 3) @ turns.transpose(0, 2, 1)).reshape(
            -1, 9
        )
        lesser = np.minimum(lesser, _misses(back, poses.shape[1]))
        sums = (sums + back) / 2
        if look:
            seen[1] = small.range_image.counts(lifted(inward), large.oriented)
    measured = _measures(sums, len(small), poses.shape[1])
    measured[:, _LESSER] = lesser
    if look:
        front, on, behind = seen.T
        off = np.column_stack([front.sum(axis=1), np.minimum(front, behind).sum(axis=1)])
        measured[:, _FREE_SPACE] = np.log((off + 1) / (on.sum(axis=1, keepdims=True) + 10) + 0.01)
    return measured


def rough_measures(poses: Floats, oriented: Floats, target: Surface) -> Floats:
    """The same, one way only and over a few cells."""
    return _measures(_sums(poses, oriented, target), len(oriented), poses.shape[1])


def _sums(poses: Floats, oriented: Floats, target: Surface) -> Floats:
    sums, chunk = np.empty((len(poses), _SUMS)), 1 + 40_000 // len(oriented)
    in_chunks(_count, len(poses), chunk, lifted(poses), oriented, *target.field, sums)
    return sums


def _measures(sums: Floats, cells: int, dim: int) -> Floats:
    """Shares are logs, each with a floor at what even a perfect fit has."""
    normals, few = sums[:, :9].reshape(-1, 3, 3)[:, :dim, :dim], _FEW[dim]
    near, over, close, tight, smooth, _, creases, smooth_creases = sums[:, 9:17].T
    a, b, aa, bb, ab = sums[:, 17:22].T / (close + 1e-9)
    likeness = (ab - a * b) / np.sqrt((aa - a * a + 0.01) * (bb - b * b + 0.01))
    touching, misses = np.trace(normals, axis1=1, axis2=2), _misses(sums, dim)
    pinning = np.log1p(np.maximum(np.linalg.eigvalsh(normals), 0))
    return np.column_stack(
        [
            pinning[:, 0],
            np.log1p(touching),
            np.minimum(close / cells, 1),
            misses,
            np.log(np.minimum(creases / (touching + few), 0.5) + 0.01),
            np.log((smooth_creases + 0.5) / (smooth + few) + 0.003),
            np.log(1.02 - tight / (over + few)),
            -np.log1p(-likeness * close / (close + 3 * few)),
            np.log((near - over + 1) / (over + few) + 0.05),
            misses,
            pinning[:, 1],
            np.log((sums[:, 22] + 0.1) / (close + 1) + 0.0005),
            np.log((sums[:, 23] + 0.3) / (close + 1) + 0.001),
            np.zeros((len(sums), 3)),
        ]
    )


def _misses(sums: Floats, dim: int) -> Floats:
    smooth, misses = sums[:, 13:15].T
    return np.log((misses + 1) / (smooth + _FEW[dim]) + 0.005)


@kernel
def _count(
    start: int,
    stop: int,
    poses: Floats,
    source: Floats,
    target: Floats,
    table: Ints,
    strides: Ints,
    zoom: float,
    sums: Floats,
) -> None:
    """Fill in ``sums`` (p, _SUMS) for ``poses`` (p, 3, 4), in the order that ``_measures`` reads.

    ``source`` (m, 8) and ``target`` (n, 8) are as ``Surface.oriented``.
    """
    pairs = np.empty((len(source), 2), np.uint32)
    # First each pair's geometry is gathered, and then the sums over them vectorise.
    rows, f = np.empty((9, len(source)), np.float32), np.float32
    for p in range(start, stop):
        pose, count, near = poses[p], 0, 0
        shrink = 1 / np.sqrt(pose[0, 0] ** 2 + pose[1, 0] ** 2 + pose[2, 0] ** 2)
        tx, ty, tz = pose[0, 3], pose[1, 3], pose[2, 3]
        for pair in range(landings(pose, source, table, strides, zoom, pairs)):
            i, j = pairs[pair, 0], pairs[pair, 1]
            x, y, z = turned(pose, source[i, 0], source[i, 1], source[i, 2])
            mx, my, mz = turned(pose, source[i, 3], source[i, 4], source[i, 5])
            nx, ny, nz = target[j, 3], target[j, 4], target[j, 5]
            dx, dy, dz = target[j, 0] - x - tx, target[j, 1] - y - ty, target[j, 2] - z - tz
            square, apart = (
                ((dx * nx + dy * ny + dz * nz) * zoom) ** 2,
                (dx * dx + dy * dy + dz * dz) * zoom**2,
            )
            rows[0, count], rows[1, count], rows[2, count] = nx, ny, nz
            rows[3, count], rows[4, count] = square, abs(mx * nx + my * ny + mz * nz) * shrink
            rows[5, count], rows[6, count] = source[i, 6], target[j, 6]
            rows[7, count], rows[8, count] = source[i, 7], target[j, 7]
            near += apart < _NEAR
            count += (apart - square < ASIDE) & (square < 9)
        xx = xy = xz = yy = yz = zz = close = tight = smooth = f(0)
        misses = creases = smooth_creases = a = b = aa = bb = ab = bends = gaps = f(0)
        for c in range(count):
            ux, uy, uz, gap, facing = rows[0, c], rows[1, c], rows[2, c], rows[3, c], rows[4, c]
            on = f(1) if gap <= 1 else f(0)
            creased, even = on if facing < f(0.8) else f(0), f(1) / (f(1) + rows[6, c] / f(_SMOOTH))
            weight = on * (f(1) - gap) ** 2 * min(f(1), max(f(0), (facing - f(0.8)) / f(0.15)))
            xx, xy, xz = xx + weight * ux * ux, xy + weight * ux * uy, xz + weight * ux * uz
            yy, yz, zz = yy + weight * uy * uy, yz + weight * uy * uz, zz + weight * uz * uz
            usual = f(0.15) * (rows[5, c] + rows[6, c]) + f(0.001)
            close, tight, smooth = close + on, tight + usual / (usual + gap), smooth + on * even
            misses, creases = misses + (f(1) - on) * even, creases + creased
            smooth_creases += creased * even / (f(1) + rows[5, c] / f(_SMOOTH))
            bends, gaps = bends + on * min(abs(f(1) - facing), f(0.2)), gaps + on * gap
            own, other = on * rows[7, c], on * rows[8, c]
            a, b, aa, bb, ab = (
                a + own,
                b + other,
                aa + own * own,
                bb + other * other,
                ab + own * other,
            )
        totals = (
            xx, xy, xz, xy, yy, yz, xz, yz, zz, f(near), f(count), close, tight, smooth,
            misses, creases, smooth_creases, a, b, aa, bb, ab, bends, gaps,
        )  # fmt: skip
        for entry in range(_SUMS):
            sums[p, entry] = totals[entry]
