"""The alternation's stage for a linear pose: the finest level that bears its evidence."""

from __future__ import annotations

from zacreg.errors import warn_caller
from zacreg.models.poses import pose_of
from zacreg.problem.pyramid import Level, Pyramid
from zacreg.refine.alternation import Stage
from zacreg.refine.curves import LineResidual
from zacreg.refine.points import REACH, PointResidual
from zacreg.refine.polish import SurfaceStage
from zacreg.refine.refiner import refine
from zacreg.refine.stages import CurveStage, FeatureStage, LinearStage
from zacreg.spatial.scan import RUNG
from zacreg.transforms import Transform
from zacreg.verify.evidence import Evidence

_MOST_MATCHED = 20_000
_PARTNERS = 5.0  # Nats.
_LOOSE = 0.6  # In spacings: the noise between sets that were sampled apart.
_VOXEL_ROUNDING = 1.1  # Voxels come from a ladder, so none is quite the one asked for.


def stage_for(
    pyramid: Pyramid, start: Transform, evidence: Evidence, sigma: float
) -> tuple[Stage, Transform]:
    """``sigma`` is the noise between partners, if it is known. Returns the stage and its start."""
    problem, model = pyramid.problem, pyramid.model
    close = pyramid.sparse and 0 < sigma < _LOOSE / 2 * pyramid.points[1].spacing
    partnered, level = close or evidence.partners[0] > _PARTNERS, None
    if not partnered and evidence.features[0] > evidence.shape[0]:
        _check_voxel(pyramid, None)
        return FeatureStage(pyramid, start), start
    if not partnered and (problem.options.voxel or not pyramid.sparse) and pyramid.is_planar:
        level = pyramid.level(float(pyramid.rounded(pose_of(start), RUNG)[0]))
    _check_voxel(pyramid, level)
    if level:
        return SurfaceStage(pyramid, level, start), start
    src, dst = pyramid.points
    count = max(_MOST_MATCHED, len(src), len(dst))
    if not partnered and pyramid.sparse and pyramid.surface_prior:
        if problem.dim == 2:
            start = LineResidual(model, src, dst).best_near(start, explore=True)
        return CurveStage(problem, count, _LOOSE * dst.spacing, 0.7), start
    pose = model.poses(start, sigma or _LOOSE * dst.spacing)
    pose = refine(PointResidual(model, src, dst), pose, [REACH] * (2 if sigma else 40))
    stage = LinearStage(problem, count, float(pose.sigma[0]), float(pose.share.max()))
    return stage, model.transform(pose.matrix[0], pose.free_scale[0])


def _check_voxel(pyramid: Pyramid, level: Level | None) -> None:
    if (asked := pyramid.problem.options.voxel) is None:
        return
    if level is None:
        warn_caller(f"voxel={asked:g} has no effect: these sets were not aligned as rigid surfaces")
        return
    used = level.dst.voxel * pyramid.problem.dst.size
    if not asked / _VOXEL_ROUNDING < used < asked * _VOXEL_ROUNDING:
        warn_caller(f"voxel={asked:g} is beyond what these scans allow, so {used:.3g} was used")
