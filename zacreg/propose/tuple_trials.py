"""RANSAC's inner loop: a minimal sample of one set is tried on all congruent tuples of the other.

A tuple (2 points for a 2-D similarity, up to 4 for a 3-D affine map) spans a frame. Other points
keep their coordinates in that frame, so each try is scored by looking up where they would land,
and dropped as soon as the score falls.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import inlined, kernel
from zacreg.core.vectors import Vector, cross, dot
from zacreg.spatial.sample import Sample

_PROBES = 256
_UNITS = 16  # Scores are whole numbers of 1/16 nat.
_PATIENCE = 3 * _UNITS  # A try ends once its score is this far below its peak.
_SCALE_BANDS, _KEPT = 4, 3  # The best few of each band, so that shrunken tries cannot crowd.
_STRETCH = 2.0  # How far an affine map may change one length relative to another.
_NEAREST = 3
_FLAT = 1e-3
_STRIDE_Y, _STRIDE_Z = 0x2545F491, 0x4F6CDD1D


@dataclass(frozen=True)
class Trial:
    """The settings of one batch of tuples."""

    size: int
    """The points in a tuple."""
    rigid: bool
    scales: tuple[float, float]
    blur: float
    """How far from its partner a point may land, in the target's spacings."""
    share: float
    """The share of points that is expected to have a partner."""
    local: bool
    """Whether tuples are near neighbours, which are few, or far apart, which are precise."""
    budget: int
    """The most look-ups for one tuple. It binds on a plane, where every try keeps scoring."""
    everywhere: bool
    """Whether tuples are nearest neighbours from all over, as only some can lie in the overlap."""


