"""The score of a linear pose: a weighted sum of what supports it and what contradicts it.

Support is a log-likelihood ratio against chance, in nats, from three sources: the shape of patches
of cells (``patches``), points with exact partners (``partners``) and the caller's features
(``features``). ``weights.TERMS`` has the weights.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.core.memo import lazy
from zacreg.models.poses import Poses, apply_poses, inverses, lifted, scales_of
from zacreg.problem.pyramid import SCALE_STEP, TEXTURE_CELLS, Level, Pyramid
from zacreg.verify import patches, weights
from zacreg.verify.features import correlation_gains
from zacreg.verify.partners import Partners
from zacreg.verify.patches import tally

DECISIVE = 45.0  # Nats from partners, beside which the coarser levels add nothing.
FEATURES_BY_CHANCE = 15.0  # Nats that a pose reaches if it is fitted to features that are noise.
# Two margins of safety, in the units of scores. They are set, and not fitted.
LEAST_CHANCE = 13.0  # However poor the wrong poses that were met.
TIE = 2.0  # The lead that luck gives one pose of a symmetric shape.
_KNEE = 10.0  # Nats. Patches are not independent, so past this it is the ratio that counts.
_OCTAVES = 2.0 ** (1 - np.arange(5) / 2)  # Finer patches are more, and repeat each other more.
BROAD = 3  # Octaves that shares are taken over. Finer ones may be under the noise or the spacing.
_NOISE = 0.3  # In the log of a share.
_CLEAN = math.log(0.05)  # A share of misses.
_FEW = 20  # Cells. A share of fewer says little.
_MOST_LOOKED_AT = 1500  # Cells.


@dataclass(frozen=True)
class Evidence:
    """What was measured for each of p poses."""

    sums: Floats
    """(p, octaves, 2, 8): the tallies of ``patches``, coarse to fine and both ways."""
    partners: Floats
    features: Floats
    """(p,) nats each."""
    visibility: Floats
    """(p, 3): the smaller set's cells in front of the larger, on it and behind it."""
    freedoms: Ints
    """(p,): one for a third dimension, and one for a scale or stretch that need not be free."""
    rescaling: Floats
    """(p,): |log s| of a free scale s, where 1 gives both sets the same radius."""

    @lazy
    def shape(self) -> Floats:
        """The (p,) nats from patches, summed over octaves. None counts as less than 0."""
        if not self.sums.any():  # Unmeasured, it is taken to say as much as the points.
            return self.partners
        return np.maximum(self.sums[..., patches.NATS].mean(axis=2), 0) @ _OCTAVES

    @property
    def nats(self) -> Floats:
        return self.shape + self.partners + self.features

    @lazy
    def terms(self) -> Floats:
        """The (p, 7) terms of the score, in the order of ``weights.TERMS``."""
        sums = self._broad
        detail = (sums[:, patches.ASKEW] + 1) / (sums[:, patches.ORIENTED] + _FEW)
        return np.column_stack(
            [
                compressed(self.shape + self.partners) + compressed(self.features),
                compressed(self.partners),
                np.log(np.minimum(detail, 0.3)),
                self.misses,
                np.log((self.visibility[:, 0] + 1) / (self.visibility[:, 1] + _FEW / 2) + 0.01),
                self.freedoms,
                self.rescaling,
            ]
        )

    @lazy
    def overlap(self) -> Floats:
        """The share of the cells that agree, in the set where that is larger."""
        sums = self.sums[:, :BROAD].sum(axis=1)
        return (sums[..., patches.AGREEING] / np.maximum(sums[..., patches.CELLS], 1)).max(axis=1)

    @property
    def misses(self) -> Floats:
        """The log share of the cells over a flat part of the other set that miss it."""
        return _misses(self._broad)

    @property
    def agreement(self) -> Floats:
        """The share that agrees, of the cells that lie over the other set."""
        return self._broad[:, patches.AGREEING] / (self._broad[:, patches.OVER] + 1)

    @lazy
    def _broad(self) -> Floats:
        return self.sums[:, :BROAD].sum(axis=(1, 2))

    def scores(self) -> Floats:
        return self.terms @ list(weights.TERMS.values())

    def __getitem__(self, rows: slice) -> Evidence:
        return Evidence(*(getattr(self, name)[rows] for name in self.__dataclass_fields__))


