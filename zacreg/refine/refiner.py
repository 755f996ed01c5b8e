"""The one loop of local refinement: associate and weigh, fit, repeat.

A residual says how points are paired, which distance counts and how outliers lose their weight:

=====================  =============================================================
``PointResidual``      Soft point-to-point pairs, by expectation-maximisation
``CoverageResidual``   Nearest points both ways, between sparse objects
``LineResidual``       Soft point-to-line pairs, between sparse outlines
``PlaneResidual``      Point-to-plane pairs from a look-up grid, for many poses
``SymmetricResidual``  Symmetric point-to-plane pairs at a scan's own resolution
``PairResidual``       Proposed pairs, kept or dropped by a blunder test
``Annealing``          Soft assignment of a warp's nodes, with descriptors
``Matchings``          Soft point-to-point pairs under a warp
``Sliding``            Point-to-plane pairs under a warp
``ArapResidual``       Oriented pairs both ways, for rigid patches
=====================  =============================================================
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Protocol, TypeVar

from zacreg.core.arrays import Floats
from zacreg.models.model import Model
from zacreg.models.poses import Poses

Estimate = TypeVar("Estimate")
Setting = TypeVar("Setting", contravariant=True)


class Residual(Protocol[Estimate, Setting]):
    def step(self, estimate: Estimate, setting: Setting, /) -> tuple[Estimate, bool]:
        """The estimate fitted to its own pairs, and whether it has come to rest."""


def refine(
    residual: Residual[Estimate, Setting], estimate: Estimate, schedule: Iterable[Setting]
) -> Estimate:
    """Take a step with each setting, such as the robust weight's width, until at rest."""
    for setting in schedule:
        estimate, at_rest = residual.step(estimate, setting)
        if at_rest:
            break
    return estimate


class PoseResidual(ABC):
    """A residual of linear poses. It supplies normal equations, and the model takes the step."""

    model: Model

    def step(self, poses: Poses, width: float, /) -> tuple[Poses, bool]:
        measured, systems = self.linearised(poses, width)
        stepped = self.model.step(measured, systems)
        return stepped, self.at_rest(poses, stepped)

    @abstractmethod
    def linearised(self, poses: Poses, width: float) -> tuple[Poses, Floats]:
        """The poses with their noise and gain, and (p, f, f + 1) systems in the model's basis."""

    def at_rest(self, before: Poses, after: Poses) -> bool:
        return False
