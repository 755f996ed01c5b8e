"""Spreading the error of loops over their links: robust least squares on the pose graph."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import spsolve

from zacreg.core.arrays import Floats, Ints
from zacreg.models.motions import exponential
from zacreg.multiview.links import Links
from zacreg.multiview.scan import moved

_MOST_STEPS = 30
_SETTLED = 1e-4  # In spacings.
# A link this many median gaps off has half its weight. Any stricter, and a long loop's error
# gathers in one link in place of spreading.
_USUAL_GAPS = 20.0


def adjusted(poses: Floats, links: Links, fixed: Ints, basis: Floats) -> Floats:
    """Gauss-Newton steps along ``basis``, each in the scan's own frame; ``fixed`` scans stay."""
    count, freedoms = len(poses), len(basis)
    ends = np.column_stack([links.src, links.dst])
    unknowns = (ends[:, :, None] * freedoms + np.arange(freedoms)).reshape(len(ends), 1, -1)
    free = np.flatnonzero(np.repeat(~np.isin(np.arange(count), fixed), freedoms))
    trust, before = np.ones(len(ends)), np.inf
    for step in range(_MOST_STEPS):
        implied = links.implied(poses)
        gaps = links.gaps(implied) / links.spacings
        if np.abs(gaps - before).max() < _SETTLED:
            break
        if step:  # At first a loop's whole error lies on the link that closes it.
            usual = _USUAL_GAPS * np.median(gaps[gaps >= 0.01 * gaps.mean()]) + _SETTLED
            trust = 1 / (1 + np.square(gaps / usual))
        weights = (np.sqrt(trust) / links.spacings)[:, None]
        places = moved(implied, links.anchors)
        by_src = _moves(basis, links.anchors) @ implied[:, None, :-1, :-1].swapaxes(2, 3)
        slopes = np.concatenate([by_src, -_moves(basis, places)], axis=1)
        slopes = slopes.reshape(len(ends), 2 * freedoms, -1).swapaxes(1, 2) * weights[:, :, None]
        offsets = ((links.targets - places).reshape(len(ends), -1) * weights).ravel()
        rows = np.arange(len(offsets)).repeat(2 * freedoms)
        entries = slopes.ravel(), (rows, np.broadcast_to(unknowns, slopes.shape).ravel())
        jacobian = csc_array(entries, (len(offsets), count * freedoms))[:, free]
        system = jacobian.T @ jacobian
        # Damping holds still what the links leave free, as the turn about a line of matches.
        system += diags_array(1e-10 * system.diagonal() + 1e-300)
        steps = np.zeros(count * freedoms)
        steps[free] = spsolve(system.tocsc(), jacobian.T @ offsets)
        motions = np.tensordot(steps.reshape(count, freedoms), basis, 1)
        poses, before = poses @ np.array([_followed(motion) for motion in motions]), gaps
    return poses


def _moves(basis: Floats, points: Floats) -> Floats:
    """(links, freedoms, k, d): how each small motion moves (links, k, d) points."""
    return points[:, None] @ basis[:, :, :-1].swapaxes(1, 2) + basis[:, None, :, -1]


def _followed(motion: Floats) -> Floats:
    """``exponential`` of the linear part alone, whose precision then cannot depend on units."""
    matrix = exponential(motion * (np.arange(motion.shape[1]) < len(motion)))
    matrix[:-1, -1] = motion[:, -1]
    return matrix
