"""The alternation's stage for a linear pose: the finest level that bears its evidence."""

from __future__ import annotations

from zacreg.errors import warn_caller
from zacreg.models.poses import pose_of
from zacreg.problem.pyramid import Level, Pyramid
from zacreg.refine.alternation import Stage
from zacreg.refine.curves import LineResidual
from zacreg.refine.finest import Partners
from zacreg.refine.polish import SurfaceStage
from zacreg.refine.stages import CurveStage, FeatureStage, LinearStage
from zacreg.search.hypotheses import LOOSE, Pose
from zacreg.search.motions import Motion, motions
from zacreg.spatial.scan import RUNG
from zacreg.transforms import Transform

_MOST_MATCHED = 20_000
_VOXEL_ROUNDING = 1.1  # Voxels come from a ladder, so none is quite the one asked for.


def stage_for(best: Pose) -> tuple[Stage, Transform, list[Motion]]:
    """The stage on ``reading.fitted``, its start, and the coherent motions there, if it tells."""
    pyramid, start, evidence, fitted = (
        best.pyramid,
        best.transform,
        best.evidence,
        best.reading.fitted,
    )
    sigma, noise = (
        x * pyramid.problem.dst.size / fitted.dst.size for x in (best.sigma, best.noise)
    )
    if fitted is not pyramid.problem:
        pyramid, start = (
            Pyramid(fitted),
            fitted.in_own_frames(pyramid.problem.in_callers_frames(start)),
        )
    problem, model = pyramid.problem, pyramid.model
    partnered, level = best.is_partnered, None
    if not partnered and evidence.features[0] > evidence.shape[0]:
        _check_voxel(pyramid, None)
        return FeatureStage(pyramid, start), start, []
    if not partnered and (problem.options.voxel or not pyramid.sparse) and pyramid.is_planar:
        level = pyramid.level(float(pyramid.rounded(pose_of(start), RUNG)[0]))
    _check_voxel(pyramid, level)
    if level:
        stage = SurfaceStage(pyramid, level, start)
        found = motions(stage.finest, model.poses(start, 2 * noise or stage.sigma))
        stage.sigma = float(found[0].pose.sigma[0])
        return stage, found[0].transform, found
    src, dst = pyramid.points
    count = max(_MOST_MATCHED, len(src), len(dst))
    if not partnered and pyramid.sparse and pyramid.surface_prior:
        if problem.dim == 2:
            start = LineResidual(model, src, dst).best_near(start, explore=True)
        return CurveStage(problem, count, LOOSE * dst.spacing, 0.7), start, []
    found = motions(Partners(pyramid), model.poses(start, noise or sigma or LOOSE * dst.spacing))
    pose = found[0].pose
    linear = LinearStage(problem, count, float(pose.sigma[0]), float(pose.share.max()))
    return linear, found[0].transform, found


def _check_voxel(pyramid: Pyramid, level: Level | None) -> None:
    if (asked := pyramid.problem.options.voxel) is None:
        return
    if level is None:
        warn_caller(f"voxel={asked:g} has no effect: these sets were not aligned as rigid surfaces")
        return
    used = level.dst.voxel * pyramid.problem.dst.size
    if not asked / _VOXEL_ROUNDING < used < asked * _VOXEL_ROUNDING:
        warn_caller(f"voxel={asked:g} is beyond what these scans allow, so {used:.3g} was used")
