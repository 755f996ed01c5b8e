"""The picture and the report of ``align_all``."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from zacreg.core.arrays import Floats
from zacreg.transforms import RigidTransform
from zacreg.viz.groups import (
    colour_of,
    draw_groups,
    draw_label,
    groups_scene,
    keyed_table,
    two_panels,
)
from zacreg.viz.page import Page, name_tag
from zacreg.viz.plot import as_image_tag, frame, saved
from zacreg.viz.scene import viewpoint

_LINKS: dict[str, dict[str, Any]] = {
    "confirmed": {"color": "#2f8f5b", "linestyle": "-", "linewidth": 1.0},
    "unchecked": {"color": "#c9a400", "linestyle": "-", "linewidth": 2.2},
    "rejected": {"color": "#c62828", "linestyle": ":", "linewidth": 1.2},
}


class Merged(Protocol):
    """The parts of an ``Alignment`` that are drawn."""

    @property
    def in_groups(self) -> Sequence[RigidTransform]: ...
    @property
    def groups(self) -> Sequence[Sequence[int]]: ...
    @property
    def reasons(self) -> Sequence[str]: ...
    @property
    def pairs(self) -> Sequence[Any]: ...
    @property
    def _samples(self) -> Sequence[Floats]: ...


def plot_alignment(
    result: Merged, path: str | os.PathLike[str] | None, figure: Figure | None = None
) -> Figure:
    figure, panels = two_panels(_headline(result), len(result.groups) == 1, path, figure)
    scans, placed = _moved(result), result.groups[0]
    view = viewpoint(np.vstack([scans[index] for index in placed]))
    colours = [colour_of(index) for index in placed]
    draw_groups(panels[0], "The placed scans", [scans[index] for index in placed], colours, view)
    _draw_graph(panels[1], result, np.array([view @ scan.mean(axis=0) for scan in scans])[:, :2])
    keys = [Line2D([], [], label=status, **style) for status, style in _LINKS.items()]
    figure.legend(handles=keys, loc="lower right", ncols=len(keys), frameon=False)
    return saved(figure, path)


def _draw_graph(axes: Axes, result: Merged, middles: Floats) -> None:
    """Placed scans stand at their middles, and the others in a row below."""
    placed, apart = list(result.groups[0]), [i for group in result.groups[1:] for i in group]
    low, width = middles[placed].min(axis=0), np.ptp(middles[placed], axis=0).max() or 1.0
    steps = np.arange(len(apart))
    across = low[0] + width * (steps + 0.5) / max(len(apart), 1)
    middles[apart] = np.column_stack([across, low[1] - width * (0.15 + 0.05 * (steps % 2))])
    for status, style in _LINKS.items():
        lines = [middles[[pair.src, pair.dst]] for pair in result.pairs if pair.status == status]
        axes.add_collection(LineCollection(lines, zorder=1, **style), autolim=False)
    colours, large = [colour_of(index) for index in range(len(middles))], len(middles) < 25
    axes.scatter(
        middles[:, 0], middles[:, 1], s=420 if large else 190, c=colours, linewidths=0, zorder=2
    )
    for index, middle in enumerate(middles):
        draw_label(axes, middle, str(index), 11 if large else 8)
    frame(axes, "The links" + ", with the scans that were not placed below" * bool(apart), middles)


def write_alignment_report(
    path: str | os.PathLike[str], result: Merged, names: Sequence[str]
) -> None:
    scans, others = _moved(result), result.groups[0][1:]
    rows = [
        (colour_of(index), (str(index), name, reason))
        for index, (name, reason) in enumerate(zip(names, result.reasons, strict=True))
    ]
    picture = as_image_tag(plot_alignment(result, None, Figure()), "The scans and their links")
    whole = len(result.groups) == 1
    Page(
        title=f"in the frame of {names[0]}",
        heading=f"{len(names)} scans in the frame of {name_tag(names[0], 'target')}",
        verdict=_headline(result),
        good=whole,
        reason="" if whole else "What no sure pair connects to the first scan is left out.",
        aside="",
        below=f"{picture}<h2>Scans</h2>{keyed_table(('Scan', 'File', 'Place'), rows)}",
        scene=groups_scene(
            [scans[i] for i in others], [colour_of(i) for i in others], scans[0], colour_of(0)
        ),
        sets=("The other scans", "The first scan"),
    ).write(path)


def _moved(result: Merged) -> list[Floats]:
    return [move(points) for move, points in zip(result.in_groups, result._samples, strict=True)]


def _headline(result: Merged) -> str:
    return f"Placed {len(result.groups[0])} of {len(result.in_groups)} scans"