class Verifier:
    """Measures the evidence for poses between the two sets of a pyramid."""

    def __init__(self, pyramid: Pyramid) -> None:
        self._pyramid, self._model = pyramid, pyramid.model

    def partners(self, poses: Poses) -> Floats:
        """Return the (p,) nats from exact partners. Scan lines give none."""
        if self._pyramid.is_swept:
            return np.zeros(len(poses))
        return self._partners.evidence(poses.matrix, self._model.freedoms(poses.free_scale))

    def features(self, poses: Floats, *, fitted: bool) -> Floats:
        """Return the (p,) nats from features, less what chance gives poses ``fitted`` to them."""
        gains = np.zeros(len(poses))
        if self._pyramid.problem.features:
            scales = self._pyramid.rounded(poses, SCALE_STEP)
            for scale in set(scales.tolist()):
                src, dst = self._pyramid.textures(scale, TEXTURE_CELLS)
                moved = apply_poses(poses[scales == scale], src.points)
                gains[scales == scale] = correlation_gains(moved, src, dst, scale)
        if fitted:
            usual = max(np.median(gains), 0) if len(poses) > 2 else 0.0
            gains -= FEATURES_BY_CHANCE + min(usual, 2 * FEATURES_BY_CHANCE)
        return np.maximum(gains, 0)

    def coarse_scores(self, poses: Floats, level: Level) -> Floats:
        """Score poses at one level and in one direction, which is enough to rank rough ones."""
        sums = tally(level.outward(poses), level.small.cells, level.large.cells, eye=level.eye)
        agreeing = weights.TERMS["evidence"] * compressed(sums[:, patches.NATS])
        return agreeing + weights.TERMS["misses"] * _misses(sums) / 2

    def evidence(
        self, poses: Poses, partners: Floats, features: Floats, *, shape: bool
    ) -> Evidence:
        """Gather the given ``partners`` and ``features`` and, if asked, measure the ``shape``."""
        model, pyramid, count = self._model, self._pyramid, len(poses)
        sums, visibility = np.zeros((count, len(_OCTAVES), 2, patches.SUMS)), np.zeros((count, 3))
        scales = pyramid.rounded(poses.matrix, 2) if shape else np.empty(0)
        for scale in set(scales.tolist()):
            at_scale = scales == scale
            forward, backward = poses.matrix[at_scale], inverses(poses.matrix[at_scale])
            eyes: list[Floats | None] = [None, None]
            # A viewpoint is dear to find, and free space matters most among many poses tried.
            if pyramid.problem.options.explores and (level := pyramid.level(scale)):
                outward, cells = backward if level.swapped else forward, level.small.oriented
                visibility[at_scale] = level.large.range_image.counts(
                    lifted(outward), cells[:_MOST_LOOKED_AT]
                )
                eyes[not level.swapped] = level.eye
            sums[at_scale] = self._tallies(forward, backward, scale, eyes)
        extra_freedom = (poses.free_scale & model.may_keep_scale) | (not model.rigid)
        rescaling = np.abs(np.log(scales_of(poses.matrix))) * poses.free_scale
        freedoms = extra_freedom.astype(np.intp) + model.dim - 2
        return Evidence(sums, partners, features, visibility, freedoms, rescaling)

    def _tallies(
        self, forward: Floats, backward: Floats, scale: float, eyes: list[Floats | None]
    ) -> Floats:
        """Return ``Evidence.sums``. Past the broad octaves, a pose goes on only while it gains."""
        pyramid, voxels = self._pyramid, self._pyramid.octaves(scale)
        sums = np.zeros((len(forward), len(_OCTAVES), 2, patches.SUMS))
        active = np.arange(len(forward))
        for first, last in pairwise([0, *range(min(BROAD, len(voxels)) or 1, len(voxels) + 1)]):
            jobs = [
                (poses[active], cells[1 - side], cells[side], self._lone[side], eyes[side])
                for cells in pyramid.cells(scale, voxels[first:last])
                for poses, side in ((forward, 1), (backward, 0))
            ]
            tallies = np.array(pyramid.both(lambda job: tally(*job), jobs[::-1])[::-1])
            tallies = tallies.reshape(-1, 2, *tallies.shape[1:])  # (octave, way, pose, sum)
            sums[active, first:last] = tallies.transpose(2, 0, 1, 3)
            active = active[sums[active, last - 1, :, patches.NATS].mean(axis=1) > 0]
            if not len(active):
                break
        return sums

    @lazy
    def _lone(self) -> list[tuple[float, float]]:
        """``tally``'s discount on isolated cells, for each set as the target.

        Regularly spaced points coincide with those of any set of that spacing, as do scan lines.
        """
        pyramid = self._pyramid
        if pyramid.sparse:
            return [(2.0, 1 - x.regularity) for x in pyramid.points]
        return [(5.0 * pyramid.is_swept, 0.0)] * 2

    @lazy
    def _partners(self) -> Partners:
        return Partners(*self._pyramid.points)


def compressed(nats: Floats) -> Floats:
    """Return asinh(nats / 10), which is linear for weak evidence and logarithmic for strong."""
    return np.arcsinh(nats / _KNEE)


def chance(
    scores: list[float], level: float = weights.CHANCE, follows: float = weights.RUNNERS_UP
) -> float:
    """Return the score of the null hypothesis, "none of these", from the runners-up's, best first.

    They are wrong answers for this very pair, so they say what chance reaches here.
    """
    wrong = scores[:3] or [level]
    return float(np.logaddexp(level + follows * (sum(wrong) / len(wrong) - level), LEAST_CHANCE))


def as_rival(score: float, best: float) -> float:
    """Return a rival's score, raised toward the best's if it would convince alone.

    Two right poses of a symmetric shape differ by the luck of their sampling, so the first nats of
    a lead count for nothing.
    """
    convincing = (1 + math.tanh((score - weights.CHANCE) / TIE / 2)) / 2
    return score + convincing * TIE * math.tanh((best - score) / TIE)


def leaves_free(pose: Evidence, pushed: Evidence, *, in_doubt: bool) -> bool:
    """Whether the pose is unconstrained along a push: the pushed pose keeps most of the evidence.

    If it meets no contradiction, less is enough.
    """
    kept, uncontradicted = pushed.nats[0], pushed.misses[0] < min(pose.misses[0] + _NOISE, _CLEAN)
    return bool(
        kept > 0.75 * pose.nats[0] or (uncontradicted and (in_doubt or kept > 0.4 * pose.nats[0]))
    )


def _misses(sums: Floats) -> Floats:
    return np.log((sums[:, patches.MISSES] + 1) / (sums[:, patches.FLAT] + _FEW) + 0.005)
