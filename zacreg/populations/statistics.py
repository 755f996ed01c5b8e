"""The statistics of shapes whose rows correspond."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Mask
from zacreg.transforms.linear import fit_rigid

_MOST_STEPS, _SETTLED = 20, 1e-10
_ROUNDING = 1e-9  # Of the mean's size: a mode that is smaller is none.


def superimposed(shapes: Floats, mirrored: Mask, guide: Floats, scale: bool) -> Floats:
    """(n, m, d) shapes after a generalised Procrustes fit (Gower 1975), in the pose of ``guide``.

    With ``scale``, each is first given their mean centroid size, so the mean cannot shrink.
    """
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    shapes[mirrored, :, 0] *= -1
    if scale:
        sizes = np.linalg.norm(shapes, axis=(1, 2), keepdims=True)
        shapes *= sizes.mean() / sizes
    mean = guide - guide.mean(axis=0)
    for _ in range(_MOST_STEPS):
        shapes = np.array([fit_rigid(shape, mean, scale=1.0)(shape) for shape in shapes])
        mean, before = shapes.mean(axis=0), mean
        if np.linalg.norm(mean - before) < _SETTLED * np.linalg.norm(mean):
            break
    return fit_rigid(mean, guide, scale=1.0)(shapes)


def principal_modes(shapes: Floats) -> tuple[Floats, Floats, Floats]:
    """Of (n, m, d) superimposed shapes: (k, m, d) modes, (k,) variances and (n, k) scores.

    It is the point distribution model of Cootes et al. (1995). A mode's largest entry is positive.
    """
    mean = shapes.mean(axis=0)
    offsets = (shapes - mean).reshape(len(shapes), -1)
    _, lengths, modes = np.linalg.svd(offsets, full_matrices=False)
    real = lengths > _ROUNDING * np.linalg.norm(mean - mean.mean(axis=0))
    modes = modes[real][: len(shapes) - 1]
    modes *= np.sign(modes[np.arange(len(modes)), np.abs(modes).argmax(axis=1)])[:, None]
    variances = lengths[: len(modes)] ** 2 / max(len(shapes) - 1, 1)
    return modes.reshape(-1, *mean.shape), variances, offsets @ modes.T


def most_typical(sets: list[Floats], seed: int) -> int:
    """The set whose distances between points are distributed most like the others'.

    These are the D2 shape distributions of Osada et al. (2002), which need no registration.
    """
    profiles = []
    for points in sets:
        ends = points[np.random.default_rng(seed).integers(len(points), size=(2, 20_000))]
        lengths = np.linalg.norm(ends[0] - ends[1], axis=1)
        profiles.append(np.quantile(lengths, np.linspace(0.02, 0.98, 25)) / lengths.mean())
    return int(np.abs(profiles - np.median(profiles, axis=0)).sum(axis=1).argmin())
