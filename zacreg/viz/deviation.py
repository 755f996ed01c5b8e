"""The deviation map: the source, coloured by its distance to the target, and a histogram."""

from __future__ import annotations

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from zacreg.core.arrays import Floats, Ints, spread
from zacreg.viz.limits import Limits, pass_or_fail, share_changed
from zacreg.viz.plot import INK, blank, draw_compass, draw_ruler, frame, saved
from zacreg.viz.scene import box, viewpoint
from zacreg.viz.shown import Measured
from zacreg.viz.summary import verdict

_MOST_DRAWN = 60_000
_SPAN = 3  # The least reach of the scale, in limits.
_INNER = 0.2  # The share of the scale that lies within the limit.
_BINS = 60  # On each side of 0.
_THIN = 0.25  # Depth over width, under which a site needs no view from behind.
# Grey within the limit and a jump to colour beyond it, which any colour vision can see.
_WITHIN, _UNCOVERED = "#d4d8dc", "#b5cfa8"
_ABOVE, _BELOW = ("#f7b733", "#e0480c", "#67000d"), ("#5ec2f2", "#2166d0", "#1b0a52")
_FAINT = "#f7e6b0", "#c3e3f5"  # One point in twenty just exceeds its level of detection.


class Scale:
    """Linear up to the typical limit, and linear again from there to the largest deviations."""

    def __init__(self, result: Measured, limits: Limits) -> None:
        self._distances, self._levels = result.distances, limits.levels(result)
        self.covered = np.isfinite(self._distances) & np.isfinite(self._levels)
        sizes, levels = np.abs(self._distances[self.covered]), self._levels[self.covered]
        self.limit = (float(np.median(levels)) if len(levels) else 0.0) or 1.0
        beyond = sizes[sizes > _SPAN * levels]  # Or noise would outnumber a small, deep cut.
        self.end = max(_SPAN * self.limit, float(np.quantile(beyond, 0.98)) if len(beyond) else 0)
        self.signed = bool((self._distances < 0).any())
        faint = [(colour,) * limits.change for colour in _FAINT]
        stops = _stops((*faint[0], *_ABOVE))
        if self.signed:
            stops = [(-at, colour) for at, colour in _stops((*faint[1], *_BELOW))[::-1]] + stops
        least = stops[0][0]
        shades = [((at - least) / (1 - least), colour) for at, colour in stops]
        ramp = LinearSegmentedColormap.from_list("deviation", shades, 1200)
        self.mappable = ScalarMappable(Normalize(least, 1), ramp)

    def places(self, distances: Floats) -> Floats:
        """From −1 to 1."""
        along = np.interp(np.abs(distances), [0, self.limit, self.end], [0, _INNER, 1])
        return np.copysign(along, distances)

    def colours(self, rows: Ints) -> Floats:
        """(n, 4). Each row is held against its own limit."""
        distances = self._distances[rows]
        outside = np.copysign(np.maximum(np.abs(self.places(distances)), 1.02 * _INNER), distances)
        colours = self.mappable.to_rgba(outside * (np.abs(distances) > self._levels[rows]))
        colours[~self.covered[rows]] = to_rgba(_UNCOVERED)
        return colours

    def ticks(self) -> tuple[Floats, list[str]]:
        rounded = np.asarray(MaxNLocator(6).tick_values(0, self.end))
        clear = (self.places(rounded) > _INNER + 0.08) & (rounded <= self.end)
        values = np.r_[self.limit, rounded[clear]]
        values = np.r_[-values[::-1], 0, values] if self.signed else np.r_[0, values]
        return self.places(values), [f"{value:.3g}" for value in values]


def _stops(colours: tuple[str, ...]) -> list[tuple[float, str]]:
    outer = zip(np.linspace(_INNER, 1, len(colours)).tolist(), colours, strict=True)
    return [(0.0, _WITHIN), (_INNER, _WITHIN), *outer]