def tuple_poses(
    src: Sample, dst: Sample, trial: Trial, count: int, landmarks: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Return (p, d, d + 1) poses, their tuples' (p, d) centroids and their (p,) scores in nats.

    ``count`` tuples are drawn from ``src``. If its first rows are ``landmarks``, each tuple starts
    at one, which is tried only on its own partner.
    """
    dim, sigma = src.points.shape[1], trial.blur * dst.spacing
    if trial.everywhere:
        anchors = rng.permutation(landmarks or len(src))[:count]
        ranks = rng.permuted(np.tile(np.arange(_NEAREST), (len(anchors), 1)), axis=1)
        bases = np.c_[anchors, src.neighbours[anchors[:, None], ranks[:, : trial.size - 1]]]
        bases = bases[_aspect_ratios(src, bases)[0] > _FLAT]
    else:
        bases = _pick_tuples(src, trial, count, landmarks, rng)
    if not len(bases):
        return np.empty((0, dim, dim + 1)), np.empty((0, dim)), np.empty(0)
    table = _gain_table(dst, sigma, trial.share)
    miss = round(-np.log1p(-trial.share) * _UNITS)
    partners = dst.wide_neighbours if trial.local else np.arange(len(dst))[None]
    corners = src.tree.points[bases]
    frames = _frames(corners)
    offsets = src.tree.points - corners.mean(axis=1, keepdims=True)
    nearness = np.square(offsets).sum(axis=2) * rng.uniform(0.3, 1, len(src))
    np.put_along_axis(nearness, bases, np.inf, axis=1)
    order = np.argsort(nearness, axis=1)[:, : min(_PROBES, len(src) - trial.size)]
    probes = (src.tree.points[order] - corners[:, :1]) @ np.linalg.inv(frames).transpose(0, 2, 1)
    sides = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3)
    scores = np.full((len(bases), _SCALE_BANDS, _KEPT), -np.inf)
    found = np.zeros((*scores.shape, 4), np.int64)
    stretch = 1.0 if trial.rigid else _STRETCH

    def run(b: int) -> None:
        start, stop = (bases[b, 0], bases[b, 0] + 1) if landmarks else (0, len(dst))
        _try_tuples(
            start, stop, dst.tree.points, partners, sides[b], *trial.scales, 2 * sigma, stretch,
            probes[b], table, sigma, miss, trial.budget, scores[b], found[b],
        )  # fmt: skip

    each(run, range(len(bases)))
    kept = np.isfinite(scores)
    base, images = np.nonzero(kept)[0], dst.tree.points[found[kept][:, : trial.size]]
    linear = _frames(images) @ np.linalg.inv(frames)[base]
    translation = images[:, 0] - (linear @ corners[base, 0, :, None])[..., 0]
    poses = np.dstack([linear[:, :dim, :dim], translation[:, :dim]])
    return poses, corners.mean(axis=1)[base, :dim], scores[kept] / _UNITS


def _pick_tuples(
    src: Sample, trial: Trial, count: int, landmarks: int, rng: np.random.Generator
) -> Ints:
    """Well-shaped tuples, drawn mostly from dense places, since clutter is spread thin."""
    draws = 4 * count
    weights = np.argsort(np.argsort(-src.squares[:, :3].sum(axis=1))) + 1.0
    anchors = rng.integers(landmarks, size=draws) if landmarks else _draw(weights, draws, rng)
    if trial.local:
        ring = src.wide_neighbours[:, : src.wide_neighbours.shape[1] * 2 // 3 + 1]
        slots = rng.integers(ring.shape[1] // 3, ring.shape[1], (draws, trial.size - 1))
        others = ring[anchors[:, None], slots]
    else:
        others = _draw(weights, (draws, trial.size - 1), rng)
    tuples = np.column_stack([anchors, others])
    quality, lengths = _aspect_ratios(src, tuples)
    if not trial.local:  # About the set's radius: long enough to aim, short enough to overlap.
        quality *= np.minimum(lengths, 1 / (lengths + 1e-300))
    best = np.argsort(-quality, kind="stable")[:count]
    return tuples[best[quality[best] > _FLAT]]


def _aspect_ratios(src: Sample, tuples: Ints) -> tuple[Floats, Floats]:
    """Each tuple's width over its length, and that length."""
    edges = src.points[tuples[:, 1:]] - src.points[tuples[:, :1]]
    extents = np.linalg.svd(edges, compute_uv=False)
    return extents[:, -1] / (extents[:, 0] + 1e-300), extents[:, 0]


def _draw(weights: Floats, shape: int | tuple[int, int], rng: np.random.Generator) -> Ints:
    total = np.cumsum(weights)
    return np.searchsorted(total, rng.random(shape) * total[-1])


def _frames(corners: Floats) -> Floats:
    """Return the (t, 3, 3) axes, as columns, that each tuple spans. Missing ones are orthogonal."""
    frames = np.empty((len(corners), 3, 3))
    _span(corners, frames)
    return frames


@kernel
def _span(corners: Floats, frames: Floats) -> None:
    for t in range(len(corners)):
        points, size = corners[t], corners.shape[1]
        x = _edge(points, 0, 1, 1.0)
        y = _edge(points, 0, 2, 1.0) if size > 2 else (-x[1], x[0], 0.0)
        z = cross(x, y)
        root = np.sqrt(np.sqrt(dot(z, z) + 1e-300))
        z = _edge(points, 0, 3, 1.0) if size > 3 else (z[0] / root, z[1] / root, z[2] / root)
        for axis in range(3):
            frames[t, axis, 0], frames[t, axis, 1], frames[t, axis, 2] = x[axis], y[axis], z[axis]


def _gain_table(dst: Sample, sigma: float, share: float) -> Ints:
    """Return a hashed grid of the log-likelihood ratio of an inlier to clutter, in ``_UNITS``."""
    dim = dst.points.shape[1]
    table = np.zeros(1 << min(26, (len(dst) * 8 * 5**dim).bit_length()), np.uint8)
    odds = share / (1 - share) / ((2 * np.pi * sigma**2) ** (dim / 2) * dst.density)
    _splat(dst.tree.points / sigma, odds, 2 * (dim - 2), table)
    return table


@inlined
def _slot(x: float, y: float, z: float, size: int) -> int:
    row = np.int64(np.rint(y)) * _STRIDE_Y + np.int64(np.rint(z)) * _STRIDE_Z
    return np.uint64((np.int64(np.rint(x)) + row) & (size - 1))  # type: ignore[return-value]


@kernel
def _splat(points: Floats, odds: Floats, depth: int, table: Ints) -> None:
    """Enter ``points`` (n, 3), in cells, with their ``odds`` (n,) into the flat ``table``."""
    for a in range(len(points)):
        px, py, pz = points[a, 0], points[a, 1], points[a, 2]
        for dz in range(-depth, depth + 1):
            for dy in range(-3, 4):
                for dx in range(-3, 4):
                    x, y, z = np.rint(px) + dx, np.rint(py) + dy, np.rint(pz) + dz
                    square = (x - px) ** 2 + (y - py) ** 2 + (z - pz) ** 2
                    if square < 8:
                        gain = _UNITS * np.log(1 + odds[a] * np.exp(-square / 2))
                        slot = _slot(x, y, z, len(table))
                        table[slot] = max(table[slot], min(gain + 0.5, 255))


@inlined
def _length(points: Floats, a: int, b: int) -> float:
    x, y, z = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]
    return np.sqrt(x * x + y * y + z * z)


