"""Several sets in one frame, each in its colour: the copies of a part, or merged scans."""

from __future__ import annotations

import colorsys
import os
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from zacreg.core.arrays import GOLDEN, Floats
from zacreg.outputs.sketch import finite_rows
from zacreg.viz.page import Framing, encoded
from zacreg.viz.plot import INK, blank, draw_compass, draw_ruler, frame
from zacreg.viz.scene import box, viewpoint

GREY = "#c3c9d0"
_MOST_DRAWN = 60_000  # Of all the groups together.
_FIRST_COLOURS = ("#e8710a", "#1a6fc4", "#2f8f5b", "#b5379b", "#c9a400", "#00a3b4", "#c62828")


def colour_of(index: int) -> str:
    if index < len(_FIRST_COLOURS):
        return _FIRST_COLOURS[index]
    return to_hex(colorsys.hls_to_rgb(index * GOLDEN % 1, 0.36 + 0.1 * (index % 3), 0.7))


def thinned(groups: Sequence[Floats]) -> list[Floats]:
    return [points[finite_rows(points, 1 + _MOST_DRAWN // len(groups))] for points in groups]


def draw_groups(
    axes: Axes, title: str, groups: Sequence[Floats], colours: Sequence[str], view: Floats
) -> None:
    points, counts = np.vstack(groups) @ view.T, [len(group) for group in groups]
    shades = np.repeat([to_rgb(colour) for colour in colours], counts, axis=0)
    grey = np.repeat([colour == GREY for colour in colours], counts)
    # A little play lets surfaces that coincide show through each other.
    depth = np.sin(np.arange(len(points)) ** 2.0)
    if len(view) == 3:
        shades *= 0.6 + 0.4 * points[:, 2:].argsort(axis=0).argsort(axis=0) / len(points)
        depth = points[:, 2] + 0.005 * np.ptp(box(points), axis=0).max() * depth
    order = np.lexsort((depth, ~grey))
    areas = np.clip(30_000 / len(points), 2.5, 14) * np.where(grey, 1.5, 1)
    x, y = points[order, :2].T
    axes.scatter(x, y, areas[order], shades[order], linewidths=0, rasterized=len(points) > 2000)
    frame(axes, title, np.array(box(points))[:, :2])
    draw_ruler(axes)
    draw_compass(axes, view)


def draw_label(axes: Axes, place: Floats, text: str, size: float = 13) -> None:
    halo = [withStroke(linewidth=3, foreground="white")]
    style: dict[str, Any] = {"ha": "center", "va": "center", "color": INK, "weight": "bold"}
    axes.text(place[0], place[1], text, size=size, path_effects=halo, **style)


def two_panels(
    headline: str, good: bool, path: str | os.PathLike[str] | None, figure: Figure | None
) -> tuple[Figure, Any]:
    size = (13, 6.6)
    figure = figure or blank(size, path)
    figure.set_size_inches(size)
    figure.suptitle(headline, size=14, weight="bold", color=INK if good else "#c62828")
    margins = {"left": 0.01, "right": 0.99, "top": 0.87, "bottom": 0.07, "wspace": 0.03}
    return figure, figure.subplots(1, 2, gridspec_kw=margins)


def groups_scene(
    groups: Sequence[Floats], colours: Sequence[str], base: Floats, base_colour: str
) -> dict[str, Any]:
    """For report.js, where ``groups`` take the source's place and ``base`` the target's."""
    everything = np.vstack([*groups, base])
    framed = Framing(everything, viewpoint(everything))
    owners = np.repeat(np.arange(len(groups), dtype="<u2"), [len(group) for group in groups])
    return {
        "flat": base.shape[1] == 2,
        "colours": [INK, base_colour],
        "palette": list(colours),
        "groups": encoded(owners),
        "after": framed.encoded(everything[: len(owners)]),
        "target": framed.encoded(base),
        "targetInliers": encoded(np.ones(len(base), bool)),
        "beforeCentre": [0, 0, 0],
        "beforeSize": 1,
    }


def keyed_table(
    heads: Sequence[str], rows: Sequence[tuple[str, Sequence[str]]], name: str = "groups"
) -> str:
    """Each row is a colour and its cells, as text."""
    body = "".join(
        f'<tr><td style="color:{colour}">●</td>'
        f"{''.join(f'<td><bdi>{escape(cell)}</bdi></td>' for cell in cells)}</tr>"
        for colour, cells in rows
    )
    head = "".join(f"<th>{escape(text)}</th>" for text in heads)
    return f'<table id="{name}"><tr><th></th>{head}</tr>{body}</table>'
