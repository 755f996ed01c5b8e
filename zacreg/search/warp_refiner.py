"""From a proposer's starts to refined warps with their accounts."""

from __future__ import annotations

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints
from zacreg.core.memo import lazy
from zacreg.models.regression import USUAL_WIDTH
from zacreg.problem.shapes import WarpPyramid
from zacreg.propose.proposer import WarpStarts
from zacreg.refine.annealing import Annealing
from zacreg.refine.limbs import Limbs
from zacreg.refine.matchings import Matching, Matchings, Pairing
from zacreg.refine.sliding import Sliding
from zacreg.refine.transport import transported
from zacreg.search.hypotheses import WarpHypothesis
from zacreg.search.readings import Reading
from zacreg.transforms import Transform
from zacreg.verify.evidence import DECISIVE
from zacreg.verify.verdict import NEEDED
from zacreg.verify.warps import WarpVerifier

_BLURS = (0.1, 0.5)  # In spacings: a start may be all but exact, or rough.
_BEHIND = 12.0  # Nats behind the best at which a matching is not worth more steps.
_ROUGH = 0.7  # The narrowest kernel of a slide, until it has won.
_MATCHED, _DRAWN_IN = 6, 2  # Of a batch of annealed warps.
_FILLED = 0.25, 0.75  # Between these, sets are refined both as filled and as shapes.
_SAME_START = 0.25  # In radii.
# Loose pairs repeat what the shapes say, and the weights allow for that. Exact ones do not.
_EXACT_WORTH = 3.0
_HOPELESS = -1.3  # Nats for each pair.


