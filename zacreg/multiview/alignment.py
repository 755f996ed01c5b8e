"""What ``align_all`` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from zacreg.core.arrays import Floats, spread
from zacreg.errors import InputError
from zacreg.multiview.consensus import Consensus
from zacreg.multiview.graph import blocks
from zacreg.multiview.links import Link, Links
from zacreg.multiview.planning import Pair
from zacreg.multiview.scan import Scan
from zacreg.transforms import RigidTransform
from zacreg.transforms.linear import nearest_rotation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 100_000


@dataclass(frozen=True)
class TriedPair:
    """Two scans that were registered, by their places in the input."""

    src: int
    dst: int
    status: Literal["confirmed", "unchecked", "rejected", "untrusted"]
    """Used, and part of a loop that closes; used, but not confirmed; trusted on its own, but
    contradicted by other scans or less sure than wrong pairs were; or not trusted, and not used."""
    overlap: float | None
    """The mean share of the two scans that has a partner. ``None`` if untrusted."""
    gap: float | None
    """How far the final poses move the overlap from where the pair alone put it, in ``dst``'s
    units (root mean square). ``None`` if untrusted, or in different groups."""


@dataclass(frozen=True, eq=False, repr=False)
class Alignment:
    """Many scans in the frame of the first."""

    transforms: list[RigidTransform | None]
    """One for each input, in order. ``None`` for a scan that was not placed."""
    reasons: list[str]
    """For each input, a sentence on why it was placed or not."""
    unchecked: list[int]
    """The placed scans whose place rests on pairs that the other scans could not confirm."""
    groups: list[list[int]]
    """The scans that connect to each other. The first group is the one that was placed."""
    pairs: list[TriedPair]
    in_groups: list[RigidTransform] = field(default_factory=list)
    """For each input, into the frame of its own group's first scan."""
    _samples: list[Floats] = field(default_factory=list)
    """Some points of each input, as it was given."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"in_groups": [], "_samples": []} | state)  # 0.1.0 kept none.

    @property
    def unplaced(self) -> list[int]:
        return [index for index, transform in enumerate(self.transforms) if transform is None]

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the placed scans, each in its colour, and the graph of links between all.

        ``path`` is as for a ``Registration``.
        """
        from zacreg.viz.merged import plot_alignment

        if not self._samples:
            raise InputError("this result was stored without its points: align the scans again")
        return plot_alignment(self, path)

    def __repr__(self) -> str:
        return (
            f"Alignment({len(self.groups[0])} of {len(self.transforms)} scans placed, "
            f"{len(self.pairs)} pairs tried)"
        )


def alignment(
    scans: list[Scan],
    tried: dict[Pair, list[Link]],
    consensus: Consensus,
    poses: Floats,
) -> Alignment:
    """Put the pose graph into the caller's coordinates, and into words."""
    block_of = blocks(len(scans), consensus.kept)  # The same for scans that loops tie together.
    labels, kept = consensus.labels, set(consensus.kept)

    def described(src: int, dst: int, links: list[Link]) -> TriedPair:
        link = max(links, key=lambda link: (link in kept, link.confidence), default=None)
        if link is None or not (link in kept or link.trusted):
            return TriedPair(src, dst, "untrusted", None, None)
        gap = None
        if labels[src] == labels[dst]:
            gap = float(Links([link]).gaps(np.linalg.solve(poses[dst], poses[src]))[0])
        if link not in kept:
            return TriedPair(src, dst, "rejected", link.overlap, gap)
        in_loop = block_of[src] == block_of[dst]
        return TriedPair(src, dst, "confirmed" if in_loop else "unchecked", link.overlap, gap)

    def reason(index: int) -> str:
        if index == 0:
            return "It is the first scan, and sets the frame."
        if labels[index] == 0 and block_of[index] == block_of[0]:
            return "Loops of pairs that agree tie it to the first scan."
        if labels[index] == 0:
            return "Its place rests on trusted pairs that the other scans could not confirm."
        if (size := np.count_nonzero(labels == labels[index])) > 1:
            return f"It is in a group of {size} scans that no sure pair ties to the first scan."
        count = sum(index in pair for pair in tried)
        return f"It was tried with {count} of the other scans, and no pair held."

    drawn = max(_MOST_DRAWN // len(scans), 500)
    in_groups = [
        _in_callers_frames(pose, scan, scans[label])
        for pose, scan, label in zip(poses, scans, labels, strict=True)
    ]
    return Alignment(
        transforms=[None if label else x for x, label in zip(in_groups, labels, strict=True)],
        in_groups=in_groups,
        _samples=[
            scan.prepared.given[scan.prepared.rows[spread(len(scan.prepared), drawn)]]
            for scan in scans
        ],
        reasons=[reason(index) for index in range(len(scans))],
        unchecked=np.flatnonzero((labels == 0) & (block_of != block_of[0])).tolist(),
        groups=[np.flatnonzero(labels == label).tolist() for label in np.unique(labels)],
        pairs=[described(*pair, tried[pair]) for pair in sorted(tried)],
    )


def _in_callers_frames(pose: Floats, scan: Scan, first: Scan) -> RigidTransform:
    rotation = nearest_rotation(pose[:-1, :-1])
    scale = float(np.linalg.norm(pose[0, :-1]))
    scale = 1.0 if abs(scale - 1) < 1e-9 else scale
    shift = pose[:-1, -1] + (first.centre - scale * rotation @ scan.centre)
    return RigidTransform(rotation, shift, scale)
