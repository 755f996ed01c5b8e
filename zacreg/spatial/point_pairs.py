"""Point-pair features (Drost et al. 2010): how one oriented point looks from another.

A pair gives a bucket (its length, its rise over the first point's tangent plane, and the second
normal's axis as seen from the first) and a bearing about the first normal. Pairs in the same
bucket of two scans vote for laying their first points together, turned by the difference of
their bearings. The first normal is turned toward the second point, so signs do not matter.
"""

from __future__ import annotations

import numpy as np

from zacreg.core import each, in_chunks
from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import inlined, kernel
from zacreg.spatial.voxels import Voxels

_LENGTHS = 16
_RISES = 7
_FACE = 5  # Axes fall on three faces of a cube; an odd count puts right angles mid-bucket.
_BUCKETS = _LENGTHS * _RISES * 3 * _FACE**2
_DEPTH = 32  # Pairs kept in a bucket, so that walls and floors cannot swamp the vote.
_TURNS = 32
_FEWEST_TILED = 4000  # Key points.
_FLIPPED = 256  # Bearings are 256ths of a turn; this bit marks a reversed normal.


def tangent_frames(normals: Floats) -> Floats:
    """(n, 3, 3) rotations whose rows are two tangents and the normal."""
    first = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(normals, first), normals], axis=1)


class OrientedPoints:
    def __init__(self, points: Floats, normals: Floats) -> None:
        self.points, self.frames = points, tangent_frames(normals)
        self.columns = np.ascontiguousarray(np.hstack([points, normals]).T, np.float32)

    def neighbourhoods(self, anchors: Ints, reach: float) -> list[tuple[Ints, Ints]]:
        """Groups of ``anchors``, each with the sorted rows of all points within ``reach`` of it.

        In a large scene the groups are tiles, so that the work grows with its area and no faster.
        """
        if len(self.points) < _FEWEST_TILED or not len(anchors):
            return [(np.arange(len(anchors)), np.arange(len(self.points)))]
        tiles = Voxels(np.ascontiguousarray(self.points), reach)
        everyone, voters = (
            np.split(
                np.argsort(at, kind="stable"), np.cumsum(np.bincount(at, minlength=len(tiles)))[:-1]
            )
            for at in (tiles.cell_of, tiles.cell_of[anchors])
        )
        return [
            (rows, np.sort(np.concatenate([everyone[other] for other in around[around >= 0]])))
            for rows, around in zip(voters, tiles.around(), strict=True)
            if len(rows)
        ]


class PairTable:
    """The pairs of one scan up to 16 steps long, sorted by bucket."""

    def __init__(self, model: OrientedPoints, step: float) -> None:
        self.model = model
        self.counts = np.zeros(_BUCKETS, np.int32)
        self.entries = np.empty((_BUCKETS, _DEPTH), np.uint32)
        _tabulate(model.columns, model.frames, step, self.counts, self.entries)
        # Rare pairs say most about the pose.
        rarity = np.sqrt(_DEPTH / np.maximum(self.counts, 1))
        self.weights = np.rint(16 * np.minimum(rarity, 3)).astype(np.uint16)
        np.minimum(self.counts, _DEPTH, out=self.counts)

    def vote(
        self, scene: OrientedPoints, anchors: Ints, step: float, peaks: int
    ) -> tuple[Ints, Ints, Floats, Floats]:
        """For each anchor's best partners: the anchor, the partner, the rotation and the votes.

        ``step`` is the table's step in the scene's units. Rotations take the model to the scene.
        """
        votes, cells = np.zeros((len(anchors), peaks)), np.zeros((len(anchors), peaks), np.int64)
        table = self.counts, self.weights, self.entries, len(self.model.points)

        def vote_in(part: tuple[Ints, Ints]) -> None:
            rows, near = part
            own, columns = np.searchsorted(near, anchors[rows]), scene.columns.take(near, axis=1)
            most, at = np.zeros((len(rows), peaks)), np.zeros((len(rows), peaks), np.int64)
            in_chunks(
                _vote, len(rows), 16, own, columns, scene.frames[near], step, *table, most, at
            )
            votes[rows], cells[rows] = most, at

        each(vote_in, scene.neighbourhoods(anchors, _LENGTHS * step))
        rows, slots = np.nonzero(votes)
        partners, turns = np.divmod(cells[rows, slots], 2 * _TURNS)
        side = np.where(turns >= _TURNS, -1.0, 1.0)
        angle = (turns + 1) * (2 * np.pi / _TURNS)
        cos, sin = np.cos(angle), np.sin(angle)
        twist = np.zeros((len(rows), 3, 3))
        twist[:, 0, 0], twist[:, 0, 1], twist[:, 2, 2] = cos, -sin * side, side
        twist[:, 1, 0], twist[:, 1, 1] = sin, cos * side
        rotations = (
            scene.frames[anchors[rows]].transpose(0, 2, 1) @ twist @ self.model.frames[partners]
        )
        return anchors[rows], partners, rotations, votes[rows, slots]


