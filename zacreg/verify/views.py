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
from zacreg.spatial.aspects import FACING_CELLS, Aspects, has_far_side
from zacreg.spatial.depth_image import DepthImage, camera_of
from zacreg.spatial.surface import Surface
from zacreg.transforms import Transform
from zacreg.verify.contact import MEASURES, measures
from zacreg.verify.hypothesis import Hypothesis
from zacreg.verify.odds import SETTING
from zacreg.verify.surfaces import SurfaceTest

VIEW_MEASURES = (
    "shown",  # The facing cells that lie on what the camera saw, and face the same way.
    "shown exactly",
    "transparent",  # Those that it saw through.
    "pierced",  # Those that it clearly saw through, as it did all round them.
    "hidden",  # Those behind something else, or where it saw nothing.
    "crowded",  # Those just behind something else, which the solid would have to touch.
    "unseen",  # Those where it saw nothing.
    "outlined",  # The silhouette beyond which the scene falls away.
    "embedded",  # The silhouette across which the scene goes on smoothly.
    "relief",  # The spread of the shown normals, in its weakest direction.
    "size",  # The log of this aspect's area over the usual one.
    "sunk",  # How far it reaches through a table or wall that stands by.
    "resting",  # Whether it stands on one, in a way that it would not topple from.
)
_SURFACE = slice(MEASURES.index("lesser misses"))  # Those of contact that apply.
_REACHES = (2.0, 2.0, 1.5, 1.5, 1.0, 1.0)  # In voxels, step by step.
_BLURRED = 2.0  # Times the voxel. Stereo cameras smear edges over a centimetre.
_NEAR = 3.0  # In voxels, along a ray.
_FEET = 12  # Key points that give a plane's height beside a solid.
_LEVEL, _TILT = 0.12, 0.2  # How well a stance is measured: in the solid's radii, and in radians.
_SCENE = 3  # Times the solid's cells. With less there is no scene, only the solid.
_SINGLE_VIEW = 0.8  # The share of a scene's cells that its camera must see.


def is_solid_in_scene(level: Level) -> bool:
    return len(level.large) > _SCENE * len(level.small) and has_far_side(level.small)


def is_single_view(problem: Problem, level: Level) -> bool:
    """Whether the larger scan is one layer, seen from one place."""
    scene = problem.src if level.swapped else problem.dst
    image = scene.derived(_image, level.large, problem.options.seed)
    return bool(np.mean(np.abs(image.seen(level.large.points[:2000])[1]) < _NEAR) > _SINGLE_VIEW)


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
        crowded = hidden & ~blank & (sight.beyond < 3 * _NEAR)
        rims = self._rims(poses, sight.aspects)
        pierced = np.clip(self.image.clearance(sight.arms + poses[:, None, :, 3]) - 1, 0, 1)
        shares = (shown, exact, through * ~hidden, pierced, hidden, crowded, blank, *rims)
        return np.column_stack(
            [
                *(share.mean(axis=1) for share in shares),
                np.sqrt(np.abs(np.linalg.eigvalsh(spread)[:, 0])),
                np.log(solid.areas[sight.aspects] / solid.areas.mean()),
                *self.supported(poses),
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

    def supported(self, poses: Floats) -> tuple[Floats, Floats]:
        """The measures "sunk" and "resting", each from 0 to 1."""
        resting, scales = self.solid.resting, scales_of(poses)
        sunk, rests, radii = np.zeros(len(poses)), np.zeros(len(poses)), self.solid.radius * scales
        middles = apply_poses(poses, resting.middle[None])[:, 0]
        for plane in self.planes:
            heights = (middles - plane.middle) @ plane.normal
            near, squares = plane.extent.nearest(middles - heights[:, None] * plane.normal, _FEET)
            heights -= np.median((plane.extent.points @ plane.normal)[near], axis=1)
            heights += plane.middle @ plane.normal
            ups = plane.normal @ poses[:, :, :3]
            lowest = (heights + ((resting.corners - resting.middle) @ ups.T).min(axis=0)) / radii
            # What lies wholly behind a plane's edge stands on something else.
            beside = (squares[:, 0] < (1.5 * radii) ** 2) & (heights > -0.5 * radii)
            sunk = np.maximum(sunk, beside * np.clip(-lowest / _LEVEL - 1, 0, 3) / 3)
            misfit = (lowest / _LEVEL) ** 2 + (resting.tilts(ups / scales[:, None]) / _TILT) ** 2
            rests = np.maximum(rests, beside * np.exp(-misfit / 2))
        return sunk, rests


class ViewTest(SurfaceTest):
    """Poses are ranked, told apart and finished as those of any two scans."""

    names = (*VIEW_MEASURES, *MEASURES[_SURFACE])

    def __init__(self, problem: Problem, level: Level) -> None:
        super().__init__(problem, level, None)
        levels = level, level_for(problem, level.scale, _BLURRED) or level
        self.views = each(partial(View, problem), levels)

    @property
    def kind(self) -> str:
        return "solid in a view"

    @property
    def setting(self) -> Floats:
        return np.zeros(len(SETTING))  # It is the same in every search.

    def weigh(self, transform: Transform, like: Hypothesis | None) -> Hypothesis:
        return replace(like, transform=transform) if like else super().weigh(transform, like)

    def slides(self, hypothesis: Hypothesis) -> bool:
        return False  # A silhouette holds what faces leave free. Turns in place are rivals.

    def measured(self, poses: Poses) -> Floats:
        return np.mean(each(lambda view: view.measured(poses), self.views), axis=0)

    def _overhang(self, measured: Floats) -> float:
        return 0.0  # What the camera did not see is among the measures.

    def _with_evident_scale(self, best: Hypothesis) -> Transform:
        return best.transform  # A solid that shrinks only hides its errors behind its silhouette.

    def _refined(self, poses: Poses) -> Poses:
        outward = poses.moved_to(self.level.outward(poses.matrix))
        refined = refine(self.views[0].residual(FACING_CELLS), outward, _REACHES)
        return poses.moved_to(self.level.outward(refined.matrix))


def _image(scene: PointSet, surface: Surface, seed: int) -> DepthImage:
    return DepthImage(surface, scene.points, scene.derived(_camera, seed))


def _camera(scene: PointSet, seed: int) -> Floats:
    return camera_of(scene.points, seed)


def _aspects(part: PointSet, surface: Surface, seed: int) -> Aspects:
    return Aspects(surface, seed)
