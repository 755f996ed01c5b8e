"""What ``atlas`` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from zacreg.core.arrays import Floats, Ints
from zacreg.result import Registration
from zacreg.transforms import Warp

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Atlas:
    """A shape model of n specimens, on the template's m points, with k modes."""

    mean: Floats
    """(m, d), in the template's pose."""
    shapes: Floats
    """(n, m, d): the same points on each specimen, in its own frame. NaN if it was left out."""
    modes: Floats
    """(k, m, d) orthonormal displacements of ``mean``, the largest first."""
    variances: Floats
    """(k,) of the scores."""
    scores: Floats
    """(n, k). But for its pose, specimen i is ``mean + np.tensordot(scores[i], modes, 1)``."""
    registrations: list[Registration[Warp]]
    """Of ``mean`` onto each specimen."""
    faces: Ints | None
    """The template's (f, 3) triangles, if it has any."""
    template: int | None
    """The specimen that gave the points, unless another shape did."""
    left_out: list[int]
    """The specimens that do not fit, and have no part in the model."""
    reasons: list[str]
    """For each specimen, a sentence on why it was used or not."""

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the mean, the first three modes, and the specimens' scores.

        ``path`` is as for a ``Registration``.
        """
        from zacreg.viz.atlas import plot_atlas

        return plot_atlas(self, path)

    def __repr__(self) -> str:
        count = len(self.shapes)
        return (
            f"Atlas({count - len(self.left_out)} of {count} specimens, {len(self.mean):,} points, "
            f"{len(self.modes)} modes)"
        )