@inlined
def _describe(columns: Floats, frames: Floats, i: int, step: float, codes: Ints) -> None:
    """The pairs from point i, as 512·bucket + bearing. Branch-free, so that it vectorises.

    ``columns`` is (6, n), ``frames`` (n, 3, 3) and ``codes`` (n,).
    """
    f = np.float32
    ax, ay, az = f(frames[i, 0, 0]), f(frames[i, 0, 1]), f(frames[i, 0, 2])
    bx, by, bz = f(frames[i, 1, 0]), f(frames[i, 1, 1]), f(frames[i, 1, 2])
    cx, cy, cz = f(frames[i, 2, 0]), f(frames[i, 2, 1]), f(frames[i, 2, 2])
    px, py, pz, zoom, tiny = columns[0, i], columns[1, i], columns[2, i], f(1 / step), f(1e-12)
    for j in range(len(codes)):
        dx, dy, dz = columns[0, j] - px, columns[1, j] - py, columns[2, j] - pz
        nx, ny, nz = columns[3, j], columns[4, j], columns[5, j]
        u, v, w = (
            ax * dx + ay * dy + az * dz,
            bx * dx + by * dy + bz * dz,
            cx * dx + cy * dy + cz * dz,
        )
        nu, nv, nw = (
            ax * nx + ay * ny + az * nz,
            bx * nx + by * ny + bz * nz,
            cx * nx + cy * ny + cz * nz,
        )
        side = f(-1) if w < 0 else f(1)
        across, length = np.sqrt(u * u + v * v) + tiny, np.sqrt(u * u + v * v + w * w)
        rise = abs(w) / (abs(w) + across)
        x, y, z = (nu * u + nv * v) / across, side * (nv * u - nu * v) / across, side * nw
        on_z, on_x = (abs(z) >= abs(x)) & (abs(z) >= abs(y)), abs(x) >= abs(y)
        major = z if on_z else x if on_x else y
        first, second = x if on_z else y if on_x else z, y if on_z else z if on_x else x
        face = f(0) if on_z else f(1) if on_x else f(2)
        half = f(_FACE / 2 - 1e-3) / major
        bucket = np.floor(length * zoom) * f(_RISES) + np.floor(rise * f(_RISES - 1e-3))
        bucket = (bucket * f(3) + face) * f(_FACE) + np.floor(first * half + f(_FACE / 2))
        bucket = bucket * f(_FACE) + np.floor(second * half + f(_FACE / 2))
        coplanar = (rise < f(1 / _RISES)) & (abs(z) > f(0.94))
        unused = coplanar | (length * zoom >= f(_LENGTHS)) | (length * zoom < f(1))
        slope = min(abs(u), abs(v)) / (max(abs(u), abs(v)) + tiny)
        bearing = slope * (f(32) + f(11.1) * (f(1) - slope))  # The arc tangent, to 0.3°.
        bearing = f(64) - bearing if abs(v) > abs(u) else bearing
        bearing = f(128) - bearing if u < 0 else bearing
        bearing = f(255.99) - bearing if v < 0 else bearing
        bearing += f(_FLIPPED) if w < 0 else f(0)
        codes[j] = np.int32(f(_BUCKETS) if unused else bucket) * 512 + np.int32(bearing)


@inlined
def _keep_used(codes: Ints) -> int:
    count = 0
    for j in range(len(codes)):
        codes[count] = codes[j]
        count += codes[j] < _BUCKETS * 512
    return count


@kernel
def _tabulate(columns: Floats, frames: Floats, step: float, counts: Ints, entries: Ints) -> None:
    """A full bucket keeps a fair sample of its pairs in ``entries`` (buckets, depth)."""
    codes, depth, state = np.empty(len(frames), np.int32), entries.shape[1], 1
    for a in range(len(frames)):
        _describe(columns, frames, a, step, codes)
        for j in range(_keep_used(codes)):
            bucket = codes[j] >> 9
            at = np.int64(counts[bucket])
            counts[bucket] += 1
            state = (state * 1664525 + 1013904223) & 0xFFFFFFFF
            if at >= depth:
                at = (state * (at + 1)) >> 32
            if at < depth:
                entries[bucket, at] = a * 512 + (codes[j] & 511)


@kernel
def _vote(
    start: int,
    stop: int,
    anchors: Ints,
    columns: Floats,
    frames: Floats,
    step: float,
    counts: Ints,
    weights: Ints,
    entries: Ints,
    size: int,
    votes: Floats,
    cells: Ints,
) -> None:
    """Fill in the best ``votes`` and their ``cells``, (anchors, peaks), among ``size`` keys."""
    codes, tally = np.empty(len(frames), np.int32), np.empty(size * 2 * _TURNS, np.uint16)
    last = votes.shape[1] - 1
    for row in range(start, stop):
        _describe(columns, frames, anchors[row], step, codes)
        for cell in range(len(tally)):
            tally[cell] = 0
        for j in range(_keep_used(codes)):
            bucket, own = codes[j] >> 9, codes[j] & 511
            weight = weights[bucket]
            for slot in range(counts[bucket]):
                entry = np.int64(entries[bucket, slot])
                flipped = (entry ^ own) & _FLIPPED
                turn = ((own + entry) if flipped else (own - entry)) & 255
                tally[np.uint64(((entry & -512) | flipped | turn) >> 3)] += weight
        for ring in range(2 * size):
            base, most, total = np.uint64(ring * _TURNS), np.uint16(0), np.uint32(0)
            for turn in range(_TURNS):
                most = max(most, tally[base + np.uint64(turn)])
                total += tally[base + np.uint64(turn)]
            # A point on a plane draws votes at every turn; only what stands out counts.
            level = 2 * total / _TURNS
            if 2.0 * most - level <= votes[row, last]:
                continue
            best, at = 0.0, 0
            for turn in range(_TURNS):
                both = (
                    float(tally[ring * _TURNS + turn]) + tally[ring * _TURNS + (turn + 1) % _TURNS]
                )
                if both - level > best:
                    best, at = both - level, turn
            if best > votes[row, last]:
                slot = last
                while slot and votes[row, slot - 1] < best:
                    votes[row, slot], cells[row, slot] = votes[row, slot - 1], cells[row, slot - 1]
                    slot -= 1
                votes[row, slot], cells[row, slot] = best, ring * _TURNS + at
