"""A scan or a mesh at its own resolution: the finest level of the pyramid, for surfaces."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, dots, padded, spread
from zacreg.pointset import PointSet
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.mesh import FaceSamples
from zacreg.spatial.normals import normals_near
from zacreg.spatial.sides import facing_of
from zacreg.spatial.surface import Surface
from zacreg.spatial.voxels import Voxels, voxel_for

PLACE, NORMAL, SPREAD, THICKNESS, BREADTH = slice(3), slice(3, 6), 6, 7, 8
"""The columns of a tangent. The last three are its greatest, least and middle variance."""

MOST_POINTS = 60_000  # Past this, points are averaged in cells.
LINE = 0.1  # A ratio of variances.
_NORMAL_NEIGHBOURS = {2: 6, 3: 10}  # By dimension.


class Patch:
    """The ``near`` part of a set, in random order, after the rows that come ``first``.

    Up to ``merged`` of its points are averaged in cells, if it has many. It keeps up to ``most``.
    """

    def __init__(
        self,
        scan: PointSet,
        coarse: Surface,
        near: Mask,
        first: Ints,
        seed: int,
        merged: int,
        most: int | None,
    ) -> None:
        self._scan, self._coarse = scan, coarse
        rng = np.random.default_rng(seed)
        self.triangles = scan.triangles if isinstance(scan, FaceSamples) else None
        near[first] = False
        rows = np.flatnonzero(near)
        rows = rows[spread(len(rows), merged)] if merged else rows
        points = scan.points.take(rows, axis=0)
        if merged and len(rows) > MOST_POINTS and scan.dim == 3:
            wanted = min(max(MOST_POINTS, len(rows) // 7), len(rows) // 3, 5 * MOST_POINTS)
            cells = Voxels(points, voxel_for(points, wanted // 8, seed) / np.sqrt(8))
            # Cells that hold only the far tail of the noise are left out.
            usual = cells.counts @ cells.counts / len(rows)
            hit = np.flatnonzero(cells.counts >= usual / 4)
            rows, points = rows[cells.first[hit]], cells.centroids[hit]
        order = rng.permutation(len(rows))[:most]
        self.rows = np.concatenate([first, rows.take(order)])
        self.tree = KDTree(np.concatenate([scan.points[first], points.take(order, axis=0)]))
        self.points = self.tree.points[:, : scan.dim]
        self._tangents = np.empty((len(self.rows), BREADTH + 1))
        self._known = np.zeros(len(self.rows), bool)
        self._ranks = np.empty(len(self.rows), np.int32)
        self._ranks[self.tree.nodes[0]] = np.arange(len(self.rows))

    @property
    def is_solid(self) -> bool:
        """Whether it is a closed mesh, which has no edge past which nothing is known."""
        return self.triangles is not None and self.triangles.volume != 0

    def tangents(self, chosen: Ints) -> Floats:
        """(k, 9) at some of its own points."""
        if len(fresh := chosen[~self._known[chosen]]):
            fresh = self.tree.nodes[0][np.sort(self._ranks[fresh])]  # Neighbours share a cache.
            points = self.points.take(fresh, axis=0)
            normals, spreads = normals_near(self.tree, points, _NORMAL_NEIGHBOURS[points.shape[1]])
            # Neighbours along one scan line span no plane. The coarser cells reach the next line.
            if len(lines := np.flatnonzero(spreads[:, 1] < LINE * spreads[:, 2])):
                cells = self._coarse.tree.nearest(points[lines], 1, self._coarse.voxel)[0][:, 0]
                normals[lines[cells >= 0]] = self._coarse.normals[cells[cells >= 0]]
                spreads[lines, 0] = np.where(
                    cells >= 0, spreads[lines, 1] + self._coarse.thickness[cells], spreads[lines, 2]
                )
            self._tangents[fresh] = np.hstack([padded(points), normals, spreads[:, [2, 0, 1]]])
            self._known[fresh] = True
        return self._tangents.take(chosen, axis=0)

    def outward(self, points: Floats) -> Floats | None:
        """Vectors out of the surface by (m, d) points, if the mesh or the scan has sides."""
        if self.triangles is not None:
            normals = self.triangles.normals(self.triangles.closest(points)[0])
            return -normals if self.triangles.volume < 0 else normals
        facing = self._scan.derived(facing_of, None, False)
        return facing and facing(self.rows[self.tree.nearest(points, 1)[0][:, 0]])

    def closest(self, points: Floats, within: float) -> tuple[Ints, Floats]:
        """Which of the (m, d) points have the surface within reach, and its (k, 9) tangents there.

        A mesh's have no spread, and past a solid's edge their normal points at the point.
        """
        if self.triangles is None:
            near = self.tree.nearest(points, 1, within)[0][:, 0]
            return np.flatnonzero(near >= 0), self.tangents(near[near >= 0])
        faces, feet = self.triangles.closest(points, within)
        rows = np.flatnonzero(faces >= 0)
        normals, offsets = self.triangles.normals(faces[rows]), points[rows] - feet[rows]
        if self.is_solid:
            lengths, across = np.sqrt(dots(offsets, offsets)), dots(offsets, normals)
            past = np.abs(across) < 0.99 * lengths - 1e-12
            normals[past] = offsets[past] / lengths[past, None]
        return rows, np.column_stack([feet[rows], normals, np.zeros((len(rows), 3))])
