"""The record of an alternation, which ``trace=True`` keeps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.pointset import PointSet
from zacreg.spatial.kdtree import KDTree
from zacreg.transforms import RigidTransform, Transform
from zacreg.transforms.warp import between

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """One round of the alternation: a correspondence, and the fit to it."""

    start: Transform
    """Where ``src`` lay while the correspondence was found."""
    correspondence: csr_array
    """The soft P: a row for each row of ``src``, and a column for each row of ``dst``."""
    transform: Transform
    """What was fitted to it."""
    matched_by: str
    """What priced the pairs: "distances", "shape contexts", "features" or "matcher"."""

    def __repr__(self) -> str:
        mass = self.correspondence.sum()
        return f"Step(by {self.matched_by}, mass={mass:.4g}, {self.transform!r})"


@dataclass(frozen=True, eq=False)
class Trace:
    """Steps in the caller's units, whose rows and columns are still those of ``src`` and ``dst``.

    Those are the points that the method worked on: a sample of a set, or of the shape it bounds.
    """

    src: Floats
    dst: Floats
    steps: tuple[Step, ...]

    def ending_at(self, transform: Transform) -> Trace:
        """With another fit to the last correspondence."""
        return replace(self, steps=(*self.steps[:-1], replace(self.steps[-1], transform=transform)))

    def after(self, flip: RigidTransform) -> Trace:
        """A trace of ``src``'s mirror image under ``flip``, as one of ``src`` itself."""
        stay = RigidTransform(np.eye(flip.dim), np.zeros(flip.dim))
        steps = (
            replace(
                x, start=between(flip, x.start, stay), transform=between(flip, x.transform, stay)
            )
            for x in self.steps
        )
        return Trace(flip(self.src), self.dst, tuple(steps))

    def in_rows_of(
        self, sets: tuple[PointSet, PointSet], shape: tuple[int, int]
    ) -> tuple[Step, ...]:
        """Each point stands for the nearest row of its set. Rows beyond ``shape`` are dropped."""
        src_rows, dst_rows = (
            whole.rows[KDTree(whole.points).nearest(whole.frame.inverse()(points), 1)[0][:, 0]]
            for whole, points in zip(sets, (self.src, self.dst), strict=True)
        )

        def renumbered(step: Step) -> Step:
            entries = step.correspondence.tocoo()
            pairs = np.column_stack([src_rows[entries.row], dst_rows[entries.col]])
            kept = (pairs < shape).all(axis=1)
            return replace(step, correspondence=sparse(pairs[kept], entries.data[kept], shape))

        return tuple(map(renumbered, self.steps))


def sparse(pairs: Ints, weights: Floats, shape: tuple[int, int]) -> csr_array:
    """The matrix with (l,) ``weights`` at (l, 2) ``pairs``. A repeated pair keeps its largest."""
    from scipy.sparse import csr_array

    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 0)]
    order = order[np.unique(np.ravel_multi_index(tuple(pairs[order].T), shape), True)[1]]
    return csr_array((weights[order], tuple(pairs[order].T)), shape)
