"""A surface, or a 2-D outline, as a graph whose paths stay on it."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask, dots, padded
from zacreg.core.memo import lazy
from zacreg.spatial.geodesics import PathGraph
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.nodes import LOPSIDED
from zacreg.spatial.normals import normals_among, normals_near
from zacreg.spatial.outward import single_view, turned_outward, votes_for_outward
from zacreg.spatial.voxels import Voxels

MOST_POINTS = 13_000  # More are merged in cells: they would add time, and no joints.
_ORDERED = 3000
_NEIGHBOURS = {2: 6, 3: 10}  # Fewer leave a random sample in pieces.
_RIM_NEIGHBOURS = 20
_CREASE = 0.7  # Normals that lean together by more, about 40°, are on two parts that touch.
_STEEP = 1.0  # Twice the sine of the angle, 30°, at which an edge has left the surface.
_STRAY = 8.0  # In typical neighbourhood radii: a point with a wider one is on no surface.


class Skin:
    """Points with outward normals and a connected graph. Arrays have three columns in 2-D too.

    A mesh keeps its own edges, so parts that touch stay apart. Among bare points, edges that
    leave the tangent plane or join sheets that face each other are dropped.
    """

    def __init__(self, points: Floats, faces: Ints | None) -> None:
        self.dim = points.shape[1]
        self.eye: Floats | None = None
        """The direction to the sensor, if the points are one view."""
        if faces is None:
            edges = self._from_points(padded(points))
        else:
            edges = self._from_mesh(points, faces)
        self.tree = KDTree(self.points)
        edges, lengths = _connected(self.points, edges)
        self.graph = PathGraph(len(self.points), edges, lengths)
        middle = int(np.argmin(np.square(self.points).sum(axis=1)))
        tip = int(np.argmax(self.graph.cells(np.array([middle]))[1]))
        self.order, self.radii = self.graph.farthest_first(tip, _ORDERED)
        """The first c of ``order`` are an even sample, within ``radii[c - 1]`` of every point."""

    def __len__(self) -> int:
        return len(self.points)

    def sample(self, radius: float) -> Ints:
        """The fewest evenly spread points that leave none farther than ``radius``."""
        return self.order[: 1 + np.count_nonzero(self.radii > radius)]

    def radius(self, count: int) -> float:
        """How far from the nearest of ``count`` evenly spread points any can be."""
        return float(self.radii[min(count, len(self.radii) - 1) - 1])

    @lazy
    def at_rim(self) -> Mask:
        """Where the surface ends, so that the neighbours all lie to one side."""
        near, squares = self.tree.neighbours(_RIM_NEIGHBOURS)
        offsets = self.points[near].mean(axis=1) - self.points
        along = dots(offsets, offsets) - dots(offsets, self.normals) ** 2
        return along > LOPSIDED**2 * squares[:, -1]

    def exposed(self, points: Floats, width: float) -> Floats:
        """From 0 to 1: how surely the one view saw through each of (n, 3) points."""
        eye = self.eye
        assert eye is not None
        near, squares = self._image.nearest(points - np.outer(points @ eye, eye), 1)
        ahead = np.maximum((points - self.points[near[:, 0]]) @ eye, 0)
        return 1 - np.exp(-(squares[:, 0] + ahead**2) / width**2)

    @lazy
    def _image(self) -> KDTree:
        assert self.eye is not None
        return KDTree(self.points - np.outer(self.points @ self.eye, self.eye))

    def _from_points(self, points: Floats) -> Ints:
        if len(points) > MOST_POINTS:
            points = _cells(points).centroids
        count = _NEIGHBOURS[self.dim]
        reach = KDTree(points).neighbours(count)[1][:, -1]
        points = points[reach <= _STRAY**2 * np.median(reach)]
        near, squares = KDTree(points).neighbours(count)
        self.points, self.reach = points, float(np.sqrt(np.median(squares[:, -1])))
        normals = normals_among(points, np.c_[: len(points), near], self.dim)[0]
        edges = _undirected(np.repeat(np.arange(len(points)), near.shape[1]), near.ravel())
        votes = votes_for_outward(points, normals, 1.2 * self.reach, self.dim)
        self.normals = turned_outward(points, normals, edges, votes)
        self.eye = single_view(points, self.normals, self.reach) if self.dim == 3 else None
        if self.eye is not None:
            self.normals = turned_outward(points, normals, edges, (normals @ self.eye) ** 3, 1.0)
        first, second = self.normals[edges.T]
        ways = points[edges[:, 1]] - points[edges[:, 0]]
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        hollow = np.einsum("ij,ij->i", first - second, ways)
        cosines = np.einsum("ij,ij->i", first, second)
        climb = np.abs(np.einsum("ij,ij->i", first + second, ways))
        over_a_rim = hollow < -1  # From one side of a thin part to its other.
        return edges[(hollow < _CREASE) & (climb < _STEEP) & ((cosines > 0) | over_a_rim)]

    def _from_mesh(self, points: Floats, faces: Ints) -> Ints:
        owners: Ints = np.arange(len(points))
        sides = np.concatenate([faces[:, :2], faces[:, 1:], faces[:, ::-2]])
        if len(points) > MOST_POINTS:  # Vertices merge only where edges join them within a cell.
            cells = _cells(points).cell_of
            owners = _components(len(points), sides[cells[sides[:, 0]] == cells[sides[:, 1]]])
        used = np.bincount(owners[faces.ravel()], minlength=owners.max() + 1) > 0
        owners = np.where(used, np.cumsum(used) - 1, used.sum())[owners]
        self.points = _sums(owners, points)[: used.sum()] / np.bincount(owners)[: used.sum(), None]
        corner = points[faces[:, 0]]
        areas = np.cross(points[faces[:, 1]] - corner, points[faces[:, 2]] - corner)
        normals = sum(_sums(owners[faces[:, at]], areas, len(self.points)) for at in range(3))
        sides = owners[sides]
        sides = sides[sides[:, 0] != sides[:, 1]]
        edges, tree = _undirected(*sides.T), KDTree(self.points)
        self.reach = float(np.sqrt(np.median(tree.neighbours(_NEIGHBOURS[3])[1][:, -1])))
        # Faces that are wound alike cross each inner edge once in either direction.
        forward = np.bincount(sides[:, 0], np.sign(sides[:, 1] - sides[:, 0]), len(self.points))
        backward = np.bincount(sides[:, 1], np.sign(sides[:, 0] - sides[:, 1]), len(self.points))
        wound = np.mean(forward == backward) > 0.8
        if not wound:
            normals = normals_near(tree, self.points, _NEIGHBOURS[3])[0]
        normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)
        votes = votes_for_outward(self.points, normals, 2 * self.reach, 3)
        if wound:
            self.normals = normals if votes.sum() >= 0 else -normals
        else:
            self.normals = turned_outward(self.points, normals, edges, votes)
        return edges


def _cells(points: Floats) -> Voxels:
    """About the finest cells of which there are no more than ``MOST_POINTS``."""
    cells = Voxels(points, 1 / MOST_POINTS**0.5)
    while len(cells) > MOST_POINTS:
        cells = Voxels(points, cells.size * 1.05 * (len(cells) / MOST_POINTS) ** 0.5)
    return cells


def _sums(owners: Ints, rows: Floats, count: int = 0) -> Floats:
    return np.column_stack([np.bincount(owners, column, count) for column in rows.T])


def _undirected(first: Ints, second: Ints) -> Ints:
    """Each edge once, as (e, 2)."""
    keys = np.unique(np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second))
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def _components(count: int, edges: Ints) -> Ints:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(edges), bool), edges.T), shape=(count, count))
    return connected_components(links, directed=False)[1]


def _connected(points: Floats, edges: Ints) -> tuple[Ints, Floats]:
    """The edges and their lengths, with each loose piece bridged to its nearest (Borůvka)."""
    while (pieces := _components(len(points), edges)).max():
        largest = np.bincount(pieces).argmax()
        gaps, partners = np.full(len(points), np.inf), np.zeros(len(points), np.int64)
        # Two pieces differ in some bit of their numbers, so these searches meet every pair.
        for bit in range(int(pieces.max()).bit_length()):
            for side in (0, 1):
                here = (pieces >> bit & 1) == side
                rows, others = np.flatnonzero(here & (pieces != largest)), np.flatnonzero(~here)
                near, squares = KDTree(points[others]).nearest(points[rows], 1)
                closer = squares[:, 0] < gaps[rows]
                gaps[rows[closer]] = squares[closer, 0]
                partners[rows[closer]] = others[near[closer, 0]]
        order = np.argsort(gaps, kind="stable")[: np.isfinite(gaps).sum()]
        rows = order[np.unique(pieces[order], return_index=True)[1]]
        edges = np.concatenate([edges, np.column_stack([rows, partners[rows]])])
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    return edges, lengths
