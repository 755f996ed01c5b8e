"""The picture and the report of ``align_all``."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from zacreg.core.arrays import Floats
from zacreg.transforms import RigidTransform, Transform
from zacreg.viz.control import control_table
from zacreg.viz.groups import (
    GREY,
    colour_of,
    draw_groups,
    draw_label,
    groups_scene,
    keyed_table,
    two_panels,
)
from zacreg.viz.page import Page, name_tag
from zacreg.viz.plot import INK, as_image_tag, frame, saved
from zacreg.viz.scene import box, viewpoint

_LINKS: dict[str, dict[str, Any]] = {
    "confirmed": {"color": "#2f8f5b", "linestyle": "-", "linewidth": 1.0},
    "unchecked": {"color": "#c9a400", "linestyle": "-", "linewidth": 2.2},
    "rejected": {"color": "#c62828", "linestyle": ":", "linewidth": 1.2},
}
_CONTROL = {"held": "#2f8f5b", "blunder": "#c62828", "unused": GREY}
_MOST_NUMBERED = 80
_PILED = 0.1  # Of the whole width: sets whose middles spread less lie on each other.


class Merged(Protocol):
    """The parts of an ``Alignment`` that are drawn."""

    @property
    def in_groups(self) -> Sequence[Transform]: ...
    @property
    def groups(self) -> Sequence[Sequence[int]]: ...
    @property
    def reasons(self) -> Sequence[str]: ...
    @property
    def pairs(self) -> Sequence[Any]: ...
    @property
    def control(self) -> Sequence[Any]: ...
    @property
    def _samples(self) -> Sequence[Floats]: ...
    @property
    def _ordered(self) -> bool: ...


def plot_alignment(
    result: Merged, path: str | os.PathLike[str] | None, figure: Figure | None = None
) -> Figure:
    figure, panels = two_panels(_headline(result), len(result.groups) == 1, path, figure)
    scans, shown, colours = _moved(result), _shown(result), _colours(result)
    everything = np.vstack([scans[index] for index in shown])
    view, title = viewpoint(everything), "The placed scans"
    if not result.groups[0]:
        title = "The first group, in its own frame"
    draw_groups(panels[0], title, [scans[i] for i in shown], [colours[i] for i in shown], view)
    middles = np.array([_station(result, index) for index in range(len(scans))]) @ view[:2].T
    if (
        result._ordered
        and np.ptp(middles[shown], axis=0).max() < _PILED * np.ptp(box(everything), axis=0).max()
    ):
        _draw_arcs(panels[1], result, colours)
    else:
        _draw_graph(panels[1], result, middles, colours)
    _draw_control(panels[0], result, view[:2])
    keys = [Line2D([], [], label=status, **style) for status, style in _LINKS.items()]
    figure.legend(handles=keys, loc="lower right", ncols=len(keys), frameon=False)
    return saved(figure, path)


def _station(result: Merged, index: int) -> Floats:
    """A scan's middle; or in a drive its origin, if that lies within it as a scanner's does."""
    points, move = result._samples[index], result.in_groups[index]
    if not len(points):
        return np.zeros(move.dim)
    middle = points.mean(axis=0)
    inside = np.linalg.norm(middle) < np.linalg.norm(points - middle, axis=1).max()
    scanner = inside and result._ordered and isinstance(move, RigidTransform)
    return move(0 * middle if scanner else middle)


def _draw_graph(axes: Axes, result: Merged, middles: Floats, colours: list[str]) -> None:
    """Placed scans stand in their places, and the others in a row below."""
    shown = _shown(result)
    apart = sorted(set(range(len(middles))) - set(shown))
    low, width = middles[shown].min(axis=0), np.ptp(middles[shown], axis=0).max() or 1.0
    steps = np.arange(len(apart))
    across = low[0] + width * (steps + 0.5) / max(len(apart), 1)
    middles[apart] = np.column_stack([across, low[1] - width * (0.15 + 0.05 * (steps % 2))])
    _draw_links(axes, result, lambda src, dst: middles[[src, dst]])
    _draw_scans(axes, middles, colours, apart)
    frame(axes, "The links" + ", with the scans that were not placed below" * bool(apart), middles)


def _draw_arcs(axes: Axes, result: Merged, colours: list[str]) -> None:
    """The sets of a stack lie on each other, so they stand in a row."""
    places = np.c_[np.arange(len(colours)), np.zeros(len(colours))]
    circle = np.exp(1j * np.linspace(0, np.pi, 30)).view(float).reshape(-1, 2)
    _draw_links(axes, result, lambda src, dst: (circle * (src - dst) + [src + dst, 0]) / 2)
    apart = sorted(set(range(len(places))) - set(result.groups[0]))
    _draw_scans(axes, places, [GREY if i in apart else x for i, x in enumerate(colours)], apart)
    height = max((pair.src - pair.dst for pair in result.pairs), default=0) / 2
    title = "The links" + ", with the scans that were not placed in grey" * bool(apart)
    frame(axes, title, np.vstack([places, [0, height]]))


def _draw_links(axes: Axes, result: Merged, line: Callable[[int, int], Floats]) -> None:
    for status, style in _LINKS.items():
        lines = [line(pair.src, pair.dst) for pair in result.pairs if pair.status == status]
        axes.add_collection(LineCollection(lines, zorder=1, **style), autolim=False)


def _draw_scans(axes: Axes, places: Floats, colours: list[str], apart: list[int]) -> None:
    """Of very many, only some are numbered."""
    count, large, step = len(places), len(places) < 25, 1
    if count > _MOST_NUMBERED:
        step = int(10 ** np.ceil(np.log10(count / 25)))
    area = 420 if large else 190 if step == 1 else 14
    axes.scatter(places[:, 0], places[:, 1], s=area, c=colours, linewidths=0, zorder=2)
    for index in {*range(0, count, step), *apart[:25]}:
        draw_label(axes, places[index], str(index), 11 if large else 8)


def _draw_control(axes: Axes, result: Merged, view: Floats) -> None:
    wrong = {point.name for point in result.control if point.status == "blunder"}
    for name, known in {x.name: x.known for x in result.control if x.status != "unused"}.items():
        (colour, layer), place = ("#c62828", 4) if name in wrong else (INK, 3), view @ known
        axes.scatter(
            place[0], place[1], s=90, c=colour, marker="^", edgecolors="white", zorder=layer
        )
        style: dict[str, Any] = {"color": colour, "weight": "bold", "parse_math": False}
        axes.annotate(name, place, (7, 5), textcoords="offset points", zorder=layer, **style)


def _shown(result: Merged) -> Sequence[int]:
    """The placed scans, unless control placed none."""
    return result.groups[0] or result.groups[1]


def _colours(result: Merged) -> list[str]:
    """Along a sequence they run from blue to yellow."""
    count = len(result.in_groups)
    if result._ordered:
        return [to_hex(tuple(x)) for x in colormaps["viridis"](np.linspace(0.1, 0.95, count))]
    return [colour_of(index) for index in range(count)]


def write_alignment_report(
    path: str | os.PathLike[str], result: Merged, names: Sequence[str]
) -> None:
    scans, colours = _moved(result), _colours(result)
    first, *others = _shown(result)
    rows = [
        (colours[index], (str(index), name, reason))
        for index, (name, reason) in enumerate(zip(names, result.reasons, strict=True))
    ]
    picture = as_image_tag(plot_alignment(result, None, Figure()), "The scans and their links")
    whole, frame_name = len(result.groups) == 1, "the map" if result.control else names[first]
    Page(
        title=f"in the frame of {frame_name}",
        heading=f"{len(names)} scans in the frame of {name_tag(frame_name, 'target')}",
        verdict=_headline(result),
        good=whole,
        reason="" if whole else f"What nothing sure ties to {frame_name} is left out.",
        aside="",
        below=f"{picture}{_control_section(result, names)}<h2>Scans</h2>"
        + keyed_table(("Scan", "File", "Place"), rows),
        scene=groups_scene(
            [scans[i] for i in others], [colours[i] for i in others], scans[first], colours[first]
        ),
        sets=("The other scans", "The first scan"),
    ).write(path)


def _control_section(result: Merged, names: Sequence[str]) -> str:
    if not result.control:
        return ""
    heads, *rows = control_table(result, names, rounded=True)
    keyed = [(_CONTROL[row[-1]], row) for row in rows]
    note = '<p class="note">A residual is the known place less the picked one.</p>'
    return f"<h2>Control</h2>{note}{keyed_table(heads, keyed, 'control')}"


def _moved(result: Merged) -> list[Floats]:
    return [move(points) for move, points in zip(result.in_groups, result._samples, strict=True)]


def _headline(result: Merged) -> str:
    return f"Placed {len(result.groups[0]):,} of {len(result.in_groups):,} scans"
