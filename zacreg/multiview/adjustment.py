"""Spreading the error of loops over their links: robust least squares on the pose graph."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import spsolve

from zacreg.core.arrays import Floats, Ints
from zacreg.models.motions import exponential
from zacreg.multiview.consensus import Consensus
from zacreg.multiview.links import Links
from zacreg.multiview.scan import moved

_MOST_STEPS = 30
_SETTLED = 1e-4  # In spacings.
# A link this many median gaps off has half its weight. Any stricter, and a long loop's error
# gathers in one link in place of spreading.
_USUAL_GAPS = 20.0


def closed(consensus: Consensus, basis: Callable[[int, bool], Floats]) -> Floats:
    """The poses of a consensus, with its loops closed. ``basis`` is that of a ``Method``."""
    poses, links = consensus.poses, consensus.kept
    if not links:
        return poses
    motions = basis(poses.shape[1] - 1, any(link.scaled for link in links))
    return adjusted(poses, Links(links), np.unique(consensus.labels), motions)


def adjusted(poses: Floats, links: Links, fixed: Ints, basis: Floats) -> Floats:
    """Gauss-Newton steps along ``basis``, each in the scan's own frame; ``fixed`` scans stay."""
    ends = np.column_stack([links.src, links.dst])
    whitening, trust, before = links.whitening(), np.ones(len(ends)), np.inf
    for step in range(_MOST_STEPS):
        implied = links.implied(poses)
        gaps = links.gaps(implied) / links.spacings
        if np.abs(gaps - before).max() < _SETTLED:
            break
        if step:  # At first a loop's whole error lies on the link that closes it.
            usual = _USUAL_GAPS * np.median(gaps[gaps >= 0.01 * gaps.mean()]) + _SETTLED
            trust = 1 / (1 + np.square(gaps / usual))
        offsets = links.targets - moved(implied, links.anchors)
        rows = np.dstack(
            [
                slopes(basis, implied, links.anchors).reshape(len(gaps), -1, 2 * len(basis)),
                offsets.reshape(len(gaps), -1),
            ]
        )
        rows = np.sqrt(trust)[:, None, None] * whitening @ rows
        poses, before = stepped(poses, ends, rows.swapaxes(1, 2) @ rows, fixed, basis), gaps
    return poses


def slopes(basis: Floats, implied: Floats, points: Floats) -> Floats:
    """(pairs, k, d, 2f): how small motions of two scans move the first's (pairs, k, d) points in
    the frame of the second."""
    by_src = _moves(basis, points) @ implied[:, None, :-1, :-1].swapaxes(2, 3)
    return np.concatenate([by_src, -_moves(basis, moved(implied, points))], axis=1).transpose(
        0, 2, 3, 1
    )


def stepped(poses: Floats, ends: Ints, systems: Floats, fixed: Ints, basis: Floats) -> Floats:
    """One Gauss-Newton step. For each of (pairs, 2) ``ends``, ``systems`` holds [J r]ᵀ[J r]."""
    count, freedoms = len(poses), len(basis)
    unknowns = (ends[:, :, None] * freedoms + np.arange(freedoms)).reshape(len(ends), -1)
    free = np.flatnonzero(np.repeat(~np.isin(np.arange(count), fixed), freedoms))
    rows, columns = (
        x.ravel() for x in np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None])
    )
    system = csc_array((systems[:, :-1, :-1].ravel(), (rows, columns)), (count * freedoms,) * 2)
    system = system[free][:, free]
    # Damping holds still what the pairs leave free, as the turn about a line of matches.
    system += diags_array(1e-10 * system.diagonal() + 1e-300)
    pulls = np.bincount(unknowns.ravel(), systems[:, :-1, -1].ravel(), count * freedoms)
    steps = np.zeros(count * freedoms)
    steps[free] = spsolve(system.tocsc(), pulls[free])
    motions = np.tensordot(steps.reshape(count, freedoms), basis, 1)
    return poses @ np.array([_followed(motion) for motion in motions])


def _moves(basis: Floats, points: Floats) -> Floats:
    """(links, freedoms, k, d): how each small motion moves (links, k, d) points."""
    return points[:, None] @ basis[:, :, :-1].swapaxes(1, 2) + basis[:, None, :, -1]


def _followed(motion: Floats) -> Floats:
    """``exponential`` of the linear part alone, whose precision then cannot depend on units."""
    matrix = exponential(motion * (np.arange(motion.shape[1]) < len(motion)))
    matrix[:-1, -1] = motion[:, -1]
    return matrix
