"""Local detail: narrow kernels, only where neighbouring points miss the surface the same way."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.models.layers import Layer, Layers
from zacreg.refine.refiner import refine
from zacreg.spatial.kdtree import KDTree
from zacreg.spatial.sample import Sample
from zacreg.transforms import Transform

_LAYERS = Layer(width=0.3, spread=0.03), Layer(width=0.12, spread=0.015)
_SIGNIFICANT = 5.0  # Times the typical miss that a neighbourhood's median miss must be.
_VISIBLE = 0.15  # In neighbourhood radii: a smaller miss is within the curve of the surface.
_FEWEST = 12  # Points that must miss, or it is chance.
_MARGIN = 0.06  # In radii: points this close to a miss are fitted too.
_STILL = 0.2  # Those this far from any miss are held where they are.
_HELD_NOISE = 0.3  # In neighbourhood radii.
_MOST_FITTED, _MOST_HELD = 4000, 600
_ALONG = 0.002  # The weight of a gap along the surface, where nearest neighbours say little.
_NOISES = np.geomspace(1.0, 0.2, 10)  # In neighbourhood radii, step by step.


def needs_detail(transform: Transform, thinned: Sample, dst: Sample) -> bool:
    """A quick look, on a thinned source, for misses that are more than noise."""
    moved = transform(thinned.points)
    return len(_missing(moved, thinned, dst, neighbours=4)[0]) >= _FEWEST // 4


def _missing(moved: Floats, src: Sample, dst: Sample, neighbours: int) -> tuple[Floats, float]:
    """The points whose neighbourhoods lie off the surface, and the typical miss of all."""
    near = dst.tree.nearest(moved, 1)[0][:, 0]
    normals = dst.normals_at(near)
    misses = np.einsum("ij,ij->i", dst.points[near] - moved, normals)
    offsets = (misses[:, None] * normals)[src.neighbours[:, :neighbours]]
    shared = np.abs(np.median(np.einsum("ikj,ij->ik", offsets, normals), axis=1))
    typical = float(np.median(np.abs(misses)))
    rows = np.flatnonzero(shared > max(_SIGNIFICANT * typical, _VISIBLE * dst.typical_reach))
    # Past the target's edge, the way there and back ends elsewhere.
    back = KDTree(moved).nearest(dst.points[near[rows]], 1)[0][:, 0]
    detours = np.square(src.points[back] - src.points[rows]).sum(axis=1)
    mutual = detours < dst.around(near[rows])[1][:, -1]
    return src.points[rows[mutual]], typical


def detailed(transform: Transform, src: Sample, dst: Sample) -> Transform:
    """``transform`` with detail added, or itself if its misses are no more than noise."""
    moved = transform(src.points)
    missing, typical = _missing(moved, src, dst, neighbours=12)
    if len(missing) < _FEWEST:
        return transform
    back = KDTree(moved).nearest(dst.points, 1)[0][:, 0]
    apart = np.sqrt(KDTree(missing).nearest(src.points, 1, _STILL)[1][:, 0])
    rows, still = np.flatnonzero(apart < _MARGIN), src.points[apart >= _STILL][:_MOST_HELD]
    cols = np.flatnonzero(np.isin(back, rows))
    kept = min(1, _MOST_FITTED / len(rows))  # Samples are in random order.
    rows, cols = rows[: int(kept * len(rows))], cols[: int(kept * len(cols))]
    layers = Layers(src.points[rows], _LAYERS)
    held = layers.features(still) / (_HELD_NOISE * dst.typical_reach)
    prior = np.eye(held.shape[1]) + held.T @ held
    residual = _DetailResidual(moved[rows], layers.features(src.points[rows]), prior, dst, cols)
    start = np.zeros((residual.features.shape[1], moved.shape[1]))
    noise = np.maximum(_NOISES * dst.typical_reach, 3 * typical)
    return layers.added_to(transform, refine(residual, start, noise))


class _DetailResidual:
    """Point-to-plane pairs both ways, between the points at ``start`` and some of the target's."""

    def __init__(
        self, start: Floats, features: Floats, prior: Floats, dst: Sample, cols: Ints
    ) -> None:
        self.start, self.features, self.prior = start, features.astype(np.float32), prior
        self.dst, self.cols = dst, cols

    def step(self, coefficients: Floats, noise: float, /) -> tuple[Floats, bool]:
        features, dst, (count, dim) = self.features, self.dst, self.start.shape
        moved = self.start + features @ coefficients.astype(np.float32)
        forth = dst.tree.nearest(moved, 1)[0][:, 0]
        back = KDTree(moved).nearest(dst.points[self.cols], 1)[0][:, 0]
        rows, cols = np.r_[:count, back], np.r_[forth, self.cols]
        normals, gaps = dst.normals[cols], dst.points[cols] - moved[rows]
        weights = 1 / (noise**2 + np.einsum("ij,ij->i", gaps, normals) ** 2 / 4)
        weights /= 1 + np.square(np.square(gaps).sum(axis=1) / (3 * dst.typical_reach) ** 2)
        metrics = weights[:, None, None] * (
            normals[:, :, None] * normals[:, None] + _ALONG * np.eye(dim)
        )
        pulls = np.einsum("ijk,ik->ji", metrics, dst.points[cols] - self.start[rows])
        size = features.shape[1]
        system = np.kron(np.eye(dim), self.prior).reshape(dim, size, dim, size)
        for j, k in zip(*np.tril_indices(dim), strict=True):
            summed = np.bincount(rows, metrics[:, j, k], count).astype(np.float32)
            system[j, :, k] += features.T @ (summed[:, None] * features)
            system[k, :, j] = system[j, :, k]
        forces = np.array([np.bincount(rows, pull, count) for pull in pulls], np.float32) @ features
        return np.linalg.solve(system.reshape(dim * size, -1), forces.ravel()).reshape(
            dim, -1
        ).T, False
