"""Affine and rigid transforms, and their closed-form fits."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from zacreg.core.arrays import Floats, as_numbers, frozen
from zacreg.errors import InputError
from zacreg.transforms.base import Transform
from zacreg.transforms.itk import itk_text
from zacreg.transforms.trajectory import TUM_SUFFIX, kitti_line, tum_line

# Matrices printed with four decimals still count as rotations.
_ROTATION_TOLERANCE = 1e-3
_MANY_ROWS = 500  # Past this, adding column by column beats broadcasting.
_IN_THE_PLANE = np.zeros((2, 2)), np.eye(2), np.array([[0.0, -1.0], [1.0, 0.0]])


class AffineTransform(Transform):
    """x -> Ax + t, from a homogeneous matrix for column vectors.

    >>> shear = AffineTransform([[1, 2, 0], [0, 1, 5], [0, 0, 1]])
    >>> shear([1, 1])
    array([3., 6.])
    """

    _kind = "affine"

    def __init__(self, matrix: ArrayLike) -> None:
        array = as_numbers(matrix, "the matrix")
        if array.shape not in ((3, 3), (4, 4)):
            raise InputError(f"a homogeneous matrix is 3×3 (2-D) or 4×4 (3-D), not {array.shape}")
        if not all(map(math.isfinite, array.ravel().tolist())):
            raise InputError("the matrix holds NaN or inf")
        *zeros, one = array[-1].tolist()
        if max(map(abs, zeros)) + abs(one - 1) > 1e-9:
            raise InputError(
                "the last row of a homogeneous matrix must be 0, ..., 0, 1; "
                "if it holds the translation, transpose the matrix"
            )
        self._matrix: Floats = frozen(array)

    @property
    def matrix(self) -> Floats:
        """A copy of the homogeneous matrix, for column vectors as in Open3D and scikit-image."""
        return self._matrix.copy()

    @property
    def dim(self) -> int:
        return len(self._matrix) - 1

    @property
    def translation(self) -> Floats:
        return self._matrix[:-1, -1].copy()

    @property
    def reflects(self) -> bool:
        """Whether it makes a mirror image."""
        return bool(np.linalg.det(self._matrix[:-1, :-1]) < 0)

    def inverse(self) -> AffineTransform:
        if np.linalg.matrix_rank(self._matrix[:-1, :-1]) < self.dim:
            raise InputError("this transform flattens space, so it has no inverse")
        back = np.linalg.inv(self._matrix[:-1, :-1])
        return AffineTransform(homogeneous(back, -back @ self.translation))

    @overload
    def __matmul__(self, first: AffineTransform) -> AffineTransform: ...
    @overload
    def __matmul__(self, first: Transform) -> Transform: ...
    def __matmul__(self, first: Transform) -> Transform:
        if not isinstance(first, AffineTransform):
            return NotImplemented
        if first.dim != self.dim:
            raise InputError(f"cannot compose a {self.dim}-D transform with a {first.dim}-D one")
        if isinstance(self, RigidTransform) and isinstance(first, RigidTransform):
            rotation, shift = self._rotation @ first._rotation, self._matrix @ first._matrix[:, -1]
            kind = RigidTransform if type(self)._hand == type(first)._hand else MirroredTransform
            return kind(rotation, shift[:-1], self.scale * first.scale)
        return AffineTransform(self._matrix @ first._matrix)

    def __repr__(self) -> str:
        return f"AffineTransform({self._matrix.round(6).tolist()})"

    def _as_matrix(self, path: object) -> str:
        return "".join(" ".join(map(repr, row)) + "\n" for row in self._matrix.tolist())

    def _as_pose(self, path: str | os.PathLike[str]) -> str:
        line = tum_line if Path(path).suffix.lower() == TUM_SUFFIX else kitti_line
        return line(self._matrix)

    def _as_itk(self, path: object) -> str:
        return itk_text(self.inverse().matrix)

    def _apply(self, points: Floats) -> Floats:
        moved = points @ self._matrix[:-1, :-1].T
        if len(moved) < _MANY_ROWS:
            return moved + self._matrix[:-1, -1]
        for axis, shift in enumerate(self._matrix[:-1, -1]):
            moved[:, axis] += shift
        return moved

    def _jacobian(self, points: Floats) -> Floats:
        return np.tile(self._matrix[:-1, :-1], (len(points), 1, 1))

    def _fields(self) -> dict[str, Any]:
        return {"matrix": self._matrix}


class RigidTransform(AffineTransform):
    """x -> sRx + t, with R a rotation and never a reflection.

    >>> quarter_turn = RigidTransform([[0, -1], [1, 0]], [10, 0])
    >>> quarter_turn([1, 0])
    array([10.,  1.])
    """

    _kind = "rigid"
    _hand = 1
    """The determinant of ``rotation``."""

    def __init__(self, rotation: ArrayLike, translation: ArrayLike, scale: float = 1.0) -> None:
        turn, shift = as_numbers(rotation, "rotation"), as_numbers(translation, "translation")
        if shift.shape not in ((2,), (3,)) or turn.shape != 2 * shift.shape:
            raise InputError(
                "rotation and translation must have shapes (d, d) and (d,), with d 2 or 3, "
                f"not {turn.shape} and {shift.shape}"
            )
        if not 0 < scale < np.inf:
            raise InputError(f"scale must be a positive number, not {scale}")
        super().__init__(homogeneous(scale * turn, shift))
        skew, volume = _skew_and_determinant(turn)
        if skew > _ROTATION_TOLERANCE or self._hand * volume < 0:
            raise InputError("the matrix shears or mirrors, so it is no rotation: use an affine")
        self._rotation: Floats = frozen(turn)
        self._scale = float(scale)

    @classmethod
    def from_matrix(cls, matrix: ArrayLike) -> RigidTransform:
        """The rigid transform that a homogeneous matrix holds, freed of rounding."""
        affine = AffineTransform(matrix)
        linear = affine.matrix[:-1, :-1]
        scale = float(np.linalg.norm(linear) / np.sqrt(affine.dim))
        rounded = cls(linear / (scale or 1), affine.translation, scale)
        scale = 1.0 if abs(scale - 1) < 1e-6 else scale
        signs = np.r_[np.ones(affine.dim - 1), cls._hand]
        return cls(nearest_rotation(rounded.rotation * signs) * signs, affine.translation, scale)

    @property
    def rotation(self) -> Floats:
        return self._rotation.copy()

    @property
    def scale(self) -> float:
        return self._scale

    def inverse(self) -> RigidTransform:
        back = self._rotation.T
        kind = MirroredTransform if self._hand < 0 else RigidTransform
        return kind(back, -back @ self.translation / self._scale, 1 / self._scale)

    def __repr__(self) -> str:
        cosine = (np.trace(self._rotation) + 2 - self.dim) / 2
        angle = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
        if self.dim == 2:
            angle = np.copysign(angle, self._rotation[1, 0])
        shift = ", ".join(f"{x:.6g}" for x in self.translation)
        return f"RigidTransform(turn={angle:.2f}°, scale={self._scale:.6g}, translation=[{shift}])"

    def _fields(self) -> dict[str, Any]:
        return {"rotation": self._rotation, "translation": self.translation, "scale": self._scale}


class MirroredTransform(RigidTransform):
    """x -> sRx + t, where R keeps lengths and reflects: its determinant is −1."""

    _kind = "mirrored"
    _hand = -1

    def __repr__(self) -> str:
        return f"MirroredTransform(scale={self._scale:.6g}, {self._matrix.round(6).tolist()})"


def _skew_and_determinant(turn: Floats) -> tuple[float, float]:
    """How far the rows are from orthonormal. In plain floats, since a search makes many poses."""
    rows = turn.tolist()
    (a, b, c), (d, e, f), (g, h, i) = (
        rows if len(rows) == 3 else ([*rows[0], 0], [*rows[1], 0], [0, 0, 1])
    )
    lengths = a * a + b * b + c * c - 1, d * d + e * e + f * f - 1, g * g + h * h + i * i - 1
    angles = a * d + b * e + c * f, a * g + b * h + c * i, d * g + e * h + f * i
    volume = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    return max(map(abs, lengths + angles)), volume


def rigid_of(matrix: ArrayLike) -> RigidTransform:
    """``from_matrix`` of the class that suits the matrix's hand."""
    kind = MirroredTransform if AffineTransform(matrix).reflects else RigidTransform
    return kind.from_matrix(matrix)


