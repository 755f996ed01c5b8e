"""Which way normals point out: views from all round vote, and neighbours pass the votes on."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, even_directions
from zacreg.core.kernels import kernel
from zacreg.spatial.kdtree import KDTree

_VIEWS = 96
_PIXELS = 256  # Along each side of a view, at most.
_ONE_SIDED = 0.15  # The mean normal's length: 0 on a closed surface, 0.5 or more on a hemisphere.
_ONE_LAYER = 0.06  # The share of neighbours in the image that may lie across a step in depth.
_SWEEPS = 40  # Enough to carry votes into folds that no view reaches.


def votes_for_outward(points: Floats, normals: Floats, pixel: float, dim: int) -> Floats:
    """For each of the (n, 3) points, how much more it is seen from its normal's side."""
    toward = even_directions(_VIEWS) * [1, 1, dim == 3]
    toward /= np.linalg.norm(toward, axis=1, keepdims=True)
    across = np.cross([0, 0, 1], toward)
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    pixel = max(pixel, 2 * np.quantile(np.linalg.norm(points, axis=1), 0.99) / _PIXELS)
    views = np.stack([across / pixel, np.cross(toward, across) / pixel, toward], axis=1)
    votes = np.zeros(len(points))
    _vote(points, normals, views, np.empty((_PIXELS, _PIXELS), np.int32), votes.copy(), votes)
    return votes


def turned_outward(
    points: Floats, normals: Floats, edges: Ints, votes: Floats, say: float = 0.1
) -> Floats:
    """``normals`` with the signs that the votes and their neighbours along (e, 2) ``edges`` favour.

    A neighbour's normal is mirrored in the plane between the two (Xie et al., 2003), so the two
    sides of a thin part support each other. ``say`` weighs a point's own vote against them.
    """
    first, second = edges.T
    ways = points[second] - points[first]
    ways /= np.linalg.norm(ways, axis=1, keepdims=True) + 1e-300
    rises = [np.einsum("ij,ij->i", normals[end], ways) for end in (first, second)]
    agreement = np.einsum("ij,ij->i", normals[first], normals[second]) - 2 * rises[0] * rises[1]
    agreement = agreement**3 * (1 - np.abs(rises[0] * rises[1]))
    votes, count = votes / (np.abs(votes).mean() + 1e-300), len(points)
    total = np.bincount(edges.ravel(), np.repeat(np.abs(agreement), 2), count) + 1e-9
    belief = votes
    for _ in range(_SWEEPS):
        heard = np.bincount(first, agreement * belief[second], count)
        heard += np.bincount(second, agreement * belief[first], count)
        belief = np.tanh(say * votes + 1.2 * heard / total)
    return np.where(belief[:, None] < 0, -normals, normals)


def single_view(points: Floats, normals: Floats, reach: float) -> Floats | None:
    """The direction from which the surface is a single layer, as a depth image is, if any."""
    eye = normals.mean(axis=0)
    if np.linalg.norm(eye) < _ONE_SIDED:
        return None
    eye /= np.linalg.norm(eye)
    sample = points[:: 1 + len(points) // 3000]

    def layered(way: Floats) -> float:
        near = KDTree(sample - np.outer(sample @ way, way)).neighbours(2)[0]
        return float(np.mean(np.abs((sample[near] - sample[:, None]) @ way) > 2 * reach))

    least = layered(eye)
    for step in 0.4 / 1.5 ** np.arange(7):  # A pattern search, from a quarter turn down to 2°.
        sideways = np.linalg.svd(eye[None])[2][1:]
        tries = (eye + step * np.concatenate([sideways, -sideways])) / np.hypot(1, step)
        shares = [layered(way) for way in tries]
        if min(shares) < least:
            least, eye = min(shares), tries[np.argmin(shares)]
    return eye if least < _ONE_LAYER else None


@kernel
def _vote(
    points: Floats, normals: Floats, views: Floats, front: Ints, depths: Floats, votes: Floats
) -> None:
    """points, normals (n, 3); views (v, 3, 3), two pixel axes and the way to the eye; front (p, p)
    and depths (n,) are scratch."""
    side = len(front)
    for view in views:
        for u in range(side):
            for v in range(side):
                front[u, v] = -1
        for i in range(len(points)):
            x, y, z = points[i, 0], points[i, 1], points[i, 2]
            across = side / 2 + x * view[0, 0] + y * view[0, 1] + z * view[0, 2]
            up = side / 2 + x * view[1, 0] + y * view[1, 1] + z * view[1, 2]
            depths[i] = x * view[2, 0] + y * view[2, 1] + z * view[2, 2]
            if 0 <= across < side and 0 <= up < side:
                u, v = int(across), int(up)
                if front[u, v] < 0 or depths[i] > depths[front[u, v]]:
                    front[u, v] = i
        for u in range(side):
            for v in range(side):
                if front[u, v] >= 0:
                    for axis in range(3):
                        votes[front[u, v]] += normals[front[u, v], axis] * view[2, axis]
