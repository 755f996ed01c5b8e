"""What a transform leaves over on both sides, and how far it strains the source to do so."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zacreg.core.arrays import Floats, Ints, dots, median, padded
from zacreg.pointset import PointSet
from zacreg.problem.bodies import WHOLE
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.nodes import Nodes, nodes_of
from zacreg.spatial.sample import drawn
from zacreg.verify import weights

_WIDTH = 0.07  # In radii of the smaller set: a node so far off is half explained.
_ORIENTATION = 0.6  # The weight of a squared difference of orientation tensors.
_FREE = 0.7  # In spacings: so far along a shape, a node still lies between two others.
_ASIDE = 0.25  # In radii: a push that leaves a set on itself only by chance.
_NODES = 1000
_BROAD = 60  # Nodes, whose edges are long enough to feel bending.


@dataclass(frozen=True)
class Side:
    """How one set's nodes lie on the other."""

    gaps: Floats
    """(n,), from 0 on the other shape to 1 far from it."""
    mean: float
    """Over the nodes, strays counting little."""
    inside: float
    """The same, with nothing for those that lie past the rim of a surface."""
    past: float
    """The share of those."""


@dataclass(frozen=True)
class Misfit:
    src: Side
    dst: Side
    scale: float
    """The median change in length."""
    share: float
    """The extent of the moved ``src`` over that of ``dst``: lengths, areas or volumes."""
    stretch: float
    bend: float
    """The mean |log| change in length beyond ``scale``, of short edges and of long ones."""
    is_surface: bool

    @property
    def by_extent(self) -> tuple[Side, Side]:
        """The smaller set's side first."""
        return (self.src, self.dst) if self.share < 1 else (self.dst, self.src)

    @property
    def part(self) -> float:
        """The smaller extent over the larger; 1 if two samplings of one shape could differ so."""
        return min(self.share / WHOLE, 1 / self.share / WHOLE, 1)

    @property
    def misses(self) -> float:
        """The share of nodes that are less than half explained. A whole is not held to its part."""
        sides = self.by_extent[: 1 + (self.part == 1)]
        return float(np.mean([np.mean(side.gaps > 0.5) for side in sides]))

    @property
    def strain(self) -> float:
        """Bending alone lays any curve on any other. A surface must stretch to become another."""
        return weights.STRETCH * self.stretch if self.is_surface else weights.BEND * self.bend


def mismatch(src: Floats, moved: Floats, dst: Floats) -> float:
    """The mean gap both ways, plus the strain, of (m, d) points at ``moved`` on (n, d) others."""
    sets = PointSet(src, "src"), PointSet(dst, "dst")
    own, other = (nodes_of(drawn(x, len(x), 0, ()), _NODES, cluttered=True) for x in sets)
    left = misfit(own, sets[1].frame.inverse()(moved[sets[0].rows[own.rows]]), other)
    return float(left.src.mean + left.dst.mean) / 2 + left.strain


def misfit(src: Nodes, moved: Floats, dst: Nodes) -> Misfit:
    """Of the nodes of ``src`` at (m, d) ``moved``. ``dst`` has a radius of about 1."""
    short, long = (
        _log_stretches(nodes, moved[: len(nodes)], count)
        for nodes, count in ((src, src.edges.shape[1]), (src.first(_BROAD), 6))
    )
    typical = float(median(short.ravel()))
    stretch, bend = (
        float(np.average(np.abs(x - typical).mean(axis=1), weights=src.weights[: len(x)]))
        for x in (short, long)
    )
    scale, is_surface = float(np.exp(typical)), moved.shape[1] == 3 and dst.rank == 2
    width = max(_WIDTH * min(1, scale), 2 * dst.scatter)
    own = _Placed(src, KDTree(moved), src.tensors_at(moved), scale * src.spacing)
    other = _Placed(dst, dst.tree, dst.tensors, dst.spacing)

    def side(first: _Placed, second: _Placed) -> Side:
        found = second.tree.nearest(first.tree.points, 1)
        near, squares = found[0][:, 0], found[1][:, 0]
        gaps = second.gaps(first.tree.points, first.tensors, near, width)
        past = is_surface & second.nodes.at_rim[near] & (squares > second.spacing**2)
        return Side(
            gaps, *np.average([gaps, gaps * ~past, past], axis=1, weights=first.nodes.weights)
        )

    share = src.weights.sum() / dst.weights.sum() * (scale * src.spacing / dst.spacing) ** dst.rank
    return Misfit(
        side(own, other), side(other, own), scale, float(share) + 1e-12, stretch, bend, is_surface
    )


def own_gaps(nodes: Nodes, rng: np.random.Generator) -> tuple[float, float]:
    """A set's mean gap on its own other nodes, which is noise; and on itself, pushed aside."""
    points, width = nodes.tree.points, max(_WIDTH, 2 * nodes.scatter)
    ways = padded(rng.normal(size=nodes.points.shape))
    aside = points + _ASIDE * ways / np.linalg.norm(ways, axis=1, keepdims=True)
    placed, near = (
        _Placed(nodes, nodes.tree, nodes.tensors, nodes.spacing),
        nodes.tree.nearest(aside, 1)[0],
    )
    noise = replace(placed, spacing=np.inf).gaps(
        points, nodes.tensors, nodes.neighbours[:, 0], width
    )
    chance = placed.gaps(aside, nodes.tensors, near[:, 0], width)
    return tuple(np.average([noise, chance], axis=1, weights=nodes.weights))


@dataclass(frozen=True)
class _Placed:
    """Nodes in the target's frame."""

    nodes: Nodes
    tree: KDTree
    tensors: Floats
    spacing: float

    def gaps(self, points: Floats, own: Floats, near: Ints, width: float) -> Floats:
        """c / (1 + c) for (n, 3) points with (n, d, d) orientation tensors, where c is the squared
        distance to this shape at ``near``, in widths, plus that between the tensors."""
        offsets, theirs = (self.tree.points[near] - points)[:, : own.shape[1]], self.tensors[near]
        squares, along = dots(offsets, offsets), np.einsum("ni,nij,nj->n", offsets, theirs, offsets)
        across = np.maximum(squares - along / (np.square(theirs).sum(axis=(1, 2)) + 1e-100), 0)
        beyond = np.maximum(np.sqrt(squares) - _FREE * self.spacing, 0)
        unlike = np.square(own - theirs).sum(axis=(1, 2))
        cost = (across + beyond**2) / width**2 + _ORIENTATION * unlike
        return cost / (1 + cost)


def _log_stretches(nodes: Nodes, moved: Floats, count: int) -> Floats:
    squares = np.square(moved[nodes.neighbours[:, :count]] - moved[:, None]).sum(axis=2)
    return np.log((squares + 1e-24) / (nodes.squares[:, :count] + 1e-24)) / 2
