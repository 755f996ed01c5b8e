"""What ``align_all`` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Literal

from numpy.typing import ArrayLike

from zacreg.core.arrays import Floats
from zacreg.errors import InputError
from zacreg.io.trajectories import write_trajectory
from zacreg.result import Kind

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


@dataclass(frozen=True, eq=False)
class ControlPoint:
    """A known point, as it was picked in one scan."""

    name: str
    scan: int
    known: Floats
    """Its place in the map."""
    status: Literal["held", "blunder", "unused"]
    """Fitted; left out, since the others contradict it; or in a scan that was not placed."""
    residual: Floats | None
    """The known place less the picked one, in the map's frame. ``None`` if unused."""


@dataclass(frozen=True, eq=False, repr=False)
class Alignment(Generic[Kind]):
    """Many scans in the frame of the first, or of their control."""

    transforms: list[Kind | None]
    """One for each input, in order. ``None`` for a scan that was not placed."""
    reasons: list[str]
    """For each input, a sentence on why it was placed or not."""
    unchecked: list[int]
    """The placed scans whose place rests on pairs that the other scans could not confirm."""
    groups: list[list[int]]
    """The scans that connect to each other. The first group is the one that was placed."""
    pairs: list[TriedPair]
    in_groups: list[Kind] = field(default_factory=list)
    """For each input, into the frame of its own group's first scan."""
    _samples: list[Floats] = field(default_factory=list)
    """Some points of each input, as it was given."""
    control: list[ControlPoint] = field(default_factory=list)
    """Each pick of a control point, with its residual."""
    _ordered: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases kept fewer fields."""
        self.__dict__.update({"in_groups": [], "_samples": [], "control": []} | state)

    @property
    def unplaced(self) -> list[int]:
        return [index for index, transform in enumerate(self.transforms) if transform is None]

    def save(self, path: str | os.PathLike[str], times: ArrayLike | None = None) -> None:
        """Write the poses as a trajectory: TUM's for ``.tum``, KITTI's for ``.kitti`` or ``.txt``.

        ``times`` has one for each input, in seconds, and is by default its index. A scan that was
        not placed has no line in TUM's form, and repeats the pose before it in KITTI's.
        """
        write_trajectory(path, self.transforms, times)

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
