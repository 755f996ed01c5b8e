"""The proposer for dense patterns in the plane, such as cells or edges in a tissue section."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.problem.shapes import WarpPyramid
from zacreg.propose.proposer import Attempt, WarpStarts
from zacreg.spatial.density import Grid
from zacreg.transforms import RigidTransform

_SIDE = 128  # Cells.
_BROAD = 8.0  # Cells. Before any warp, only the coarser features meet.
_DEGREES = np.arange(0, 360, 4)  # A step moves the rim by about the pattern's grain.


def correlation(shapes: WarpPyramid) -> Iterator[Attempt[WarpStarts]]:
    """Propose the pose at which two densities correlate best: without outlines, then with."""
    problem = shapes.problem

    def run(outlined: bool) -> list[WarpStarts]:
        src, dst = shapes.dense
        scale = problem.model.unit_scale if problem.in_like_units else 1.0
        rotation, shift = _best_pose(scale * src.points, dst.points, outlined)
        return [WarpStarts([RigidTransform(rotation, shift, scale)], "pattern")]

    if problem.dim == 2 and shapes.filled:
        promise = shapes.filled * min(1, problem.sizes[0] / 4000)
        yield Attempt(partial(run, False), cost=400, promise=promise)
        yield Attempt(partial(run, True), cost=400, promise=promise / 2)


def _best_pose(src: Floats, dst: Floats, outlined: bool) -> tuple[Floats, Floats]:
    """Return the rotation and translation of the peak of the FFT cross-correlation."""
    from scipy import fft, ndimage

    extent = 1.2 * max(np.quantile(np.abs(points), 0.999) for points in (src, dst))
    grid = Grid(np.full(2, -extent), np.full(2, extent), _SIDE**2, 0, _BROAD)
    src_image, dst_image = (grid.pattern(points, outlined=outlined) for points in (src, dst))
    padded = (3 * _SIDE // 2,) * 2
    spectrum = fft.rfft2(dst_image, padded)

    def peak(degrees: int) -> tuple[float, int, int]:
        rotated = fft.rfft2(ndimage.rotate(src_image, degrees, reshape=False, order=1), padded)
        correlations = fft.fftshift(fft.irfft2(spectrum * rotated.conj()))
        return correlations.max(), degrees, int(correlations.argmax())

    _, degrees, cell = max(map(peak, _DEGREES.tolist()))
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    shift = np.array(np.unravel_index(cell, padded)) - padded[0] // 2
    return np.array([[cos, -sin], [sin, cos]]), grid.cell * shift
