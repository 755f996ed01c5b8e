"""From a solved graph to an ``Alignment``: the caller's coordinates, and words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from zacreg.core.arrays import Floats, Ints
from zacreg.multiview.alignment import Alignment, TriedPair
from zacreg.multiview.graph import blocks
from zacreg.multiview.links import Link, Links, Pair, transform_of
from zacreg.multiview.scan import Coarse
from zacreg.transforms import RigidTransform, Transform

_MOST_DRAWN, _FEWEST_DRAWN = 100_000, 100  # Of all scans together; and of each.


def described(
    scans: Mapping[int, Coarse],
    tried: dict[Pair, list[Link]],
    kept: list[Link],
    labels: Ints,
    poses: Floats,
    model: str,
    unread: Mapping[int, str] | None = None,
) -> Alignment:
    """Of a pose graph. ``unread`` is as for ``assembled``."""
    used = set(kept)

    def pair(src: int, dst: int, links: list[Link]) -> TriedPair:
        link = max(links, key=lambda link: (link in used, link.confidence), default=None)
        if link is None or not (link in used or link.trusted):
            return TriedPair(src, dst, "untrusted", None, None)
        gap = None
        if labels[src] == labels[dst]:
            gap = float(Links([link]).gaps(np.linalg.solve(poses[dst], poses[src]))[0])
        return TriedPair(src, dst, "unchecked" if link in used else "rejected", link.overlap, gap)

    in_groups = {
        index: transform_of(poses[index], scan, scans[labels[index]], model)
        for index, scan in scans.items()
    }
    pairs = [pair(*ends, tried[ends]) for ends in sorted(tried)]
    return assembled(scans, in_groups, labels, pairs, unread)


def assembled(
    scans: Mapping[int, Coarse],
    in_groups: Mapping[int, Transform],
    labels: Ints,
    pairs: Sequence[TriedPair],
    unread: Mapping[int, str] | None,
) -> Alignment:
    """Each pair that was used comes as "unchecked", and is "confirmed" here if it is in a loop.

    ``unread`` is ``None`` for scans in any order. For a sequence it says why some are missing.
    """
    count, sizes, dim = len(labels), np.bincount(labels), next(iter(scans.values())).dim
    # A sequence whose first frames are lost starts after them.
    first = 0 if unread is None else next(iter(np.flatnonzero(sizes > 1).tolist()), min(scans))
    block_of = blocks(count, [pair for pair in pairs if pair.status == "unchecked"])
    tries = Counter(end for pair in pairs for end in (pair.src, pair.dst))

    def reason(index: int) -> str:
        if unread and index in unread:
            return f"It could not be used: {unread[index]}."
        if index == first:
            return f"It is the first scan{' that fits another' * bool(first)}, and sets the frame."
        if block_of[index] == block_of[first]:
            return "Loops of pairs that agree tie it to the first scan."
        if labels[index] == first:
            return "Its place rests on pairs that the other scans could not confirm."
        if (size := sizes[labels[index]]) > 1:
            return f"It is in a group of {size} scans that no sure pair ties to the first scan."
        return f"It was tried with {tries[index]} of the other scans, and no pair held."

    def checked(pair: TriedPair) -> TriedPair:
        if pair.status == "unchecked" and block_of[pair.src] == block_of[pair.dst]:
            return TriedPair(pair.src, pair.dst, "confirmed", pair.overlap, pair.gap)
        return pair

    groups: dict[int, list[int]] = {first: []}
    for index, label in enumerate(labels.tolist()):
        groups.setdefault(label, []).append(index)
    still, drawn = RigidTransform(np.eye(dim), np.zeros(dim)), _MOST_DRAWN // count + _FEWEST_DRAWN
    moves = [in_groups.get(index, still) for index in range(count)]
    return Alignment(
        transforms=[x if label == first else None for x, label in zip(moves, labels, strict=True)],
        reasons=[reason(index) for index in range(count)],
        unchecked=np.flatnonzero((labels == first) & (block_of != block_of[first])).tolist(),
        groups=list(groups.values()),
        pairs=[checked(pair) for pair in pairs],
        in_groups=moves,
        _samples=[
            scans[i].sample[:drawn] + scans[i].centre if i in scans else np.empty((0, dim))
            for i in range(count)
        ],
        _ordered=unread is not None,
    )
