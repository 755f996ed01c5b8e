"""The last fit of a warp."""

from __future__ import annotations

from dataclasses import replace

from zacreg.problem import Fit
from zacreg.refine.alternation import Stage, alternate
from zacreg.refine.closing import closed, stops_short, through, unfolded
from zacreg.refine.limbs import finely_followed
from zacreg.refine.sliding import SlidingStage
from zacreg.refine.stages import MOST_FITTED, MOST_TARGETS, PartnerStage, SettledStage
from zacreg.search.hypotheses import WarpHypothesis
from zacreg.search.warp_refiner import WarpRefiner
from zacreg.transforms import Warp
from zacreg.transforms.skinned import SkinnedWarp


def finished(refiner: WarpRefiner, best: WarpHypothesis, *, closely: bool) -> Fit:
    """The alternation with ZAC, down to the noise if ``closely``."""
    shapes, warp = refiner.shapes, best.transform
    problem, model, closely = shapes.problem, shapes.model, closely and not best.matching
    stage: Stage = SettledStage(problem)
    if best.matching and warp is best.matching.warp:
        stage = PartnerStage(problem, refiner.matchings, best.matching)
    elif isinstance(warp, SkinnedWarp):
        warp = finely_followed(shapes, warp)
    elif closely and shapes.filled < 0.5:
        stage = SlidingStage(problem, warp)
        warp = stage.latest.warp
    fine = closely and problem.dim == 3 and shapes.structured > 0.5 and (model.smoothness or 0) < 1
    if fine and stops_short(
        warp, problem.samples(MOST_FITTED)[0], problem.samples(MOST_TARGETS)[1]
    ):
        stage, warp = SettledStage(problem), closed(shapes, warp)
    fit = alternate(problem, stage, warp)
    # Partners may show a true fold, as where two fingers cross.
    if type(warp := fit.transform) is Warp and (model.smoothness or not best.matching):
        warp = unfolded(model, warp, shapes.nodes[0].points)
    return replace(fit, transform=through(warp, model.landmarks))
