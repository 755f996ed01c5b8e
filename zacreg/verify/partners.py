"""Evidence from the points themselves: do more land on a partner than a little way off?

Of n points that land among the target's, let c be within u of one, where chance gives a share F(u).
The evidence is maxᵤ n·KL(c/n ‖ F(u)), less log(1 + R/u) for each freedom of the pose, as in
a-contrario testing (Moisan and Stival 2004).

F comes from the target itself: F(u) = 1 − (1 − r)(1 − u^q)^k, with u in units of the distance to
the k-th neighbour. q is its intrinsic dimension (Levina and Bickel 2004), so chance for a curve is
another sampling of that curve. r is the share of its points that follow each other in step, as on
a pixel grid, a resampled outline or a scanner's beams: those coincide with any in the same step.
"""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.kernels import kernel
from zacreg.models.poses import apply_poses, inverses, scales_of
from zacreg.spatial.sample import Sample

_RADII = 2.0 ** (-np.arange(26) / 2)  # u, over the distance to the partner's twelfth neighbour.
_MOST_MOVED = 1500  # Points.
_STEPS = 16


class Partners:
    """Scores poses by their exact partners. The set with fewer points is the one that is moved."""

    def __init__(self, src: Sample, dst: Sample) -> None:
        self._swapped = len(dst) < len(src)
        self._moving, self._target = (dst, src) if self._swapped else (src, dst)
        target = self._target
        apart = (1 - _RADII**target.dimension) ** target.squares.shape[1]
        self._chance = 1 - (1 - target.regularity) * apart

    def evidence(self, poses: Floats, freedoms: Ints) -> Floats:
        """Return the (p,) nats of (p, d, d + 1) poses from ``src`` to ``dst``, with (p,) freedoms.

        Over many points, even a faint pattern in the sampling adds up. It also lets them coincide
        one step further on, so what they score there is taken off, twice.
        """
        poses, target = inverses(poses) if self._swapped else poses, self._target
        nats = self._evidence(poses, freedoms)
        for index in np.flatnonzero(nats) if len(self._moving) > _MOST_MOVED else ():
            stepped = np.repeat(poses[index : index + 1], _STEPS, axis=0)
            stepped[:, :, -1] += (
                target.points[target.neighbours[:_STEPS, 0]] - target.points[:_STEPS]
            )
            nats[index] -= 2 * self._evidence(stepped, freedoms[[index] * _STEPS]).max()
        return np.maximum(nats, 0)

    def _evidence(self, poses: Floats, freedoms: Ints) -> Floats:
        target = self._target
        moved = apply_poses(poses, self._moving.points[:_MOST_MOVED]).reshape(-1, poses.shape[1])
        near, squares = target.tree.nearest(moved, 1, 3 * target.typical_reach)
        nats, scales = np.empty(len(poses)), scales_of(poses)
        sizes = np.minimum(scales, 1) / target.typical_reach
        _best_radius(near, squares, target.reach, self._chance, sizes, freedoms, nats)
        # A shrunken set has more places to fit in, and pays their log count.
        return np.maximum(nats - poses.shape[1] * np.abs(np.log(scales)), 0)


@kernel
def _best_radius(
    near: Ints,
    squares: Floats,
    reach: Floats,
    chance: Floats,
    sizes: Floats,
    freedoms: Ints,
    nats: Floats,
) -> None:
    """Fill in each pose's ``nats``: the evidence at its best radius u.

    ``near`` and ``squares`` are (p·m, 1), ``reach`` is (n,), and ``chance`` is F at each radius.
    """
    moved, steps = len(near) // len(nats), len(chance)
    held, counts = np.empty(len(reach), np.int64), np.empty(steps + 1)
    for p in range(len(nats)):
        landed, nats[p] = 0, 0.0
        for step in range(steps + 1):
            counts[step] = 0
        for i in range(p * moved, (p + 1) * moved):
            held[near[i, 0]] = steps
        # A point of the target is a partner to its closest alone.
        for i in range(p * moved, (p + 1) * moved):
            a = near[i, 0]
            if a >= 0 and squares[i, 0] < reach[a] ** 2:
                step = int(min(-np.log2(squares[i, 0] / reach[a] ** 2 + 1e-30), steps - 1))
                landed += 1
                if held[a] == steps or step > held[a]:
                    counts[held[a]] -= 1
                    counts[step] += 1
                    held[a] = step
        within = 0.0
        for step in range(steps - 1, 0, -1):
            within += counts[step]
            if within > landed * chance[step]:
                share = min(within / landed, 1 - 1e-9)
                gain = within * np.log(share / chance[step])
                gain += (landed - within) * np.log((1 - share) / (1 - chance[step]))
                nats[p] = max(nats[p], gain - freedoms[p] * np.log1p(sizes[p] / _RADII[step]))
