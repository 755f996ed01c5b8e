"""Which scans look alike, before any is registered.

Each scan is described in patches, which are pooled into one vector against a vocabulary drawn
from all the scans (VLAD). Comparing two scans is then one dot product.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from zacreg.core import each
from zacreg.core.arrays import Floats, Ints
from zacreg.multiview.scan import Scan

_PATCHES = 400
_PATCH_RADIUS = 12.0  # In spacings: about a third of a scan's width.
_NORMAL_NEIGHBOURS = 10
_RINGS, _ANGLES = 4, 3
_CONSTELLATION = 10
_COMPONENTS = 32
_WORDS = 64
_MOST_LEARNT_FROM = 20_000


def likeness(scans: Sequence[Scan], seed: int) -> Floats:
    """An (n, n) matrix that is larger for scans that are likelier to overlap."""
    scores = _compared(each(_shapes, scans), seed)
    if any(scan.thinned for scan in scans):
        return scores
    # Sparse sets may share a shape or their very points. Whichever stands out more counts.
    return np.maximum(scores, _compared(each(_constellations, scans), seed))


def _compared(described: list[Floats], seed: int) -> Floats:
    """Cosines between the pooled patches, in standard deviations above the usual one."""
    everything = np.vstack(described)
    examples = np.random.default_rng(seed).permutation(everything)[:_MOST_LEARNT_FROM]
    mean = examples.mean(axis=0)
    variances, axes = np.linalg.eigh((examples - mean).T @ (examples - mean))
    # Half-way whitening lifts the rare differences without lifting noise to the same level.
    project = (axes / np.maximum(variances, 1e-6) ** 0.25)[:, -_COMPONENTS:]
    words = _vocabulary((examples - mean) @ project)
    pooled = np.array([_pooled((patches - mean) @ project, words) for patches in described])
    cosines = pooled @ pooled.T
    np.fill_diagonal(cosines, np.median(cosines))
    return (cosines - np.median(cosines)) / (cosines.std() + 1e-9)


def _constellations(scan: Scan) -> Floats:
    """The distances from a point to its nearest neighbours, in proportion to each other."""
    near, squares = scan.tree.nearest(scan.sample[:_PATCHES], 1 + _CONSTELLATION)
    return _unit(np.sqrt(np.where(near >= 0, squares, 0)[:, 1:]))


def _shapes(scan: Scan) -> Floats:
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
    return _unit(np.sqrt(counts.reshape(len(middles), -1), dtype=np.float32))


def _cosines(first: Floats, second: Floats) -> Floats:
    return np.minimum(np.abs(np.einsum("ij,ij->i", first, second)), 1)


def _binned(shares: Floats, bins: int) -> Ints:
    return np.minimum((shares * bins).astype(np.int64), bins - 1)


def _vocabulary(examples: Floats) -> Floats:
    """A few rounds of k-means."""
    words = examples[: min(_WORDS, 1 + len(examples) // 20)]
    for _ in range(4):
        members = _members(examples, words)
        words = members.T @ examples / np.maximum(members.sum(axis=0), 1)[:, None]
    return words


def _members(patches: Floats, words: Floats) -> Floats:
    """One row a patch, with a 1 for its nearest word."""
    nearest = (np.square(words).sum(axis=1) - 2 * patches @ words.T).argmin(axis=1)
    return np.eye(len(words), dtype=np.float32)[nearest]


def _pooled(patches: Floats, words: Floats) -> Floats:
    members = _members(patches, words)
    sums = members.T @ _unit(patches - members @ words)
    # The square root keeps a word that fills the scan, such as bare wall, from deciding alone.
    sums /= np.sqrt(np.linalg.norm(sums, axis=1, keepdims=True)) + 1e-9
    return _unit(sums.ravel())


def _unit(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-9)
