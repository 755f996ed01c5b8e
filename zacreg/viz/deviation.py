"""The deviation map: the source, coloured by its distance to the target, and a histogram."""

from __future__ import annotations

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from zacreg.core.arrays import Floats, spread
from zacreg.outputs.sketch import Sketch
from zacreg.viz.plot import blank, draw_compass, draw_ruler, frame, saved
from zacreg.viz.scene import box, viewpoint
from zacreg.viz.shown import Measured
from zacreg.viz.summary import percent, share_within, verdict

_MOST_DRAWN = 60_000
_SPAN = 3  # Tolerances to the end of the scale.
_BINS = 15  # In a tolerance.
# Grey within the tolerance and a jump to colour beyond it, which any colour vision can see.
_WITHIN, _EDGE = "#d4d8dc", "#aab1b9"
_ABOVE, _BELOW = ("#f7b733", "#a50f15"), ("#5ec2f2", "#12308f")


def plot_deviation(
    result: Measured,
    sketch: Sketch,
    tolerance: float,
    path: str | os.PathLike[str] | None,
    figure: Figure | None = None,
) -> Figure:
    finite = np.flatnonzero(np.isfinite(result.distances))
    rows, distances = finite[spread(len(finite), _MOST_DRAWN)], result.distances[finite]
    points, size = result.aligned[rows], (12, 8)
    figure = figure or blank(size, path)
    figure.set_size_inches(size)
    scale = _scale(tolerance, signed=bool(distances.min() < 0))
    view = viewpoint(points)
    views = {"The source, aligned": view}
    if len(view) == 3:
        views["From behind"] = view * [[-1], [1], [-1]]
    margins = {"left": 0.07, "right": 0.97, "top": 0.89, "bottom": 0.33, "wspace": 0.03}
    panels = figure.subplots(1, len(views), squeeze=False, gridspec_kw=margins)[0]
    for axes, (title, turn) in zip(panels, views.items(), strict=True):
        _draw_map(axes, title, points @ turn.T, scale.to_rgba(result.distances[rows]))
        draw_compass(axes, turn)
    _draw_histogram(figure.add_axes((0.07, 0.125, 0.9, 0.17)), distances, tolerance, scale)
    signs = ", positive outside it" if distances.min() < 0 else ""
    label = f"Distance to the target{signs}. The end bars hold all that lies beyond."
    figure.colorbar(
        scale, figure.add_axes((0.07, 0.085, 0.9, 0.03)), orientation="horizontal", label=label
    )
    share = percent(share_within(distances, tolerance), 1)
    headline = f"{verdict(result)}: {share} of the source lies within {tolerance:g} of the target"
    figure.suptitle(
        headline, size=14, weight="bold", color="#24292f" if result.trusted else "#c62828"
    )
    return saved(figure, path)


def _scale(tolerance: float, signed: bool) -> ScalarMappable:
    stops = [(0, _WITHIN), (1, _EDGE), (1, _ABOVE[0]), (_SPAN, _ABOVE[1])]
    if signed:
        stops = [(-_SPAN, _BELOW[1]), (-1, _BELOW[0]), (-1, _EDGE), *stops]
    least = stops[0][0]
    shades = [((place - least) / (_SPAN - least), colour) for place, colour in stops]
    colours = LinearSegmentedColormap.from_list("deviation", shades, 1200)
    return ScalarMappable(Normalize(least * tolerance, _SPAN * tolerance), colours)


def _draw_map(axes: Axes, title: str, points: Floats, colours: Floats) -> None:
    order = np.arange(len(points))
    if points.shape[1] == 3:
        order = points[:, 2].argsort(kind="stable")
        colours[order, :3] *= np.linspace(0.7, 1, len(points))[:, None]
    area = np.clip(600_000 / len(points), 6, 30)  # Enough for the near side to hide the far.
    x, y = points[order, :2].T
    axes.scatter(x, y, area, colours[order], linewidths=0, rasterized=len(points) > 1000)
    frame(axes, title, np.array(box(points))[:, :2])
    draw_ruler(axes)


def _draw_histogram(axes: Axes, distances: Floats, tolerance: float, scale: ScalarMappable) -> None:
    least, most = scale.get_clim()
    edges = np.linspace(least, most, round((most - least) / tolerance * _BINS) + 1)
    counts = np.histogram(distances.astype(float).clip(least, most), edges)[0]
    middles = (edges[:-1] + edges[1:]) / 2
    # On a log scale, or a flaw of a few points would not show beside the rest.
    axes.bar(middles, counts, 0.9 * np.diff(edges), color=scale.to_rgba(middles), log=True)
    for limit in (-tolerance, tolerance):
        axes.axvline(limit, color="#24292f", linewidth=0.8, linestyle="--")
    axes.set(xlim=(least, most), ylim=(0.7, None), xticks=[], ylabel="Points")
    axes.spines[["top", "right"]].set_visible(False)
