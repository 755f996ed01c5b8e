"""Starts for keypoint matching: pairs of points whose neighbourhoods look alike."""

from __future__ import annotations

from itertools import permutations

import numpy as np

from zacreg.core import in_chunks
from zacreg.core.arrays import Floats, Ints, padded
from zacreg.core.kernels import kernel
from zacreg.matching.geometry import Geometry, Keypoints, rotation_prior, scale_prior

_SRC_ARMS = 2  # An arm leads to a near neighbour. One orients a frame, or two in 3-D.
_DST_ARMS = 4
_STIFF_SLACK, _SUPPLE_SLACK = 0.15, 0.4  # A neighbour's counterpart is within these arm lengths.
_CANDIDATES_PER_POINT = 40
_CHUNK = 1000  # Pairs.


def propose_starts(geometry: Geometry, count: int, seed: int, supple: bool) -> tuple[Ints, Floats]:
    """Return the ``count`` likeliest pairs, best first, and the (d, d) similarity of each.

    Neighbours are compared in local reference frames, so that no rotation or scaling hides a
    likeness. A ``supple`` likeness is weak evidence, so small rotations are then preferred.
    """
    pairs = _candidates(geometry.affinity, seed)
    rows, columns = pairs.T
    src_axes, src_views = _frames(geometry.src, _SRC_ARMS)
    dst_axes, dst_views = _frames(geometry.dst, _DST_ARMS)
    # Each set of axes is a rotation times its arm's length.
    src_flat, dst_flat = (axes.reshape(*axes.shape[:2], -1) for axes in (src_axes, dst_axes))
    src_arms, dst_arms = (
        np.linalg.norm(x, axis=2) / geometry.dim**0.5 for x in (src_flat, dst_flat)
    )

    def scores_of(first: int, stop: int) -> Floats:
        i, a = rows[first:stop], columns[first:stop]
        scores = np.empty((len(i), src_axes.shape[1], dst_axes.shape[1]))
        slack = _SUPPLE_SLACK if supple else _STIFF_SLACK
        _compare(src_views, dst_views, pairs[first:stop], slack**2, scores)
        arms = src_arms[i, :, None], dst_arms[a, None, :]
        scores += scale_prior(arms[1] / arms[0])
        if supple:
            traces = src_flat[i] @ dst_flat[a].transpose(0, 2, 1) / (arms[0] * arms[1])
            scores += rotation_prior(traces, geometry.dim)
        return scores.reshape(len(i), -1)

    by_frames = np.vstack(in_chunks(scores_of, len(pairs), _CHUNK))
    best = np.argsort(-by_frames.max(1) - geometry.affinity[rows, columns])[:count]
    src_frame, dst_frame = np.divmod(by_frames[best].argmax(1), dst_axes.shape[1])
    linear = np.linalg.solve(src_axes[rows[best], src_frame], dst_axes[columns[best], dst_frame])
    return pairs[best], linear.transpose(0, 2, 1)


def _candidates(affinity: Floats, seed: int) -> Ints:
    """The pairs of highest affinity; among equals, a draw that favours no row."""
    count = _CANDIDATES_PER_POINT * max(affinity.shape)
    chosen = np.arange(affinity.size)
    if affinity.size > count:
        jitter = 1e-6 * np.random.default_rng(seed).random(affinity.size)
        chosen = np.argpartition(jitter - affinity.ravel(), count)[:count]
    return np.column_stack(np.divmod(chosen, affinity.shape[1]))


def _frames(keypoints: Keypoints, arm_count: int) -> tuple[Floats, Floats]:
    """Axes (n, frames, d, d), as rows one arm long; and the neighbours, seen in those axes."""
    points = keypoints.points
    offsets, dim = points[keypoints.neighbours] - points[:, None], points.shape[1]
    # The very nearest neighbour gives the noisiest direction.
    arms = range(offsets.shape[1])[int(offsets.shape[1] > arm_count) :][:arm_count]
    chosen = np.array(list(permutations(arms, dim - 1)))
    along = offsets[:, chosen[:, 0]]
    along[~along.any(2)] = np.eye(dim)[0]
    length = np.linalg.norm(along, axis=2, keepdims=True)
    if dim == 2:
        axes = np.stack([along, along[..., ::-1] * [-1, 1]], axis=2)
    else:
        # The nudge settles the plane where the two arms are in line.
        normal = np.cross(along, offsets[:, chosen[:, 1]] + 1e-6 * length * [1, np.e, np.pi])
        normal /= np.linalg.norm(normal, axis=2, keepdims=True)
        axes = np.stack([along, np.cross(normal, along), normal * length], axis=2)
    views = offsets[:, None] @ axes.transpose(0, 1, 3, 2) / length[..., None] ** 2
    views = padded(views.reshape(-1, dim)).reshape(*views.shape[:3], 3)
    return axes, views.astype(np.float32)


@kernel
def _compare(src: Floats, dst: Floats, pairs: Ints, slack: float, likeness: Floats) -> None:
    """For each pair and two frames, a soft count of the neighbours that have a counterpart."""
    for pair in range(len(pairs)):
        src_views, dst_views = src[pairs[pair, 0]], dst[pairs[pair, 1]]
        for f in range(len(src_views)):
            for g in range(len(dst_views)):
                total = 0.0
                for u in range(src_views.shape[1]):
                    least = np.float32(slack)
                    for v in range(dst_views.shape[1]):
                        x = src_views[f, u, 0] - dst_views[g, v, 0]
                        y = src_views[f, u, 1] - dst_views[g, v, 1]
                        z = src_views[f, u, 2] - dst_views[g, v, 2]
                        square = x * x + y * y + z * z
                        least = square if square < least else least
                    total += 1 - np.float64(least) / slack
                likeness[pair, f, g] = total