@inlined
def _misfit(length: float, expected: float, stretch: float) -> float:
    return max(0.0, max(length - expected * stretch, expected / stretch - length))


@inlined
def _edge(points: Floats, a: int, b: int, zoom: float) -> Vector:
    return (
        zoom * (points[b, 0] - points[a, 0]),
        zoom * (points[b, 1] - points[a, 1]),
        zoom * (points[b, 2] - points[a, 2]),
    )


@kernel
def _try_tuples(
    start: int,
    stop: int,
    points: Floats,
    partners: Ints,
    sides: Floats,
    least: float,
    most: float,
    slack: float,
    stretch: float,
    probes: Floats,
    table: Ints,
    cell: float,
    miss: int,
    budget: int,
    scores: Floats,
    found: Ints,
) -> None:
    """Try every tuple (a, b, c, d) whose sides fit ``sides`` (size, size).

    ``points`` is (n, 3), and ``partners`` (1, n) or (n, neighbours). ``probes`` (q, 3) are in the
    tuple's frame. The best tries go to ``scores`` (bands, kept) and ``found`` (bands, kept, 4).
    """
    size, width, zoom = len(sides), partners.shape[1], 1 / cell
    lengths = np.empty(width)
    for a in range(start, stop):
        if budget < 0:
            return
        row = min(a, len(partners) - 1)
        for slot in range(width):
            lengths[slot] = _length(points, a, partners[row, slot])
        x0, y0, z0 = points[a, 0] * zoom, points[a, 1] * zoom, points[a, 2] * zoom
        for second in range(width):
            b, scale = partners[row, second], min(most, max(least, lengths[second] / sides[0, 1]))
            off_b = abs(lengths[second] - scale * sides[0, 1])
            if off_b > slack or b == a:
                continue
            x1, y1, z1 = _edge(points, a, b, zoom)
            band = int(_SCALE_BANDS * (1 - least / scale) / (1.001 - least / most))
            for third in range(width if size > 2 else 1):
                c, off_c, x2, y2, z2 = partners[row, third], 0.0, -y1, x1, 0.0
                if size > 2:
                    off_c = _misfit(lengths[third], scale * sides[0, 2], stretch)
                    if off_c > slack or (c - a) * (c - b) == 0:
                        continue
                    off_c = max(off_c, _misfit(_length(points, b, c), scale * sides[1, 2], stretch))
                    if off_c > slack:
                        continue
                    x2, y2, z2 = _edge(points, a, c, zoom)
                x3, y3, z3 = cross((x1, y1, z1), (x2, y2, z2))
                if size == 3:
                    shrink = 1 / np.sqrt(np.sqrt(x3 * x3 + y3 * y3 + z3 * z3) + 1e-12)
                    x3, y3, z3 = x3 * shrink, y3 * shrink, z3 * shrink
                for fourth in range(width if size > 3 else 1):
                    d = partners[row, fourth]
                    if size > 3:
                        off_d = _misfit(lengths[fourth], scale * sides[0, 3], stretch)
                        if off_d > slack or (d - a) * (d - b) * (d - c) == 0:
                            continue
                        x3, y3, z3 = _edge(points, a, d, zoom)
                    total = peak = 0
                    for p in range(len(probes)):
                        u, v, w = probes[p, 0], probes[p, 1], probes[p, 2]
                        x, y = x0 + u * x1 + v * x2 + w * x3, y0 + u * y1 + v * y2 + w * y3
                        z = z0 + u * z1 + v * z2 + w * z3
                        total += int(table[_slot(x, y, z, len(table))]) - miss
                        peak, budget = max(peak, total), budget - 1
                        if total < peak - _PATIENCE:
                            break
                    score, at = peak - _UNITS * (off_b**2 + off_c**2) / slack**2, 0
                    for other in range(_KEPT):
                        if scores[band, other] < scores[band, at]:
                            at = other
                    if score > scores[band, at]:
                        scores[band, at] = score
                        found[band, at, 0], found[band, at, 1] = a, b
                        found[band, at, 2], found[band, at, 3] = c, d
