"""What a transform leaves over on both sides, and how far it strains the source to do so."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats, median
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.nodes import Nodes
from zacreg.verify import weights

_WIDTH = 0.1  # In radii of the smaller set: a node so far off is half explained.
_ORIENTATION = 0.6  # The weight of a squared difference of orientation tensors.
_FREE = 0.7  # In spacings: so far along a shape, a node still lies between two others.
_BROAD = 60  # Nodes, whose edges are long enough to feel bending.
_STRETCH = 0.3  # The share of the short edges in the strain.


@dataclass(frozen=True)
class Misfit:
    gaps: tuple[Floats, Floats]
    """For each node of ``src`` and of ``dst``, from 0 on the other shape to 1 far from it."""
    scale: float
    """The median change in length."""
    strain: float
    """The mean |log| change in length beyond that: stretch of short edges, bend of long ones."""
    share: float
    """The extent of the moved ``src`` over that of ``dst``: lengths, areas or volumes."""

    @property
    def mismatch(self) -> float:
        return float(self.gaps[0].mean() + self.gaps[1].mean()) / 2 + weights.STRAIN * self.strain

    @property
    def part(self) -> float:
        """The smaller extent over the larger."""
        return min(self.share, 1 / self.share)

    @property
    def unexplained(self) -> float:
        """The mean gap of the smaller set or, if it is more, what the larger has beyond the room
        that the smaller could fill."""
        small, large = (float(gaps.mean()) for gaps in self.gaps[:: 1 if self.share < 1 else -1])
        return max(large - (1 - self.part), self.part * small) / self.part**0.4


def misfit(src: Nodes, moved: Floats, dst: Nodes) -> Misfit:
    """Of the nodes of ``src`` at (m, d) ``moved``. ``dst`` has a radius of about 1."""
    short = _log_stretches(src, moved, src.edges.shape[1])
    long = _log_stretches(src.first(_BROAD), moved[:_BROAD], 6)
    typical = float(median(short.ravel()))
    strain = (
        _STRETCH * np.abs(short - typical).mean() + (1 - _STRETCH) * np.abs(long - typical).mean()
    )
    scale, tensors = float(np.exp(typical)), src.tensors_at(moved)
    width, spacing = _WIDTH * min(1, scale), scale * src.spacing
    forth = gaps(moved, tensors, dst.tree, dst.tensors, dst.spacing, width)
    back = gaps(dst.points, dst.tensors, KDTree(moved), tensors, spacing, width)
    share = len(src) / len(dst) * (spacing / dst.spacing) ** dst.rank
    return Misfit((forth, back), scale, float(strain), share)


def gaps(
    points: Floats,
    own: Floats,
    other: KDTree,
    tensors: Floats,
    spacing: float,
    width: float = _WIDTH,
) -> Floats:
    """c / (1 + c) for (n, d) points with (n, d, d) orientation tensors, where c is the squared
    distance to the other's shape in widths, plus that between the tensors."""
    near, squares = (x[:, 0] for x in other.nearest(points, 1))
    offsets, theirs = other.points[near, : points.shape[1]] - points, tensors[near]
    along = np.einsum("ni,nij,nj->n", offsets, theirs, offsets)
    across = np.maximum(squares - along / (np.square(theirs).sum(axis=(1, 2)) + 1e-100), 0)
    beyond = np.maximum(np.sqrt(squares) - _FREE * spacing, 0)
    cost = (across + beyond**2) / width**2 + _ORIENTATION * np.square(own - theirs).sum(axis=(1, 2))
    return cost / (1 + cost)


def _log_stretches(nodes: Nodes, moved: Floats, count: int) -> Floats:
    squares = np.square(moved[nodes.neighbours[:, :count]] - moved[:, None]).sum(axis=2)
    return np.log((squares + 1e-24) / (nodes.squares[:, :count] + 1e-24)) / 2
