"""The picture of an atlas: its mean, its first modes, and its specimens' scores."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from zacreg.core.arrays import Floats, Ints, spread
from zacreg.viz.groups import GREY, colour_of
from zacreg.viz.plot import INK, blank, draw_ruler, frame, saved
from zacreg.viz.scene import viewpoint

_SHOWN, _DEVIATIONS = 3, 2.0
_MOST_DRAWN, _MOST_ARROWS, _MOST_NAMED = 20_000, 220, 40
_ARROW = 0.06  # Of the shape's width: a long arrow is stretched to at least this.


class Modelled(Protocol):
    """The parts of an ``Atlas`` that are drawn."""

    @property
    def mean(self) -> Floats: ...
    @property
    def modes(self) -> Floats: ...
    @property
    def variances(self) -> Floats: ...
    @property
    def scores(self) -> Floats: ...
    @property
    def left_out(self) -> Sequence[int]: ...


def plot_atlas(model: Modelled, path: str | os.PathLike[str] | None) -> Figure:
    count, shown = len(model.scores), min(_SHOWN, len(model.modes))
    figure = blank((13, 8.4), path)
    headline = f"An atlas of {count - len(model.left_out)} of {count} specimens"
    if model.left_out:
        headline += f". Left out: {', '.join(map(str, model.left_out[:12]))}"
        headline += ", …" * (len(model.left_out) > 12)
    figure.suptitle(headline, size=14, weight="bold", color="#c62828" if model.left_out else INK)
    margins = {"left": 0.02, "right": 0.94, "top": 0.9, "bottom": 0.08, "wspace": 0.26}
    panels = figure.subplots(2, _SHOWN, gridspec_kw=margins)
    view, rows = viewpoint(model.mean), spread(len(model.mean), _MOST_DRAWN)
    mean = model.mean[rows] @ view.T
    steps = _DEVIATIONS * np.sqrt(model.variances[:shown, None, None]) * model.modes[:shown, rows]
    steps = steps @ view.T
    corners = np.vstack([mean, *(mean + steps), *(mean - steps)])[:, :2]
    shares = model.variances / (model.variances.sum() or 1)
    _draw_mean(panels[1, 0], mean, corners)
    for index, step in enumerate(steps):
        title = f"Mode {index + 1}: {shares[index]:.0%} of the variance"
        draw = _draw_outlines if len(view) == 2 else _draw_arrows
        frame(panels[0, index], title, corners)
        draw(panels[0, index], mean, step)
    for axes in (*panels[0, shown:], *(() if shown else panels[1, 1:])):
        axes.set_axis_off()
    if shown:
        _draw_scores(panels[1, 1], model.scores)
        _draw_shares(panels[1, 2], shares)
    return saved(figure, path)


def _area(count: int) -> float:
    return float(np.clip(20_000 / count, 2, 10))


def _back_to_front(points: Floats) -> Ints:
    return np.argsort(points[:, 2]) if points.shape[1] == 3 else np.arange(len(points))


def _draw_mean(axes: Axes, mean: Floats, corners: Floats) -> None:
    x, y, *depth = mean[_back_to_front(mean)].T
    shades = np.linspace(0.8, 0.15, len(x))[:, None] * np.ones(3) if depth else INK
    axes.scatter(x, y, _area(len(x)), shades, linewidths=0, rasterized=len(x) > 2000)
    frame(axes, "The mean", corners)
    draw_ruler(axes)


def _draw_outlines(axes: Axes, mean: Floats, step: Floats) -> None:
    keys = []
    for sign, colour, label in (
        (0, GREY, "mean"),
        (-1, colour_of(1), f"−{_DEVIATIONS:g}σ"),
        (1, colour_of(0), f"+{_DEVIATIONS:g}σ"),
    ):
        x, y = (mean + sign * step).T
        axes.scatter(x, y, _area(len(mean)), colour, linewidths=0)
        keys.append(Line2D([], [], color=colour, marker="o", linestyle="", label=label))
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.03)}
    axes.legend(handles=keys, ncols=3, frameon=False, handletextpad=0, **place)


def _draw_arrows(axes: Axes, mean: Floats, step: Floats) -> None:
    """Two solids would hide each other, so the mean is coloured by how far each point moves."""
    order, lengths = _back_to_front(mean), np.linalg.norm(step, axis=1)
    x, y, area = *mean[order, :2].T, 2 * _area(len(mean))
    dots = axes.scatter(x, y, area, lengths[order], cmap="YlOrRd", vmin=0, linewidths=0)
    dots.set_rasterized(len(x) > 2000)
    front = order[len(order) // 2 :]
    some = front[spread(len(front), _MOST_ARROWS)]
    stretch = max(1, round(_ARROW * np.ptp(mean, axis=0).max() / np.quantile(lengths, 0.98)))
    ways = stretch * step[some, :2]
    style: dict[str, Any] = {
        "angles": "xy",
        "scale_units": "xy",
        "scale": 1,
        "width": 0.003,
        "color": INK,
    }
    axes.quiver(*mean[some, :2].T, *ways.T, **style)
    label = f"Motion at +{_DEVIATIONS:g}σ" + f"; arrows ×{stretch}" * (stretch > 1)
    bar = axes.inset_axes((1.01, 0.1, 0.025, 0.8))
    axes.figure.colorbar(dots, bar, label=label)


def _draw_scores(axes: Axes, scores: Floats) -> None:
    places = np.c_[scores, np.zeros(len(scores))][:, :2]
    axes.scatter(places[:, 0], places[:, 1], 28, colour_of(1), linewidths=0)
    for index in np.flatnonzero(np.isfinite(places[:, 0])) if len(places) <= _MOST_NAMED else ():
        axes.annotate(str(index), places[index], (4, 3), textcoords="offset points", size=8)
    axes.set(title="The specimens' scores", xlabel="Mode 1", ylabel="Mode 2")
    axes.set_aspect("equal", "datalim")
    axes.spines[["top", "right"]].set_visible(False)


def _draw_shares(axes: Axes, shares: Floats) -> None:
    numbers = 1 + np.arange(min(len(shares), 12))
    axes.bar(numbers, 100 * shares[: len(numbers)], color=colour_of(1))
    axes.set(title="Variance by mode", xlabel="Mode", ylabel="%", xticks=numbers)
    axes.spines[["top", "right"]].set_visible(False)
