"""The last refinement of all poses together, on the points of every two scans that overlap.

It is generalised ICP (Segal et al. 2009) with one system for the whole graph. Damping holds
what the surfaces leave free where the links put it.
"""

from __future__ import annotations

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints, dots
from zacreg.multiview.adjustment import slopes, stepped
from zacreg.multiview.graph import adjacency, hops_between
from zacreg.multiview.links import Link
from zacreg.multiview.overlap import predicted_overlaps
from zacreg.multiview.scan import Scan, moved
from zacreg.spatial.sample import Sample, drawn

_MOST_POINTS, _PROBES = 30_000, 1000  # Of each scan; and of those, for each pair and direction.
_PARTNERS, _LEAST_OVERLAP = 8, 0.2
_REACHES = (3.0, 2.0, 1.5, 1.0, 1.0, 1.0)  # As multiples of the last, step by step.
_HOLD = 1e-3  # The damping, as a share of the mean stiffness.


def polished(
    scans: list[Scan], poses: Floats, links: list[Link], fixed: Ints, basis: Floats, seed: int
) -> Floats:
    linked = adjacency(len(scans), links)
    hops = hops_between(linked)
    overlaps = predicted_overlaps(scans, poses, np.isfinite(hops) & (hops > 0), hops)
    least = np.sort(overlaps, axis=1)[:, -min(_PARTNERS, len(scans)), None]
    chosen = linked | (overlaps >= np.maximum(least, _LEAST_OVERLAP))
    ends = np.argwhere(chosen | chosen.T)
    samples = each(lambda x: drawn(x.prepared, min(len(x.prepared), _MOST_POINTS), seed, ()), scans)
    noise = float(np.median([link.noise / link.spacing for link in links]))

    def system(pair: Ints, reach: float) -> Floats:
        src, dst = scans[pair[0]], scans[pair[1]]
        points = samples[pair[0]].points[:_PROBES] * src.prepared.size
        pose = np.linalg.solve(poses[pair[1]], poses[pair[0]])
        within = 3 * noise * dst.spacing + 1e-9 * dst.prepared.size
        if dst.thinned:  # Sparse sets have partners or none; scans have a surface to draw toward.
            within = reach * max(within, 2 * samples[pair[1]].spacing * dst.prepared.size)
        return _system(basis, pose, points, samples[pair[1]], dst.prepared.size, within)

    for reach in _REACHES:
        systems = np.array(each(lambda pair, reach=reach: system(pair, reach), list(ends)))  # type: ignore[misc]
        poses = stepped(poses, ends, systems, fixed, basis)
    return poses


def _system(
    basis: Floats, pose: Floats, points: Floats, target: Sample, size: float, within: float
) -> Floats:
    """[J r]ᵀ[J r] for one direction of one pair. ``target`` is in units of ``size``."""
    places = moved(pose, points) / size
    near = target.tree.nearest(places, 1, within / size)[0][:, 0]
    points, places, near = points[near >= 0], places[near >= 0], near[near >= 0]
    count = 2 * len(basis)
    if len(near) < len(basis):
        return np.zeros((count + 1, count + 1))
    gaps, metrics = target.points[near] - places, target.stiffness(near, 0.1 * target.spacing)
    squares = dots(gaps, (metrics @ gaps[..., None])[..., 0])
    usual = float(np.median(squares)) + 1e-12
    weights = 1 / (1 + squares / (9 * usual)) ** 2
    rows = np.dstack([slopes(basis, pose[None], points[None])[0] / size, gaps])
    flat = rows.reshape(-1, count + 1)
    system = flat.T @ (weights[:, None, None] * metrics @ rows).reshape(flat.shape)
    ease = np.einsum("i,ijj->", weights, metrics) / flat.shape[0]
    system[:-1, :-1] += np.diag(_HOLD * ease * np.square(flat[:, :-1]).sum(axis=0))
    return system
