"""The test of a solid in one depth image, of which the far side can never be seen."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, dots
from zacreg.models.poses import Poses, apply_poses, scales_of
from zacreg.pointset import PointSet
from zacreg.problem import Problem
from zacreg.refine.level import Level, level_for
from zacreg.refine.refiner import refine
from zacreg.refine.views import FACING, ViewResidual
from zacreg.spatial.aspects import FACING_CELLS, Aspects
from zacreg.spatial.depth_image import DepthImage, camera_of
from zacreg.spatial.surface import Surface
from zacreg.transforms import Transform
from zacreg.verify.contact import MEASURES, measures
from zacreg.verify.hypothesis import Hypothesis
from zacreg.verify.surfaces import SurfaceTest

VIEW_MEASURES = (
    "shown",  # The facing cells that lie on what the camera saw, and face the same way.
    "shown exactly",
    "transparent",  # Those that it saw through.
    "hidden",  # Those behind something else, or where it saw nothing.
    "outlined",  # The silhouette beyond which the scene falls away.
    "embedded",  # The silhouette across which the scene goes on smoothly.
    "relief",  # The spread of the shown normals, in its weakest direction.
    "size",  # The log of this aspect's area over the usual one.
    "sunk",  # The cells behind a table or wall that stands by.
)
_SURFACE = [
    MEASURES.index(name)
    for name in MEASURES
    if name not in ("seen through", "off either side", "coverage")
]
_REACHES = (2.0, 2.0, 1.5, 1.5, 1.0, 1.0)  # In voxels, step by step.
_BLURRED = 2.0  # Times the voxel. Stereo cameras smear edges over a centimetre.
_NEAR = 3.0  # In voxels, along a ray.
_SINGLE_VIEW = 0.8  # The share of a scene's cells that its camera must see.


class View:
    """A solid and a scene at one resolution. The smaller scan is the solid."""

    def __init__(self, problem: Problem, level: Level) -> None:
        self.level, model = level, problem.model.similarity
        self.model = model.backward if level.swapped else model
        """For poses from the solid to the scene."""
        part, scene = (problem.dst, problem.src) if level.swapped else (problem.src, problem.dst)
        seed = problem.options.seed
        self.image = scene.derived(_image, level.large, seed)
        self.solid = part.derived(_aspects, level.small, seed)
        self.planes, self.loose_keys = self.image.wide_planes(len(level.small.key_rows))

    @property
    def applies(self) -> bool:
        """Whether the scene is one layer, seen from one place."""
        beyond = self.image.seen(self.level.large.points[:2000])[1]
        return bool(np.mean(np.abs(beyond) < _NEAR) > _SINGLE_VIEW)

    def residual(self, count: int) -> ViewResidual:
        return ViewResidual(self.model, self.solid, self.image, count)

    def measured(self, poses: Poses) -> Floats:
        viewed = self.viewed(self.level.outward(poses.matrix), FACING_CELLS)
        return np.hstack([viewed, measures(self.level, poses.matrix, look=False)[:, _SURFACE]])

    def viewed(self, poses: Floats, count: int) -> Floats:
        """(p, VIEW_MEASURES) for poses from the solid to the scene."""
        sight, solid = self.residual(count).sight(poses), self.solid
        near, blank = np.abs(sight.beyond) < _NEAR, np.isinf(sight.beyond)
        shown = near * np.exp(-2 * sight.gaps**2) * np.clip((sight.cosines - FACING) / 0.3, 0, 1)
        exact = near * np.exp(-8 * sight.gaps**2) * np.clip((sight.cosines - 0.85) / 0.1, 0, 1)
        through = np.where(near, (sight.beyond < -1) * np.clip(np.abs(sight.gaps) - 0.5, 0, 1), 1)
        hidden = blank | (sight.beyond >= _NEAR)
        spread = (sight.normals * shown[..., None]).transpose(0, 2, 1) @ sight.normals / count
        shares = (shown, exact, through * ~hidden, hidden, *self._rims(poses, sight.aspects))
        return np.column_stack(
            [
                *(share.mean(axis=1) for share in shares),
                np.sqrt(np.abs(np.linalg.eigvalsh(spread)[:, 0])),
                np.log(solid.areas[sight.aspects] / solid.areas.mean()),
                self._sunk(poses),
            ]
        )

    def _rims(self, poses: Floats, aspects: np.ndarray) -> tuple[Floats, Floats]:
        places = self.solid.rims[aspects] @ poses[:, None, :, :3].swapaxes(2, 3)
        cells, beyond = self.image.seen(places + poses[:, None, None, :, 3])
        inner, outer = cells[:, :, 0], cells[:, :, 1]
        on_it, open_space = np.abs(beyond[..., 0]) < _NEAR + 1, np.isinf(beyond[..., 1])
        rise = dots(outer[..., :3] - inner[..., :3], inner[..., 3:6]) / self.image.voxel
        rise, bend = np.where(open_space, -1, rise), 1 - dots(inner[..., 3:6], outer[..., 3:6])
        falls, goes_on = np.clip([-rise - 0.3, 1.3 - np.abs(rise) - 5 * bend], 0, 1) * on_it
        return falls, goes_on

    def _sunk(self, poses: Floats) -> Floats:
        places, sunk = apply_poses(poses, self.solid.surface.points[:64]), np.zeros(len(poses))
        reach = 1.5 * self.solid.radius * scales_of(poses)
        for plane in self.planes:
            heights = (places - plane.middle) @ plane.normal
            feet = places.mean(axis=1) - heights.mean(axis=1, keepdims=True) * plane.normal
            beside = plane.extent.nearest(feet, 1)[1][:, 0] < reach**2
            under = np.clip(-heights / self.image.voxel - 1, 0, 1).mean(axis=1)
            sunk = np.maximum(sunk, beside * under)
        return sunk


class ViewTest(SurfaceTest):
    """Poses are ranked, told apart and finished as those of any two scans."""

    names = (*VIEW_MEASURES, *(MEASURES[index] for index in _SURFACE))
    poses_in_fit = 200

    def __init__(self, problem: Problem, level: Level) -> None:
        super().__init__(problem, level, None)
        levels = level, level_for(problem, level.scale, _BLURRED) or level
        self.views = each(partial(View, problem), levels)

    @property
    def kind(self) -> str:
        return "solid in a view"

    def weigh(self, transform: Transform, like: Hypothesis | None) -> Hypothesis:
        return replace(like, transform=transform) if like else super().weigh(transform, like)

    def slides(self, hypothesis: Hypothesis) -> bool:
        return False  # A silhouette holds what faces leave free. Turns in place are rivals.

    def measured(self, poses: Poses) -> Floats:
        return np.mean(each(lambda view: view.measured(poses), self.views), axis=0)

    def _refined(self, poses: Poses) -> Poses:
        outward = poses.moved_to(self.level.outward(poses.matrix))
        refined = refine(self.views[0].residual(FACING_CELLS), outward, _REACHES)
        return poses.moved_to(self.level.outward(refined.matrix))


def _image(scene: PointSet, surface: Surface, seed: int) -> DepthImage:
    return DepthImage(surface, scene.derived(_camera, seed))


def _camera(scene: PointSet, seed: int) -> Floats:
    return camera_of(scene.points, seed)


def _aspects(part: PointSet, surface: Surface, seed: int) -> Aspects:
    return Aspects(surface, seed)
