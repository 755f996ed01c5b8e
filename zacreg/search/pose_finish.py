"""The last fit of a linear pose, at the finest level that bears its evidence."""

from __future__ import annotations

from zacreg.errors import warn_caller
from zacreg.models.poses import pose_of
from zacreg.problem import Fit
from zacreg.problem.pyramid import Level, Pyramid
from zacreg.refine.alternation import alternate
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


def finished(best: Pose) -> tuple[Fit, list[Motion]]:
    """The fit on ``reading.fitted``; and the coherent motions there, if its level tells any."""
    pyramid, start, problem = best.pyramid, best.transform, best.reading.fitted
    sigma, noise = (
        x * pyramid.problem.dst.size / problem.dst.size for x in (best.sigma, best.noise)
    )
    if problem is not pyramid.problem:
        start = problem.in_own_frames(pyramid.problem.in_callers_frames(start))
        pyramid = Pyramid(problem)
    partnered, level = best.is_partnered, None
    by_features = not partnered and best.evidence.features[0] > best.evidence.shape[0]
    dense = problem.options.voxel or not pyramid.sparse
    if not (partnered or by_features) and dense and pyramid.is_planar:
        level = pyramid.level(float(pyramid.rounded(pose_of(start), RUNG)[0]))
    _check_voxel(pyramid, level)
    if level:
        return _on_surfaces(SurfaceStage(pyramid, level, start), start, noise)
    if by_features:
        return alternate(problem, FeatureStage(pyramid, start), start), []
    src, dst = pyramid.points
    count = max(_MOST_MATCHED, len(src), len(dst))
    if not partnered and pyramid.sparse and pyramid.surface_prior:
        if problem.dim == 2:
            start = LineResidual(problem.model, src, dst).best_near(start, explore=True)
        return alternate(problem, CurveStage(problem, count, LOOSE * dst.spacing, 0.7), start), []
    partners, pose = (
        Partners(pyramid),
        problem.model.poses(start, noise or sigma or LOOSE * dst.spacing),
    )
    found = motions(Motion(partners, partners.refined(pose)))
    stage = LinearStage(
        problem, count, float(found[0].pose.sigma[0]), float(found[0].pose.share.max())
    )
    return alternate(problem, stage, found[0].transform), found


def _on_surfaces(stage: SurfaceStage, start: Transform, noise: float) -> tuple[Fit, list[Motion]]:
    """The motions are sought after the polish, so that a pair with only one pays little."""
    if noise:
        stage.resume(2 * noise)
    fit = alternate(stage.problem, stage, start)
    found = motions(first := Motion(stage.finest, stage.pose(fit.transform)))
    if found[0] is not first:
        stage.resume(float(found[0].pose.sigma[0]))
        fit = alternate(stage.problem, stage, found[0].transform)
    return fit, found


def _check_voxel(pyramid: Pyramid, level: Level | None) -> None:
    if (asked := pyramid.problem.options.voxel) is None:
        return
    if level is None:
        warn_caller(f"voxel={asked:g} has no effect: these sets were not aligned as rigid surfaces")
        return
    used = level.dst.voxel * pyramid.problem.dst.size
    if not asked / _VOXEL_ROUNDING < used < asked * _VOXEL_ROUNDING:
        warn_caller(f"voxel={asked:g} is beyond what these scans allow, so {used:.3g} was used")
