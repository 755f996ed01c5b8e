"""Which scans look alike, before any is registered.

Each scan is described in patches, and each patch votes for the scans that hold the patches most
like it. Unlike one pooled vector for each scan, that stays sharp however many scans there are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array

from zacreg.core import available_threads, each
from zacreg.core.arrays import Floats, Ints, spread
from zacreg.multiview.pooling import pooled_likeness, unit
from zacreg.multiview.scan import Coarse

_PATCHES = 400
_PATCH_RADIUS = 12.0  # In spacings: about a third of a scan's width.
_NORMAL_NEIGHBOURS = 10
_RINGS, _ANGLES = 4, 3
_CONSTELLATION = 10
_COMPONENTS, _LEARNT_FROM = 16, 50  # Scans that give the principal components.
_VOTES = 16  # Of each patch.
_ROUGHLY = 2.0  # A neighbour may be 1 + this times as far as the true one. It saves much time.


class Likeness:
    def __init__(
        self, scans: Sequence[Coarse], shapes: Callable[[Coarse], Floats] | None = None
    ) -> None:
        # Sparse sets may share a shape or their very points. Both kinds vote.
        kinds = [shapes or _shapes] + [_constellations] * (not any(x.thinned for x in scans))
        votes: csr_array = sum(_votes(_described(scans, describe)) for describe in kinds)
        mean, square = (np.sum(votes.data**power) / len(scans) ** 2 for power in (1, 2))
        self._votes = votes / (np.sqrt(max(square - mean**2, 0)) + 1e-30)

    def of(self, index: int) -> Floats:
        """(n,) in standard deviations, larger for scans that are likelier to overlap this one."""
        return self._votes[[index]].toarray()[0]

    def matrix(self) -> Floats:
        return self._votes.toarray()


def likeness(scans: Sequence[Coarse], seed: int) -> Floats:
    """(n, n) in standard deviations, larger for scans that are likelier to overlap.

    Many views of one corner take all of each other's votes. A pooled vector still tells what else
    a surface resembles, so there whichever stands out more counts.
    """
    if not any(scan.thinned for scan in scans):
        return Likeness(scans).matrix()
    shapes = dict(zip(scans, each(_shapes, scans), strict=True))
    votes = Likeness(scans, shapes.__getitem__).matrix()
    return np.maximum(votes - votes.mean(), pooled_likeness(list(shapes.values()), seed))


def _described(scans: Sequence[Coarse], describe: Callable[[Coarse], Floats]) -> list[Floats]:
    """Each scan's patches, along their principal components."""
    some = [scans[index] for index in spread(len(scans), _LEARNT_FROM)]
    known = dict(zip(some, each(describe, some), strict=True))
    variances, axes = np.linalg.eigh(np.cov(np.vstack(list(known.values())).T))
    # Half-way whitening lifts the rare differences without lifting noise to the same level.
    project = (axes / np.maximum(variances, 1e-9) ** 0.25)[:, -_COMPONENTS:]
    return each(lambda scan: (known[scan] if scan in known else describe(scan)) @ project, scans)


def _votes(described: list[Floats]) -> csr_array:
    """(n, n) shares of the votes. A scan that all vote for, as bare wall, counts less.

    A vote weighs (1 − d² / D²)², with d the patches' distance, and D that of the last neighbour.
    """
    from scipy.spatial import KDTree

    patches, count = np.vstack(described), len(described)
    owners = np.repeat(np.arange(count), list(map(len, described)))
    wanted = min(_VOTES, len(patches))
    lengths, near = KDTree(patches).query(patches, wanted, _ROUGHLY, workers=available_threads())
    voters, chosen = np.repeat(owners, wanted), owners[near].ravel()
    weights = np.square(1 - np.square(lengths / (lengths[:, -1:] + 1e-30))).ravel()
    weights[voters == chosen] = 0
    totals = np.bincount(voters, weights, count) + np.bincount(chosen, weights, count) + 1e-30
    weights /= np.sqrt(totals[voters] * totals[chosen])
    votes = csr_array((weights, (voters, chosen)), (count, count))
    return votes + votes.T


def _constellations(scan: Coarse) -> Floats:
    """The distances from a point to its nearest neighbours, in proportion to each other."""
    near, squares = scan.tree.nearest(scan.sample[:_PATCHES], 1 + _CONSTELLATION)
    return unit(np.sqrt(np.where(near >= 0, squares, 0)[:, 1:]))


def _shapes(scan: Coarse) -> Floats:
    """Square-rooted histograms of distance and three angles that ignore the normals' signs."""
    near = scan.sample[scan.tree.nearest(scan.sample, min(_NORMAL_NEIGHBOURS, len(scan.sample)))[0]]
    near -= near.mean(axis=1, keepdims=True)
    normals = np.linalg.eigh(near.swapaxes(1, 2) @ near)[1][:, :, 0].astype(np.float32)
    points = (scan.sample / (_PATCH_RADIUS * scan.spacing)).astype(np.float32)
    middles, norms = points[:_PATCHES], np.square(points).sum(axis=1)
    squares = norms[:_PATCHES, None] + norms - 2 * middles @ points.T
    patch, other = np.nonzero((squares < 1) & (squares > 1e-4))
    lengths = np.sqrt(squares[patch, other])
    ways = (points[other] - points[patch]) / lengths[:, None]
    own, theirs = normals[patch], normals[other]
    bins: Ints = patch * _RINGS + _binned(lengths, _RINGS)
    turn = np.arccos(_cosines(own, theirs)) / (np.pi / 2)
    for share in (_cosines(ways, own), _cosines(ways, theirs), turn):
        bins = bins * _ANGLES + _binned(share, _ANGLES)
    counts = np.bincount(bins, minlength=len(middles) * _RINGS * _ANGLES**3)
    return unit(np.sqrt(counts.reshape(len(middles), -1), dtype=np.float32))


def _cosines(first: Floats, second: Floats) -> Floats:
    return np.minimum(np.abs(np.einsum("ij,ij->i", first, second)), 1)


def _binned(shares: Floats, bins: int) -> Ints:
    return np.minimum((shares * bins).astype(np.int64), bins - 1)