class WarpRefiner:
    def __init__(self, reading: Reading) -> None:
        self._reading, self.shapes = reading, WarpPyramid(reading.searched)
        self._verifier = WarpVerifier(self.shapes)
        self._tried: list[Floats] = []

    def refined(self, bends: WarpStarts, origin: str) -> list[WarpHypothesis]:
        """Starts are refined under each residual that suits the sets, and the account decides."""
        shapes, starts = self.shapes, bends.transforms
        if bends.way == "pairs":
            return self._matched([self.matchings.certain(x) for x in bends.pairs], origin)
        if bends.way == "edges":
            return self._jointed(bends.pairs[0], bends.nats, origin)
        if bends.way == "limbs":
            return self._followed(starts, origin)
        rough = bends.way == "annealing"
        tried = starts if rough or shapes.model.dim == 3 else starts[:1]
        anneals = rough or (shapes.sparse and not shapes.filled)
        found = self._annealed(tried, origin) if anneals else []
        annealed, starts = [x.transform for x in found], [] if rough else starts
        if not (close := starts + annealed[:1]):
            return []
        if shapes.filled > _FILLED[0]:
            found += self._transported(close[0], origin, outlined=bends.way != "pattern")
        else:
            found += self._matched_near(starts + annealed[:_MATCHED], origin)
        if shapes.filled < _FILLED[1]:
            fits = [self._sliding.slid(x, _ROUGH) for x in close]
            fits += map(self._sliding.drawn_in, annealed[:_DRAWN_IN] * (shapes.model.dim == 2))
            found += [self.scored(fit.warp, origin) for fit in fits]
        if shapes.jointed and origin == "init":
            found += self._followed(starts, origin, again=True)
        return found

    def scored(
        self, warp: Transform, origin: str, matching: Matching | None = None, nats: float = 0.0
    ) -> WarpHypothesis:
        """``nats`` are those of its pairs under another prior than the smooth one."""
        nats = max(nats, self._partners(matching) if matching else 0.0)
        account = self._verifier.account(warp, nats)
        # A mesh's bare vertices count only if they are clearly better than its faces.
        score = account.score - NEEDED * self._reading.bare
        return WarpHypothesis(
            self._reading, warp, score, origin, account, matching if nats > 0 else None
        )

    def as_it_is(self, warp: Transform, origin: str) -> WarpHypothesis:
        """A warp from elsewhere, with the pairs that lie next to it."""
        if not self.shapes.sparse:
            return self.scored(warp, origin)
        matchings, (src, dst) = self.matchings, self.shapes.points
        near = matchings.around(warp(src.points), 0.4 * dst.spacing)
        return self.scored(
            warp, origin, matchings.at_best_width(matchings.scored(near, USUAL_WIDTH))
        )

    def _annealed(self, starts: list[Transform], origin: str) -> list[WarpHypothesis]:
        """Best first. Starts next to earlier ones would end as those did."""
        probes, fresh = self.shapes.nodes[0].points[:12], []
        for start in starts:
            places = start(probes)
            if all(np.linalg.norm(places - x, axis=1).mean() > _SAME_START for x in self._tried):
                self._tried.append(places)
                fresh.append(start)
        annealing = self._annealing
        found = each(lambda start: self.scored(annealing.annealed(start), origin), fresh)
        return sorted(found, key=lambda x: -x.score)

    def _transported(
        self, start: Transform, origin: str, *, outlined: bool
    ) -> list[WarpHypothesis]:
        """The pairs next to a transported warp speak for it too, unless they are the more exact."""
        warp = transported(self.shapes, start, outlined=outlined)
        matched = self._matched_near([start, warp], origin)
        near = matched[0].matching if matched else None
        return [*matched, self.scored(warp, origin, None if near and near.is_exact else near)]

    def _matched_near(self, warps: list[Transform], origin: str) -> list[WarpHypothesis]:
        if not self.shapes.sparse:
            return []
        src, dst = self.shapes.points
        moved = [warp(src.points) for warp in warps]
        near = [self.matchings.around(x, blur * dst.spacing) for x in moved for blur in _BLURS]
        return self._matched(near, origin, hopeful=True)

    def _matched(
        self, pairings: list[Pairing], origin: str, *, hopeful: bool = False
    ) -> list[WarpHypothesis]:
        """The likeliest go on, and those that stay close to the best go on further.

        If only the ``hopeful`` are wanted, those that chance explains are dropped on the way.
        """
        matchings = self.matchings
        fresh = [matchings.scored(x, USUAL_WIDTH) for x in pairings if len(x.pairs) >= 3]
        fresh = sorted(fresh, key=lambda x: -x.score)[: 2 + len(fresh) // 6]
        if hopeful:
            least = _HOPELESS * (1 - self.shapes.points[1].regularity) ** 2
            fresh = [x for x in fresh if self._partners(x) > least * x.pairing.chances.sum()]
        kept: list[Matching] = []
        for matching in sorted((matchings.settled(x, 3) for x in fresh), key=lambda x: -x.score):
            leads = not kept or matching.score > kept[0].score - _BEHIND
            if leads and self._partners(matching) > -_BEHIND:
                matching = matchings.settled(matching, 30)
            kept.append(matching)
        return [
            self.scored(x.warp, origin, x) for x in kept if not hopeful or self._partners(x) > 0
        ]

    def _jointed(self, pairs: Ints, nats: float, origin: str) -> list[WarpHypothesis]:
        """The warp through the pairs, and the smooth matching next to them."""
        matchings = self.matchings
        smooth = matchings.settled(matchings.scored(matchings.certain(pairs), 0.45), 6)
        swung = self.scored(matchings.through(pairs), origin, smooth, nats)
        return [self.scored(smooth.warp, origin, smooth), swung]

    def _followed(
        self, starts: list[Transform], origin: str, *, again: bool = False
    ) -> list[WarpHypothesis]:
        if not starts:
            return []
        scale = self.shapes.scale_of(starts[0])
        limbs = Limbs(self.shapes.bodies(self.shapes.body_scales(scale)[0] if again else scale))
        warps = each(limbs.followed, starts)
        if again:  # The caller's own warp may need no new matches.
            warps.append(limbs.followed(starts[0], rematch=False))
        return [self.scored(warp, origin) for warp in warps]

    def _partners(self, matching: Matching) -> float:
        pairs, chances = matching.pairing.pairs, matching.pairing.chances
        nats = self._verifier.partners(pairs[:, 1], chances, matching.fit.sigma, matching.score)
        return nats + _EXACT_WORTH * matching.is_exact * max(nats - DECISIVE, 0)

    @lazy
    def _annealing(self) -> Annealing:
        return Annealing(self.shapes)

    @lazy
    def matchings(self) -> Matchings:
        return Matchings(self.shapes)

    @lazy
    def _sliding(self) -> Sliding:
        return Sliding(self.shapes.model, self.shapes.nodes[0].points, self.shapes.nodes[1])