def homogeneous(linear: Floats, translation: Floats) -> Floats:
    matrix = np.zeros((len(linear) + 1, len(linear) + 1))
    matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, -1] = linear, translation, 1
    return matrix


def nearest_rotation(matrix: Floats, up: Floats | None = None) -> Floats:
    """The rotation R, about the unit axis ``up`` if given, that maximises trace(RᵀM).

    ``matrix`` may be a stack.
    """
    if matrix.shape[-1] == 2:
        along, across, around = _IN_THE_PLANE
    elif up is not None:
        along, around = np.outer(up, up), np.cross(np.eye(3), up)
        across = np.eye(3) - along
    else:
        left, _, right = np.linalg.svd(matrix)
        left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
        return left @ right
    sine, cosine = ((part * matrix).sum(axis=(-2, -1), keepdims=True) for part in (around, across))
    angle = np.arctan2(sine, cosine)
    return along + np.cos(angle) * across + np.sin(angle) * around


def _moments(src: Floats, dst: Floats, weights: Floats | None) -> tuple[Floats, ...]:
    """The weighted means, the covariance of ``src``, and that of ``dst`` with ``src``."""
    share = np.full(len(src), 1 / len(src)) if weights is None else weights / weights.sum()
    src_mean, dst_mean = share @ src, share @ dst
    centred = src - src_mean
    weighted = share[:, None] * centred
    return src_mean, dst_mean, centred.T @ weighted, (dst - dst_mean).T @ weighted


def procrustes(
    src: Floats,
    dst: Floats,
    weights: Floats | None = None,
    scale: float | None = None,
    up: Floats | None = None,
) -> tuple[Floats, Floats, float]:
    """R, t and s of the least-squares sR + t between paired rows. ``scale=None`` fits s."""
    src_mean, dst_mean, spread, cross = _moments(src, dst, weights)
    rotation = nearest_rotation(cross, up)
    if scale is None:
        agreement = float((rotation * cross).sum())
        scale = agreement / float(np.trace(spread)) if agreement > 0 else 1.0
    return rotation, dst_mean - scale * rotation @ src_mean, scale


def fit_rigid(
    src: Floats,
    dst: Floats,
    weights: Floats | None = None,
    scale: float | None = None,
    up: Floats | None = None,
) -> RigidTransform:
    return RigidTransform(*procrustes(src, dst, weights, scale, up))


def fit_affine(src: Floats, dst: Floats, weights: Floats | None = None) -> AffineTransform:
    """The least-squares Ax + t. Directions that ``src`` does not span follow the rigid fit."""
    src_mean, dst_mean, spread, cross = _moments(src, dst, weights)
    rigid = fit_rigid(src, dst, weights).matrix[:-1, :-1]
    linear = rigid + (cross - rigid @ spread) @ np.linalg.pinv(spread, 1e-10, hermitian=True)
    return AffineTransform(homogeneous(linear, dst_mean - linear @ src_mean))
