"""Problems with known answers, made as in section 5 of the paper."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, Unpack

import numpy as np
from numpy.random import Generator

from zacreg import shapes as samples
from zacreg.core.arrays import Floats, Ints
from zacreg.errors import InputError
from zacreg.evaluation.levels import Levels, Series, varied_and_held
from zacreg.inputs import as_point_sets
from zacreg.options import ModelName, check_choice, check_count
from zacreg.transforms.warp import gaussian_kernel

SOLVED_BELOW = 0.02  # The average inlier error, in sizes of the shape.
_FEWEST_INLIERS, _MOST_INLIERS = 5, 150
_NOISE = 0.005  # Lengths are in longest sides of the shape's box.
_OUTLIER_SPREAD = 0.5
_SMALL_TURN = 18.0
_KERNEL_WIDTH, _KERNEL_WEIGHTS = 2.0, 0.5


@dataclass(frozen=True)
class Protocol:
    title: str
    model: ModelName
    series: Series
    """What it varies, unless the caller varies something else."""
    share: float = 0.5
    """Of a shape's points, kept as inliers."""
    tells_count: bool = False
    """Whether the published method gets the true number of inliers as k."""


_OUTLIERS = Series("outliers", tuple(range(0, 101, 20)))
_TURNS = Series("turn", tuple(range(-180, 181, 45)))
DEFINITIONS = {
    "rigid": Protocol("Rigid, with outliers", "rigid", _OUTLIERS),
    "nonrigid": Protocol("Non-rigid, with outliers", "nonrigid", _OUTLIERS),
    "rotation": Protocol("Rigid, at any turn", "rigid", _TURNS),
    "matching": Protocol("Matching, half inliers", "nonrigid", Series("k", (*range(30, 101, 10),))),
    # As in demo_rigid.m and demo_nonrigid.m of the authors' code, github.com/wangfudong/ZAC_GM.
    "rigid-demo": Protocol("Rigid, as in the authors' demo", "rigid", _OUTLIERS, 0.8),
    "nonrigid-demo": Protocol(
        "Non-rigid, as in the authors' demo", "nonrigid", _OUTLIERS, 0.7, True
    ),
}
PROTOCOLS = tuple(DEFINITIONS)


@dataclass(frozen=True, eq=False)
class Case:
    """One problem. Both sets are shuffled."""

    shape: str
    level: float
    repeat: int
    model: ModelName
    src: Floats
    dst: Floats
    truth: Ints
    """(inliers, 2) rows of ``src`` and ``dst``."""
    k: int | None
    """The number of matches to ask for, in the matching protocol."""


