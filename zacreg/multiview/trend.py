"""Telling real change of shape along a stack from each section's own distortion.

Cutting and mounting distort each section independently, whereas anatomy changes smoothly from one
to the next (as in Gaffling et al. 2015). So the change is the part of each point's track that is
slow, and larger than the distortions could make it by chance.
"""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.transforms.linear import fit_rigid

_FEWEST = 4  # Sections. With fewer, nothing tells the two apart.
_LEVEL = 0.01  # The chance that mere distortion passes for change, in a whole stack.


def steady_change(tracks: Floats, depths: Ints) -> Floats:
    """(n, k, d) change since the first section, from the places of k points in each of n.

    Each section's pose is taken out by a rigid fit. The tracks are then expanded in the natural
    vibrations along the stack, from a straight line upward (Demmler and Reinsch 1975). The faster
    half gives the distortion's power N. A slower one of power P is kept if P / N passes an F test,
    with Wiener's gain 1 − N / P.
    """
    from scipy.special import fdtri

    if (count := len(tracks)) < _FEWEST:
        return np.zeros_like(tracks)
    shapes = [tracks[0] - tracks[0].mean(axis=0)]
    for track in tracks[1:]:
        shapes.append(fit_rigid(track, shapes[-1], scale=1.0)(track))
    vibrations = _vibrations(depths.astype(float))
    fields = vibrations.T @ np.reshape(shapes, (count, -1))
    powers, slow = np.square(fields).sum(axis=1), (count - 1) // 2
    noise, freedoms = powers[slow:].mean() + 1e-300, _freedoms(fields[slow:])
    limit = fdtri(freedoms, freedoms * len(powers[slow:]), 1 - _LEVEL / slow)
    gains = np.where(powers > limit * noise, 1 - noise / np.maximum(powers, noise), 0)
    change = (vibrations[:, :slow] * gains[:slow]) @ fields[:slow]
    return (change - change[0]).reshape(tracks.shape)


def _vibrations(depths: Floats) -> Floats:
    """(n, n − 1) orthonormal columns with no mean, in order of their squared second differences."""
    slopes = np.diff(np.eye(len(depths)), axis=0) / np.diff(depths)[:, None]
    bends = np.linalg.svd(np.diff(slopes, axis=0), full_matrices=False)[2]
    line = depths - depths.mean()
    return np.column_stack([line / np.linalg.norm(line), bends[::-1].T])


def _freedoms(fields: Floats) -> float:
    """Satterthwaite's tr(C)² / tr(C²) for a distortion, from (f, m) independent samples of it.

    Two samples a and b have E[|a|²|b|²] = tr(C)², and E[(a·b)²] = tr(C²).
    """
    products = fields @ fields.T / (np.square(fields).sum() + 1e-300)
    others = ~np.eye(len(fields), dtype=bool)
    lengths = np.outer(products.diagonal(), products.diagonal())[others].sum()
    estimate = lengths / (np.square(products[others]).sum() + 1e-300)
    # Halved, since sections differ in how much they are distorted. And few samples may be at right
    # angles by luck, so they vouch for few freedoms.
    return float(np.clip(estimate / 2, 1, 2 * len(fields)))
