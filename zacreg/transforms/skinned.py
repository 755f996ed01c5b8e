"""The warp that follows limbs: every point moves with the nearest part of a surface."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zacreg.core.arrays import Floats, as_numbers, frozen
from zacreg.core.memo import lazy
from zacreg.errors import InputError
from zacreg.transforms.linear import AffineTransform, RigidTransform
from zacreg.transforms.warp import InverseWarp, Warp

_BLENDED = 6  # Anchors. Few, so that parts that nearly touch have no say in each other's motion.
_BLOCK = 1 << 14  # Points at once: this bounds memory for any number of them.
_TINY = 1e-12


class SkinnedWarp(Warp):
    """A blend of the maps x -> images[j] + slopes[j]·(x − anchors[j]) of the nearest anchors.

    The weights are those of the modified Shepard method (Franke and Nielson, 1980), so the warp is
    continuous and takes each anchor to its image. ``linear``, ``centres``, ``weights`` and
    ``widths`` describe a Gaussian-kernel warp close to it, for programs that read those.
    """

    _kind, _version = "skinned-warp", 2

    def __init__(
        self,
        matrix: ArrayLike,
        centres: ArrayLike,
        weights: ArrayLike,
        widths: ArrayLike,
        anchors: ArrayLike,
        images: ArrayLike,
        slopes: ArrayLike,
    ) -> None:
        self._anchors: Floats = frozen(as_numbers(anchors, "anchors"))
        self._images: Floats = frozen(as_numbers(images, "images"))
        self._slopes: Floats = frozen(as_numbers(slopes, "slopes"))
        super().__init__(matrix, centres, weights, widths)
        shape, dim = self._anchors.shape, self.dim
        alike = self._images.shape == shape and self._slopes.shape == (*shape, dim)
        if shape[1:] != (dim,) or shape[0] <= _BLENDED or not alike:
            raise InputError(
                f"anchors and images must have shape (a, {dim}), and slopes (a, {dim}, {dim}), "
                f"a > {_BLENDED}"
            )

    def inverse(self) -> InverseWarp:
        return InverseSkinnedWarp(*self._fields().values())

    def __repr__(self) -> str:
        return f"SkinnedWarp({self.dim}-D, {len(self._anchors)} anchors)"

    @lazy
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._anchors)

    def _landmarks(self) -> Floats:
        return self._anchors

    def _blends(self, points: Floats) -> Iterator[tuple[Any, ...]]:
        """For blocks of finite rows: the (b, k + 1) nearest anchors, the offsets from them and
        their lengths, and the (b, k) roots of the weights and places that the first k propose."""
        finite = np.flatnonzero(np.abs(points).max(axis=1, initial=0) < 1e150)
        for start in range(0, len(finite), _BLOCK):
            rows = finite[start : start + _BLOCK]
            lengths, near = self._tree.query(points[rows], _BLENDED + 1)
            lengths = np.maximum(lengths, _TINY * lengths[:, -1:]) + 1e-150
            offsets, near = points[rows, None] - self._anchors[near], near[:, :-1]
            roots = lengths[:, -1:] / lengths[:, :-1] - 1 + _TINY
            places = self._images[near] + np.einsum(
                "bkij,bkj->bki", self._slopes[near], offsets[:, :-1]
            )
            yield rows, near, offsets, lengths, roots, places

    def _apply(self, points: Floats) -> Floats:
        moved = np.full(points.shape, np.nan)
        for rows, _, _, _, roots, places in self._blends(points):
            weights = roots**2 / np.square(roots).sum(axis=1, keepdims=True)
            moved[rows] = places[:, 0] + np.einsum("bk,bki->bi", weights, places - places[:, :1])
        return moved

    def _jacobian(self, points: Floats) -> Floats:
        jacobian = np.full((*points.shape, self.dim), np.nan)
        for rows, near, offsets, lengths, roots, places in self._blends(points):
            total = np.square(roots).sum(axis=1, keepdims=True)
            weights, places = roots**2 / total, places - places[:, :1]
            places -= np.einsum("bk,bki->bi", weights, places)[:, None]
            growths = offsets / lengths[..., None] ** 2  # The gradients of the lengths' logarithms.
            gradients = (2 * roots * (roots + 1) / total)[..., None] * (
                growths[:, -1:] - growths[:, :-1]
            )
            jacobian[rows] = np.einsum("bk,bkij->bij", weights, self._slopes[near])
            jacobian[rows] += places.transpose(0, 2, 1) @ gradients
        return jacobian

    def _plus(self, bumps: Warp) -> Warp:
        """The bumps' centres become anchors, so that the sum is exact there."""
        apart = self._tree.query(bumps.centres)[0] > _TINY
        anchors = np.concatenate([self._anchors, bumps.centres[apart]])
        images = np.concatenate([self._images, self(bumps.centres[apart])]) + bumps(anchors)
        slopes = np.concatenate([self._slopes, self.jacobian(bumps.centres[apart])])
        smooth = super()._fields()
        return SkinnedWarp(**smooth, anchors=anchors, images=images, slopes=slopes)

    def _between(self, before: RigidTransform, after: AffineTransform) -> Warp:
        slopes = after.matrix[:-1, :-1] @ self._slopes @ before.matrix[:-1, :-1]
        smooth = super()._between(before, after)._fields()
        return SkinnedWarp(
            **smooth,
            anchors=before.inverse()(self._anchors),
            images=after(self._images),
            slopes=slopes,
        )

    def _fields(self) -> dict[str, Any]:
        own = {"anchors": self._anchors, "images": self._images, "slopes": self._slopes}
        return super()._fields() | own


class InverseSkinnedWarp(InverseWarp):
    """The inverse of the ``SkinnedWarp`` with the same arguments."""

    _kind, _version = "inverse-skinned-warp", 2

    def __init__(
        self,
        matrix: ArrayLike,
        centres: ArrayLike,
        weights: ArrayLike,
        widths: ArrayLike,
        anchors: ArrayLike,
        images: ArrayLike,
        slopes: ArrayLike,
    ) -> None:
        self._warp = SkinnedWarp(matrix, centres, weights, widths, anchors, images, slopes)