def cases(
    protocol: str, shapes: Any = None, *, trials: int = 3, seed: int = 0, **levels: Unpack[Levels]
) -> Iterator[Case]:
    """``trials`` problems for each level and shape. The arguments are those of ``evaluate``."""
    series, held = plan(protocol, levels)
    check_count("trials", trials, least=1)
    check_count("seed", seed, least=0)
    templates, own = list(_templates(shapes).items()), DEFINITIONS[protocol]

    def make(level: float, index: int, repeat: int) -> Case:
        # Every k, and every level of the caller's own, is asked of the same draws. More trials
        # only add problems.
        is_own = series.factor == own.series.factor != "k" and level in own.series.levels
        stream = own.series.levels.index(level) if is_own else 0
        rng = np.random.default_rng([seed, PROTOCOLS.index(protocol), stream, index, repeat])
        name, points = templates[index]
        src, dst, truth = _problem(protocol, held | {series.factor: level}, points, rng)
        k = int(len(src) * level // 100) if series.factor == "k" else len(truth)
        k_asked = k if protocol == "matching" else None
        return Case(name, level, repeat, own.model, src, dst, truth, k_asked)

    return (make(*place) for place in product(series.levels, range(len(templates)), range(trials)))


def plan(protocol: str, levels: Levels) -> tuple[Series, dict[str, float]]:
    """What varies, and the levels that the caller holds."""
    check_choice("protocol", protocol, PROTOCOLS)
    return varied_and_held(DEFINITIONS[protocol].series, levels)


def _problem(
    protocol: str, levels: dict[str, float], points: Floats, rng: Generator
) -> tuple[Floats, Floats, Ints]:
    """Both sets and their true pairs. What ``levels`` leaves open is as the protocol has it."""
    own, dim = DEFINITIONS[protocol], points.shape[1]
    rigid = own.model == "rigid"
    count = min(int(own.share * len(points)), _MOST_INLIERS)
    shape = bent = points[rng.choice(len(points), count, replace=False)]
    if bend := levels.get("bend", 0 if rigid else _KERNEL_WEIGHTS):
        weights = rng.normal(0, bend, shape.shape)
        bent = shape + gaussian_kernel(shape, shape, _KERNEL_WIDTH) @ weights
    if levels.get("overlap", 100) < 100:
        src_rows, dst_rows, count = _ends(shape, levels["overlap"] / 100, rng)
        shape, bent = shape[src_rows], bent[dst_rows]
    outliers = [int(count * levels.get("outliers", 100 * (protocol == "matching")) // 100)] * 2
    if protocol == "rotation" and "outliers" not in levels:
        outliers = rng.integers(10, 51, 2).tolist()
    noise = levels.get("noise", _NOISE)
    src, dst = _spoiled(shape, outliers[0], noise, rng), _spoiled(bent, outliers[1], noise, rng)
    if rigid or "turn" in levels:
        most = 180 if protocol == "rotation" else _SMALL_TURN
        degrees = levels["turn"] if "turn" in levels else rng.uniform(-most, most)
        dst = dst @ _turn(degrees, dim, rng).T + rigid * rng.uniform(-1, 1, dim)
    orders = rng.permutation(len(src)), rng.permutation(len(dst))
    truth = np.column_stack([np.argsort(order)[:count] for order in orders])
    return src[orders[0]], dst[orders[1]], truth


def _ends(shape: Floats, overlap: float, rng: Generator) -> tuple[Ints, Ints, int]:
    """Two parts from opposite ends, each with this share in common; and how many rows that is.

    The common rows come first in both.
    """
    order = np.argsort(shape @ rng.normal(size=shape.shape[1]))
    cut = min(round(len(shape) * (1 - overlap) / (2 - overlap)), (len(shape) - 1) // 2)
    first, common, last = np.split(order, [cut, len(shape) - cut])
    return np.r_[common, first], np.r_[common, last], len(common)


def _spoiled(inliers: Floats, outliers: int, noise: float, rng: Generator) -> Floats:
    """The inliers with noise, then outliers spread around inliers picked at random."""
    noisy = inliers + rng.uniform(-noise, noise, inliers.shape)
    centres = noisy[rng.integers(len(noisy), size=outliers)]
    return np.vstack([noisy, rng.normal(centres, _OUTLIER_SPREAD)])


def _turn(degrees: float, dim: int, rng: Generator) -> Floats:
    from scipy.spatial.transform import Rotation

    axis = rng.normal(size=3) if dim == 3 else np.array([0.0, 0.0, 1.0])
    turn = Rotation.from_rotvec(degrees * axis / np.linalg.norm(axis), degrees=True)
    return turn.as_matrix()[:dim, :dim]


def _templates(shapes: Any) -> dict[str, Floats]:
    """Each shape by name, centred, with a longest side of 1."""
    if shapes is None:
        shapes = samples.OUTLINES
    if isinstance(shapes, str | os.PathLike) or getattr(shapes, "ndim", None) == 2:
        shapes = [shapes]
    if not isinstance(shapes, Iterable):
        raise InputError(f"shapes must be a list or a mapping of point sets, not {shapes!r}")
    if not isinstance(shapes, Mapping):
        shapes = {
            str(shape) if isinstance(shape, str | os.PathLike) else f"shape {index}": shape
            for index, shape in enumerate(shapes)
        }
    if not shapes:
        raise InputError("shapes is empty: give at least one, or leave it out to use the samples")
    return {str(name): _template(shape, str(name)) for name, shape in shapes.items()}


def _template(shape: Any, name: str) -> Floats:
    if isinstance(shape, str) and shape in samples.NAMES:
        shape = samples.load(shape)
    points = as_point_sets(**{name: shape})[0].points
    if len(points) < 2 * _FEWEST_INLIERS:
        raise InputError(
            f"{name} has {len(points)} distinct points, and a shape needs {2 * _FEWEST_INLIERS}"
        )
    return (points - points.mean(0)) / np.ptp(points, axis=0).max()
