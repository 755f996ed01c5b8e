"""One vector for each scan: its patches, pooled against a vocabulary drawn from all (VLAD)."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats

_COMPONENTS = 32
_WORDS = 64
_MOST_LEARNT_FROM = 20_000


def pooled_likeness(described: list[Floats], seed: int) -> Floats:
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
    sums = members.T @ unit(patches - members @ words)
    # The square root keeps a word that fills the scan, such as bare wall, from deciding alone.
    sums /= np.sqrt(np.linalg.norm(sums, axis=1, keepdims=True)) + 1e-9
    return unit(sums.ravel())


def unit(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-9)
