"""The motion that most of a set follows, by locally optimised RANSAC (Chum et al. 2003).

Where a part has moved, a robust fit of the whole may rest between the two motions. So the
linearised problem J·x = r is solved on neighbourhoods and on minimal samples, each answer grows by
reweighted least squares, and the one with the most inliers at the data's own noise is taken.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.models.poses import Poses
from zacreg.models.residuals import INLIER, Residuals
from zacreg.problem import Problem

_NEIGHBOURHOODS, _SAMPLES, _SHARE = 12, 12, 0.15
_WIDTHS = (4.0, 3.0, 2.0, 1.5, 1.0, 1.0)  # Of the robust weight, in standard errors.
_GAIN = 1.25  # Times the inliers that the pose has already.
_FEWEST = 3  # Equations for each freedom.
_LEAST_SHARE = 0.35


def consensus(
    problem: Problem, pose: Poses, residuals: Residuals, among: Ints, noise: float
) -> Poses:
    """The pose that clearly more of these residuals agree with, if there is one."""
    model = problem.model
    freedoms = int(model.freedoms(pose.free_scale)[0])
    if len(among) * residuals.gaps.shape[1] < _FEWEST * freedoms or not noise:
        return pose[:0]
    places, rows = residuals.pooled(among, model.basis[:freedoms], noise)
    count, components, size = rows.shape
    held = np.mean(np.square(rows[..., -1]).sum(axis=1) < components * INLIER**2)
    if _GAIN * held >= 1 or count * components < _FEWEST * freedoms:
        return pose[:0]
    products = np.einsum("kci,kcj->kij", rows, rows).reshape(count, -1)
    damping = 1e-5 * products[:, : -size : size + 1].mean() * np.eye(freedoms)
    weights = _parts(places, -(-freedoms // components), problem.rng()).astype(float)
    for width in _WIDTHS:
        systems = (weights @ products).reshape(-1, size, size)
        steps = np.linalg.solve(systems[:, :-1, :-1] + damping, systems[:, :-1, -1:])[..., 0]
        squares = np.square(rows[..., :-1] @ steps.T - rows[..., -1:]).sum(axis=1).T
        weights = (1 + squares / (components * (INLIER * width) ** 2)) ** -3
    best = int(np.argmax(weights.sum(axis=1)))
    if np.mean(squares[best] < components * INLIER**2) < max(_GAIN * held, _LEAST_SHARE):
        return pose[:0]
    return replace(model.moved(pose, steps[best : best + 1]), sigma=np.array([noise]))


def _parts(places: Floats, fewest: int, rng: Generator) -> Mask:
    """(p, k): neighbourhoods of some of the (k, d) places, and random sets of ``fewest``."""
    parts = np.zeros((_NEIGHBOURHOODS + _SAMPLES, len(places)), bool)
    seeds = places[rng.integers(len(places), size=_NEIGHBOURHOODS)]
    squares = np.square(places).sum(axis=1) - 2 * seeds @ places.T
    size = max(int(_SHARE * len(places)), fewest)
    parts[:_NEIGHBOURHOODS] = squares <= np.partition(squares, size, axis=1)[:, size, None]
    drawn = rng.integers(len(places), size=(_SAMPLES, fewest))
    np.put_along_axis(parts[_NEIGHBOURHOODS:], drawn, True, axis=1)
    return parts
