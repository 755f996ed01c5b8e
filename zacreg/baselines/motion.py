"""The closed-form step of an alternation: from soft correspondences to a transform."""

from __future__ import annotations

import numpy as np

from zacreg.baselines.task import Task
from zacreg.core.arrays import Floats
from zacreg.models.kernel_basis import KernelBasis
from zacreg.problem.recorder import Recorder
from zacreg.transforms import AffineTransform, Transform, Warp

_LANDMARK_MASS = 10.0  # A landmark pulls as hard as this many certain matches.


class Motion:
    """The transform of a task's ``src``, fitted again at each step. ``moved`` is its image.

    A warp adds a Gaussian-kernel displacement to the start, of width β and stiffness λ. Those are
    the method's settings, for a ``dst`` in which ``unit`` is a length of 1.
    """

    def __init__(self, task: Task, free_scale: bool, unit: float) -> None:
        options = task.problem.options
        self._task, self._free_scale = task, free_scale
        self._pose = task.start(free_scale)
        self.moved = self._origins = self._pose(task.src)
        self.record = Recorder(task.problem, task.src, task.dst, self._pose)
        self._stiffness = options.setting("lambda") / unit**2 * (options.smoothness or 1)
        self._basis = None
        if task.problem.model.bends:
            zoom = np.sqrt(self.moved.var(0).sum() / task.src.var(0).sum())
            self._basis = KernelBasis(
                task.src, options.setting("beta") * unit / zoom, left_out=1e-9
            )

    def fit(self, pull: Floats, mass: Floats, variance: float) -> float:
        """Fit to ``pull`` = P·Y and ``mass`` = P·1. Returns the root mean square move."""
        task, before = self._task, self.moved
        if len(task.landmarks):
            rows, columns = task.landmarks.T
            pull, mass = pull.copy(), mass.copy()
            pull[rows], mass[rows] = _LANDMARK_MASS * task.dst[columns], _LANDMARK_MASS
        if self._basis is None:
            goals = pull / np.maximum(mass, 1e-300)[:, None]
            self._pose = task.problem.model.fit(task.src, goals, mass, free_scale=self._free_scale)
            self.moved = self._pose(task.src)
        else:
            # (diag(P1)·G + λσ²·I)·W = P·Y − diag(P1)·X, with G = ΦΦᵀ and c = ΦᵀW.
            modes = self._basis.features
            system = (modes.T * mass) @ modes
            system.flat[:: len(system) + 1] += max(self._stiffness * variance, 1e-12)
            self._amounts = np.linalg.solve(
                system, modes.T @ (pull - mass[:, None] * self._origins)
            )
            self.moved = self._origins + modes @ self._amounts
        step = self.moved - before
        return float(np.sqrt(np.vdot(step, step) / len(step)))

    def transform(self) -> Transform:
        pose, basis = self._pose, self._basis
        if basis is None:
            return pose
        if isinstance(pose, AffineTransform):
            return basis.warp(pose.matrix, self._amounts)
        assert isinstance(pose, Warp)
        added = basis.warp(pose.linear.matrix, self._amounts)
        return Warp(
            pose.linear.matrix,
            np.vstack([pose.centres, added.centres]),
            np.vstack([pose.weights, added.weights]),
            np.r_[pose.widths, added.widths],
        )
