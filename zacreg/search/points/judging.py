"""What the verdict needs to know of the best pose between two point sets."""

from __future__ import annotations

import numpy as np

from zacreg.search.base import apply_poses, scales_of, slid_poses
from zacreg.search.points.evidence import Evidence, Poses
from zacreg.verdict import Findings

_MARGIN = 8.0  # Nats.
_SHAPE_SHARE = 0.4  # Of the gain from shape: about the most that unrelated outlines share.
_RIVAL_SHARE = 0.25  # Of the rival's evidence, which the best must lead by.
_APART = 0.2  # In radii: a pose this far from the best is a rival.
_SLIDE_KEEPS = 0.7


def findings_of(evidence: Evidence, best: Poses, known: Poses) -> Findings:
    scale, net = float(scales_of(best.matrix)[0]), float(best.net[0])
    places = apply_poses(np.concatenate([best.matrix, known.matrix]), evidence.src.points[:32])
    apart = np.linalg.norm(places[1:] - places[0], axis=2).mean(axis=1)
    rival = float(known.net[apart > _APART * min(scale, 1)].max(initial=0.0))
    shape = evidence.shape_gain(float(best.sigma[0]), scale)
    support = net / (_MARGIN + _SHAPE_SHARE * shape)
    return Findings(support, (net - rival) / (_MARGIN + _RIVAL_SHARE * rival))


def sampled_apart(evidence: Evidence, best: Poses) -> bool:
    """Whether the evidence comes from shape, and points land no closer than sampling allows."""
    sigma, scale = float(best.sigma[0]), float(scales_of(best.matrix)[0])
    if sigma < 0.3 * evidence.dst.spacing or best.net[0] < _MARGIN:
        return False
    return bool(evidence.shape_gain(sigma, scale) > 0.3 * best.gain[0])


def slides(evidence: Evidence, best: Poses) -> bool:
    """Whether the pose keeps its evidence when pushed the way that the shape resists least."""
    dst, sigma, free_scale = evidence.dst, float(best.sigma[0]), bool(best.free_scale[0])
    moved = apply_poses(best.matrix, evidence.src.points[:300])[0]
    near = dst.tree.nearest(moved, 1, 3 * sigma + 1e-6)[0]
    matched = near[near >= 0]
    if len(matched) < 3 or best.net[0] < _MARGIN:
        return False
    stiffness = dst.stiffness(matched, 0.1 * dst.spacing)
    by = max(4 * sigma, _APART * min(1, scales_of(best.matrix)[0]))
    slid = slid_poses(
        evidence.problem, best.matrix[0], free_scale, dst.points[matched], stiffness, by
    )
    if slid is None or not len(slid):
        return slid is None
    pushed = Poses.starting(slid, free_scale, max(sigma, 0.5 * dst.spacing))
    return bool(evidence.settle(pushed, 2, move=False).gain.max() > _SLIDE_KEEPS * best.gain[0])
