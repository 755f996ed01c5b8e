"""From a proposer's starts to refined poses with their evidence."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zacreg.models.poses import Poses, apply_poses, distinct
from zacreg.problem.pyramid import SCALE_STEP, TEXTURE_CELLS, Pyramid
from zacreg.propose.proposer import Metric, Starts
from zacreg.refine.features import FeatureResidual
from zacreg.refine.refiner import refine
from zacreg.refine.starts import best_pinned, drawn_in, on_planes, on_points
from zacreg.spatial.scan import RUNG
from zacreg.verify.evidence import BROAD, Verifier
from zacreg.verify.features import correlation_gains

_GUESS_BLURS = np.array([0.2, 2.0])  # In spacings: a guess may be all but exact, or rough.
_FAR = 3.0  # Times the working voxel. From far off, only a coarse level pulls.
_SHORTLISTED = 4  # Poses, for each that is weighed in full.
# How many poses go on, on how many points, and the partners' reach at each step.
_FEATURE_HEATS = ((16, 600, (3.0, 3.0, 2.0, 2.0)), (6, 1500, (2.0,) * 8))


@dataclass(frozen=True)
class Resolution:
    """A level at which a guess can be refined."""

    metric: Metric
    size: float
    """For points, the sample's size; for planes, the voxel as a multiple of the working one."""
    prior: float
    cost: float


class PoseRefiner:
    def __init__(self, pyramid: Pyramid) -> None:
        self.pyramid, self.model, self.verifier = pyramid, pyramid.model, Verifier(pyramid)

    def resolutions(self) -> list[Resolution]:
        """The likeliest first."""
        prior = self.pyramid.surface_prior
        resolutions = [
            Resolution("points", size, 1.01 - prior, 2 + size / 40)
            for size in self.pyramid.sample_sizes
        ]
        resolutions += (
            [Resolution("planes", 1, prior, 6), Resolution("planes", _FAR, prior / 2, 6)]
            if prior
            else []
        )
        resolutions += [Resolution("features", 0, 0.5, 50)] if self.pyramid.problem.features else []
        return sorted(resolutions, key=lambda resolution: -resolution.prior)

    def starts(self, poses: Poses, resolution: Resolution) -> Starts:
        """Poses that may be some way off, made ready for ``refined``."""
        if resolution.metric == "points":
            spacing = self.pyramid.problem.samples(int(resolution.size))[1].spacing
            model, sets = self.model, self.pyramid.problem.samples(int(resolution.size))
            found = [
                on_points(
                    model, *sets, replace(poses, sigma=np.full(len(poses), blur * spacing)), 20
                )
                for blur in _GUESS_BLURS
            ]
            return Starts(found[0] + found[1], "points", int(resolution.size))
        if not len(poses):
            return Starts(poses, resolution.metric)
        scale = float(self.pyramid.rounded(poses.matrix[:1], RUNG)[0])
        if (
            resolution.metric == "planes"
            and resolution.size > 1
            and (far := self.pyramid.level(scale, resolution.size))
        ):
            held = replace(poses, free_scale=np.zeros(len(poses), bool))
            poses = poses.moved_to(drawn_in(self.model, far, held, 10).matrix)
        if resolution.metric == "planes" and (level := self.pyramid.level(scale)):
            # Built here, both sets' cells are made side by side.
            octave = float(self.pyramid.rounded(poses.matrix[:1], 2)[0])
            self.pyramid.cells(octave, self.pyramid.octaves(octave)[:BROAD])
            poses = drawn_in(self.model, level, poses, 5)
        return Starts(poses, resolution.metric)

    def refined(self, starts: Starts) -> Poses:
        pyramid, poses = self.pyramid, starts.poses
        if not len(poses):
            return poses
        if starts.metric == "points":
            return on_points(self.model, *pyramid.problem.samples(starts.sample_size), poses)
        if starts.metric == "features":
            return self._on_features(poses)
        scale = float(pyramid.rounded(poses.matrix[:1], RUNG)[0])
        if starts.level:
            poses = best_pinned(self.model, starts.level, poses, _SHORTLISTED * starts.keep)
            nats = (
                self.verifier.coarse_scores(poses.matrix, starts.level)
                if len(poses)
                else np.empty(0)
            )
            poses = poses[np.argsort(-nats, kind="stable")[: starts.keep]]
        level = pyramid.level(scale)
        return on_planes(pyramid, level, poses) if level and len(poses) else poses

    def pushed_along_features(self, pose: Poses, radii: float) -> Poses | None:
        """Both ways along the motion that shape and features together resist least."""
        scale = float(self.pyramid.rounded(pose.matrix, SCALE_STEP)[0])
        src, dst = self.pyramid.textures(scale, TEXTURE_CELLS)
        near, _, _, stiffness, _ = FeatureResidual(self.model, src, dst, len(src)).springs(
            pose.matrix[0], 1.5
        )
        by = np.array([radii * min(1, scale)])
        return self.model.slid(pose, dst.points[near], stiffness, by) if len(near) else pose[:0]

    def _on_features(self, poses: Poses) -> Poses:
        scale = float(self.pyramid.rounded(poses.matrix[:1], SCALE_STEP)[0])
        src, dst = self.pyramid.textures(scale, TEXTURE_CELLS)
        for keep, count, reaches in _FEATURE_HEATS:
            places = apply_poses(poses.matrix, src.points[:count])
            order = np.argsort(-correlation_gains(places, src, dst, scale), kind="stable")
            poses = poses[order[distinct(places[order, :8], dst.spacing, keep)]]
            model = self.model if keep == _FEATURE_HEATS[-1][0] else self.model.similarity
            poses = refine(FeatureResidual(model, src, dst, count), poses, reaches)
        return poses
