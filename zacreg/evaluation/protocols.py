"""Problems with known answers, made as in section 5 of the paper."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.random import Generator

from zacreg import shapes as samples
from zacreg.core.arrays import Floats, Ints
from zacreg.errors import InputError
from zacreg.inputs import as_point_sets
from zacreg.options import check_choice, check_count
from zacreg.transforms.warp import gaussian_kernel

SOLVED_BELOW = 0.02  # The average inlier error, in sizes of the shape.
_FEWEST_INLIERS, _MOST_INLIERS = 5, 150
_NOISE = 0.005  # Lengths are in longest sides of the shape's box.
_OUTLIER_SPREAD = 0.5
_SMALL_TURN = 18.0
_KERNEL_WIDTH, _KERNEL_WEIGHTS = 2.0, 0.5


@dataclass(frozen=True)
class Series:
    title: str
    axis: str
    unit: str
    levels: range


SERIES = {
    "rigid": Series("Rigid, with outliers", "Outliers per inlier", "%", range(0, 101, 20)),
    "nonrigid": Series("Non-rigid, with outliers", "Outliers per inlier", "%", range(0, 101, 20)),
    "rotation": Series("Rigid, at any turn", "Turn", "°", range(-180, 181, 45)),
    "matching": Series("Matching, half inliers", "k over min(m, n)", "%", range(30, 101, 10)),
}
PROTOCOLS = tuple(SERIES)


@dataclass(frozen=True, eq=False)
class Case:
    """One problem. Both sets are shuffled."""

    shape: str
    level: int
    repeat: int
    model: str
    src: Floats
    dst: Floats
    truth: Ints
    """(inliers, 2) rows of ``src`` and ``dst``."""
    k: int | None
    """The number of matches to ask for, in the matching protocol."""


def cases(protocol: str, shapes: Any = None, *, trials: int = 3, seed: int = 0) -> Iterator[Case]:
    """``trials`` problems for each level and shape. ``shapes`` is as for ``evaluate``."""
    check_choice("protocol", protocol, PROTOCOLS)
    check_count("trials", trials, least=1)
    check_count("seed", seed, least=0)
    templates = list(_templates(shapes).items())

    def make(level: int, index: int, repeat: int) -> Case:
        # Every k is asked of the same problems, and more trials only add problems.
        stream = 0 if protocol == "matching" else SERIES[protocol].levels.index(level)
        rng = np.random.default_rng([seed, PROTOCOLS.index(protocol), stream, index, repeat])
        name, points = templates[index]
        src, dst, truth = _problem(protocol, level, points, rng)
        model = "rigid" if protocol in ("rigid", "rotation") else "nonrigid"
        k = len(src) * level // 100 if protocol == "matching" else None
        return Case(name, level, repeat, model, src, dst, truth, k)

    places = product(SERIES[protocol].levels, range(len(templates)), range(trials))
    return (make(*place) for place in places)


def _problem(
    protocol: str, level: int, points: Floats, rng: Generator
) -> tuple[Floats, Floats, Ints]:
    count = min(len(points) // 2, _MOST_INLIERS)
    inliers = bent = points[rng.choice(len(points), count, replace=False)]
    if protocol in ("nonrigid", "matching"):
        weights = rng.normal(0, _KERNEL_WEIGHTS, inliers.shape)
        bent = inliers + gaussian_kernel(inliers, inliers, _KERNEL_WIDTH) @ weights
    outliers = [count if protocol == "matching" else count * level // 100] * 2
    if protocol == "rotation":
        outliers = rng.integers(10, 51, 2).tolist()
    src, dst = _spoiled(inliers, outliers[0], rng), _spoiled(bent, outliers[1], rng)
    if protocol in ("rigid", "rotation"):
        degrees = level if protocol == "rotation" else rng.uniform(-_SMALL_TURN, _SMALL_TURN)
        dst = dst @ _turn(degrees, points.shape[1], rng).T + rng.uniform(-1, 1, points.shape[1])
    orders = rng.permutation(len(src)), rng.permutation(len(dst))
    truth = np.column_stack([np.argsort(order)[:count] for order in orders])
    return src[orders[0]], dst[orders[1]], truth


def _spoiled(inliers: Floats, outliers: int, rng: Generator) -> Floats:
    """The inliers with noise, then outliers spread around inliers picked at random."""
    noisy = inliers + rng.uniform(-_NOISE, _NOISE, inliers.shape)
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
