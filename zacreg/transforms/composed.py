"""One transform after another, where no single matrix or warp can stand for both."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.errors import InputError
from zacreg.transforms.base import Transform
from zacreg.transforms.linear import AffineTransform


class Nonlinear(Transform):
    """A transform that is no matrix. It composes with any other, on either side."""

    def __matmul__(self, first: Transform) -> Transform:
        return _composed(first, self) if isinstance(first, Transform) else NotImplemented

    def __rmatmul__(self, second: Transform) -> Transform:
        return _composed(self, second) if isinstance(second, Transform) else NotImplemented

    def _absorbing(self, first: Transform, second: Transform) -> Transform | None:
        """Of these two, one is ``self``: both as one transform of its kind, if that is exact."""
        return None


class ComposedTransform(Nonlinear):
    """x -> steps[-1](… steps[0](x)), as ``second @ first`` gives it. Nothing is approximated.

    >>> from zacreg import Warp
    >>> bump = Warp(np.eye(3), centres=[[0, 0]], weights=[[0, 0.5]], widths=1)
    >>> (bump.inverse() @ bump)([1, 2]).round(6)
    array([1., 2.])
    """

    _kind, _version = "composed", 3

    def __init__(self, steps: Iterable[Transform]) -> None:
        self._steps = tuple(step for given in steps for step in _steps_of(given))
        if not self._steps or len({step.dim for step in self._steps}) > 1:
            raise InputError("steps must be one or more transforms, all 2-D or all 3-D")

    @property
    def dim(self) -> int:
        return self._steps[0].dim

    @property
    def steps(self) -> tuple[Transform, ...]:
        """In the order in which they act."""
        return self._steps

    def inverse(self) -> ComposedTransform:
        return ComposedTransform(step.inverse() for step in reversed(self._steps))

    def __repr__(self) -> str:
        return " @ ".join(map(repr, reversed(self._steps)))

    def _apply(self, points: Floats) -> Floats:
        for step in self._steps:
            points = step._apply(points)
        return points

    def _jacobian(self, points: Floats) -> Floats:
        jacobian = np.eye(self.dim)
        for step in self._steps:
            jacobian, points = step._jacobian(points) @ jacobian, step._apply(points)
        return jacobian

    def _fields(self) -> dict[str, Any]:
        return {"steps": self._steps}

    def _document(self) -> dict[str, Any]:
        return {"kind": self._kind, "steps": [step._document() for step in self._steps]}


def _steps_of(transform: Transform) -> tuple[Transform, ...]:
    return transform.steps if isinstance(transform, ComposedTransform) else (transform,)


def _composed(first: Transform, second: Transform) -> Transform:
    if first.dim != second.dim:
        raise InputError(f"cannot compose a {second.dim}-D transform with a {first.dim}-D one")
    (*before, last), (following, *after) = _steps_of(first), _steps_of(second)
    one: Transform | None = None
    if isinstance(last, AffineTransform) and isinstance(following, AffineTransform):
        one = following @ last
    for step in (last, following):
        if isinstance(step, Nonlinear):
            one = one or step._absorbing(last, following)
    steps = [*before, *([one] if one else [last, following]), *after]
    return ComposedTransform(steps) if len(steps) > 1 else steps[0]