def plot_deviation(
    result: Measured,
    limits: Limits,
    path: str | os.PathLike[str] | None,
    figure: Figure | None = None,
) -> Figure:
    finite = np.flatnonzero(np.isfinite(result.distances))
    rows, scale = finite[spread(len(finite), _MOST_DRAWN)], Scale(result, limits)
    points, size = result.aligned[rows], (12, 8)
    figure = figure or blank(size, path)
    figure.set_size_inches(size)
    view = viewpoint(points)
    views = {"The source, aligned": view}
    sides = np.ptp(box(points @ view.T), axis=0)
    if len(view) == 3 and not (limits.change and sides[2] < _THIN * sides.max()):
        views["From behind"] = view * [[-1], [1], [-1]]
    margins = {"left": 0.07, "right": 0.97, "top": 0.87, "bottom": 0.31, "wspace": 0.03}
    panels = figure.subplots(1, len(views), squeeze=False, gridspec_kw=margins)[0]
    for axes, (title, turn) in zip(panels, views.items(), strict=True):
        _draw_map(axes, title, points @ turn.T, scale.colours(rows))
        draw_compass(axes, turn)
    histogram = figure.add_axes((0.07, 0.125, 0.9, 0.15))
    _draw_histogram(histogram, result.distances[scale.covered], scale)
    if limits.change:
        keys = {"no significant change": _WITHIN, "not covered by the target": _UNCOVERED}
        handles = [Patch(color=colour, label=name) for name, colour in keys.items()]
        figure.legend(handles=handles, loc=(0.07, 0.275), ncols=2, frameon=False)
    signs = ", positive outside or above it" * scale.signed
    limit = "the median limit" if limits.change else "the tolerance"
    label = f"Distance to the target{signs}. Dashes mark {limit}; the end bars hold all beyond."
    bar = figure.add_axes((0.07, 0.085, 0.9, 0.03))
    figure.colorbar(scale.mappable, bar, orientation="horizontal", label=label)
    bar.set_xticks(*scale.ticks())
    _draw_headline(figure, result, limits)
    return saved(figure, path)


def _draw_headline(figure: Figure, result: Measured, limits: Limits) -> None:
    lines, good = [f"The pose is {verdict(result).lower()}."], result.trusted
    if limits.change:
        share = f"{share_changed(result):.1%}"
        lines.insert(0, f"{share} of the covered source differs significantly; about 5% is chance.")
    if outcome := limits.outcome(result):
        lines.insert(0, f"{pass_or_fail(outcome[0])}: {outcome[1]}")
        good &= outcome[0]
    figure.suptitle(lines[0], size=14, weight="bold", color=INK if good else "#c62828")
    figure.text(0.5, 0.925, " ".join(lines[1:]), ha="center", color=INK)


def _draw_map(axes: Axes, title: str, points: Floats, colours: Floats) -> None:
    order = np.arange(len(points))
    if points.shape[1] == 3:
        order = points[:, 2].argsort(kind="stable")
        # Depth shades only the grey, since a darker colour would read as a larger distance.
        grey = np.ptp(colours[order, :3], axis=1) < 0.05
        colours[order[grey], :3] *= np.linspace(0.8, 1, len(points))[grey, None]
    area = np.clip(600_000 / len(points), 6, 30)  # Enough for the near side to hide the far.
    x, y = points[order, :2].T
    axes.scatter(x, y, area, colours[order], linewidths=0, rasterized=len(points) > 1000)
    frame(axes, title, np.array(box(points))[:, :2])
    draw_ruler(axes)


def _draw_histogram(axes: Axes, distances: Floats, scale: Scale) -> None:
    least, most = scale.mappable.get_clim()
    edges = np.linspace(least, most, round(most - least) * _BINS + 1)
    counts = np.histogram(scale.places(distances), edges)[0]
    middles = (edges[:-1] + edges[1:]) / 2
    # On a log scale, or a flaw of a few points would not show beside the rest.
    axes.set(yscale="log", xlim=(least, most), ylim=(0.7, 1.5 * max(counts.max(), 1)))
    axes.bar(middles, counts, 0.9 * np.diff(edges), color=scale.mappable.to_rgba(middles))
    for limit in (-_INNER, _INNER):
        axes.axvline(limit, color=INK, linewidth=0.8, linestyle="--")
    axes.set(xticks=[], ylabel="Points")
    axes.spines[["top", "right"]].set_visible(False)
