"""The figure: before, the matches and after. 3-D points are projected, and shaded by depth."""

from __future__ import annotations

import base64
import io
import os
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from zacreg.core.arrays import Floats, Mask, spread
from zacreg.core.atomic import replacing
from zacreg.errors import InputError
from zacreg.outputs.sketch import Sketch
from zacreg.transforms import AffineTransform
from zacreg.transforms.skinned import SkinnedWarp
from zacreg.viz.scene import DST_COLOUR, SRC_COLOUR, box, brought_near, centre_and_size, viewpoint
from zacreg.viz.shown import Shown
from zacreg.viz.summary import fit, unsure, verdict

INK, LINK_COLOUR, _GRID_COLOUR = "#24292f", "#2f8f5b", "#a9b1ba"
_UNSURE_COLOUR = "#c79ad6"
OUTLIER_STRENGTH = 0.33
_LINKS_ACROSS = 40
_GRID_LINES = 13


def check_picture(path: str | os.PathLike[str]) -> None:
    kinds = FigureCanvasBase.get_supported_filetypes().keys() - {"pgf", "raw", "rgba"}
    if Path(path).suffix.lower()[1:] not in kinds:
        raise InputError(f"cannot write {path}: a picture ends in .png, .svg, .pdf or .jpg")


def blank(size: tuple[float, float], path: str | os.PathLike[str] | None) -> Figure:
    """A figure that belongs to pyplot, unless it is only to be saved."""
    if path is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size)
    check_picture(path)
    return Figure(figsize=size)


def saved(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=120)
    return figure


def as_image_tag(figure: Figure, description: str) -> str:
    """An HTML element that holds the figure itself."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=90)
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{description}" style="max-width:100%" src="data:image/png;base64,{data}">'


def plot(
    result: Shown, sketch: Sketch, path: str | os.PathLike[str] | None, figure: Figure | None = None
) -> Figure:
    solid = sketch.src.shape[1] == 3
    size = (11, 9.5) if solid else (13, 5.2)
    figure = figure or blank(size, path)
    figure.set_size_inches(size)
    margins = {"left": 0.01, "right": 0.99, "wspace": 0.03, "hspace": 0.1}
    margins |= {"top": 1 - 1.15 / size[1], "bottom": 0.5 / size[1]}
    panels = figure.subplots(*((2, 2) if solid else (1, 3)), gridspec_kw=margins).ravel()
    view = viewpoint(sketch.dst)
    after = "After, close up" if sketch.window else "After"
    if sketch.window:
        _place(panels[0], result, sketch, view)
        sketch = sketch.close(result.aligned)
    else:
        _before(panels[0], sketch, view)
    inliers = np.r_[result.src_inliers[sketch.src_rows], result.dst_inliers[sketch.dst_rows]]
    _matches(panels[1], result, sketch, view, inliers)
    _after(panels[2], result, sketch, view, inliers, after)
    if solid:
        side = np.array([-view[2], view[1], view[0]])
        upright = np.array([view[0], view[2], -view[1]])
        spans = np.ptp(sketch.dst @ view.T, axis=0)
        turned = upright if spans[0] > spans[1] else side
        _after(panels[3], result, sketch, turned, inliers, "After, a quarter turn round")
    draw_headline(figure, result)
    _legend(figure, result)
    return saved(figure, path)


def _before(axes: Axes, sketch: Sketch, view: Floats) -> None:
    src, shifted = brought_near(sketch.src, sketch.dst)
    title = "Before (brought together to fit)" if shifted else "Before"
    _draw_sets(axes, title, src @ view.T, sketch.dst @ view.T, None)
    if not shifted:
        draw_ruler(axes)
    draw_compass(axes, view)


def _place(axes: Axes, result: Shown, sketch: Sketch, view: Floats) -> None:
    """All of the large set, with a frame round the small one."""
    assert sketch.window
    middle, reach = sketch.window
    _draw_sets(
        axes, "The place", result.aligned[sketch.src_rows] @ view.T, sketch.dst @ view.T, None
    )
    corner = (view @ middle)[:2] - reach
    axes.add_patch(Rectangle(tuple(corner), 2 * reach, 2 * reach, fill=False, ec=INK, zorder=4))
    draw_ruler(axes)
    draw_compass(axes, view)


def _matches(axes: Axes, result: Shown, sketch: Sketch, view: Floats, inliers: Mask) -> None:
    """The sets apart and turned alike, so that right matches run parallel."""
    slopes = result.transform.jacobian(sketch.links[:, 0]).mean(axis=0)
    sets = [sketch.src @ slopes.T @ view.T, sketch.dst @ view.T]
    ends = [sketch.links[:, 0] @ slopes.T @ view.T, sketch.links[:, 1] @ view.T]
    sides = np.max([np.subtract(*box(points)[::-1]) for points in sets], axis=0)[:2]
    apart = np.zeros(len(view))
    apart[:2] = sides * ([-1.0, 0.4] if sides[0] < sides[1] else [-0.4, 1.0])
    shift = centre_and_size(sets[1])[0] - centre_and_size(sets[0])[0] + apart
    links = np.stack([ends[0] + shift, ends[1]], axis=1)[spread(len(ends[0]), _LINKS_ACROSS)]
    title = f"{len(links)} of the matches, with the sets turned alike"
    _draw_sets(axes, title, sets[0] + shift, sets[1], inliers)
    _draw_lines(axes, links, LINK_COLOUR, 0.6, zorder=3)


def _after(
    axes: Axes, result: Shown, sketch: Sketch, view: Floats, inliers: Mask, title: str
) -> None:
    aligned = result.aligned[sketch.src_rows] @ view.T
    _draw_sets(axes, title, aligned, sketch.dst @ view.T, inliers, unsure(result)[sketch.src_rows])
    links = np.stack([result.transform(sketch.links[:, 0]), sketch.links[:, 1]], axis=1)
    _draw_lines(axes, links @ view.T, LINK_COLOUR, 0.8, zorder=1)
    if _has_grid(result):
        grid = result.transform(_grid(sketch.src))
        _draw_lines(axes, grid @ view.T, _GRID_COLOUR, 0.6, zorder=0)
    draw_ruler(axes)
    draw_compass(axes, view)


def _has_grid(result: Shown) -> bool:
    """A jointed warp tears the space between limbs, so a grid would show nothing but the tears."""
    return not isinstance(result.transform, AffineTransform | SkinnedWarp)


def _grid(points: Floats) -> Floats:
    """Straight lines over the points; in 3-D, on the plane that cuts through them broadside."""
    view = viewpoint(points)
    low, high = box(points @ view.T)
    across, along = np.meshgrid(
        np.linspace(0, 1, _GRID_LINES), np.linspace(0, 1, 60), indexing="ij"
    )
    lines = np.concatenate([np.dstack([across, along]), np.dstack([along, across])])
    shares = np.pad(lines, ((0, 0), (0, 0), (0, len(view) - 2)), constant_values=0.5)
    return (low + shares * (high - low)) @ view


def _draw_sets(
    axes: Axes,
    title: str,
    src: Floats,
    dst: Floats,
    inliers: Mask | None,
    doubted: Mask | None = None,
) -> None:
    """``doubted`` is given for an aligned source, and marks its unsure points."""
    aligned = doubted is not None
    points, counts = np.vstack([src, dst]), [len(src), len(dst)]
    colours = np.repeat([to_rgb(SRC_COLOUR), to_rgb(DST_COLOUR)], counts, axis=0)
    area = np.clip(9000 / max(counts), 3.5, 20) * (1 if aligned else 0.5)
    sparse = max(counts) < 1000
    # Aligned source points are smaller and on top, so that a pair in one place shows both.
    areas = np.repeat([0.5 * area, 1.6 * area] if sparse and aligned else [area, area], counts)
    depth = np.repeat([1.0, 0.0], counts)
    if points.shape[1] == 3:
        nearness = points[:, 2].argsort().argsort() / len(points)
        colours *= 0.65 + 0.35 * nearness[:, None]
        if not sparse:
            # A little play lets two surfaces that coincide show through each other.
            play = 0.015 * centre_and_size(dst)[1] * np.sin(np.arange(len(points)) ** 2.0)
            depth = points[:, 2] + play
    if inliers is not None:
        colours[~inliers] = 1 - OUTLIER_STRENGTH * (1 - colours[~inliers])
        areas[~inliers] = 0.6 * area if sparse else area
        depth -= 2 * ~inliers if sparse else 0
    if doubted is not None:
        colours[: len(src)][doubted] = to_rgb(_UNSURE_COLOUR)
    order = depth.argsort(kind="stable")
    x, y = points[order, :2].T
    axes.scatter(x, y, areas[order], colours[order], linewidths=0, zorder=2, rasterized=not sparse)
    frame(axes, title, np.array([*box(src), *box(dst)])[:, :2])


def tinted(colour: str, strengths: Floats) -> Any:
    """(n, 4) RGBA: one colour at (n,) opacities."""
    return np.column_stack([np.tile(to_rgb(colour), (len(strengths), 1)), strengths])


def frame(axes: Axes, title: str, corners: Floats) -> None:
    """Fill the panel, with both directions to one scale."""
    shape = np.array(axes.bbox.size)
    middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
    half = 0.56 * shape * ((np.ptp(corners, axis=0) / shape).max() or 1)
    axes.set(xticks=[], yticks=[], aspect="equal")
    axes.set_xlim(middle[0] - half[0], middle[0] + half[0])
    axes.set_ylim(middle[1] - half[1], middle[1] + half[1])
    axes.set_title(title, color=INK, fontsize=12)
    axes.spines[:].set_color("#d0d7de")


def _draw_lines(axes: Axes, lines: Floats, colour: str, width: float, zorder: int) -> None:
    drawn = LineCollection(list(lines[..., :2]), colors=colour, linewidths=width, zorder=zorder)
    axes.add_collection(drawn, autolim=False)


def draw_ruler(axes: Axes) -> None:
    width = np.ptp(axes.get_xlim())
    power = 10 ** np.floor(np.log10(width / 5))
    length = max(step * power for step in (1, 2, 5) if step * power <= 1.001 * width / 5)
    style: dict[str, Any] = {"transform": axes.transAxes, "color": INK}
    axes.plot([0.97 - length / width, 0.97], [0.025, 0.025], linewidth=1.2, **style)
    axes.text(0.97 - length / width / 2, 0.035, f"{length:g}", ha="center", size=9, **style)


def draw_compass(axes: Axes, view: Floats) -> None:
    if len(view) == 2:
        return
    origin, reach = np.array([0.09, 0.1]), 0.05 * axes.bbox.width / np.array(axes.bbox.size)
    style: dict[str, Any] = {"transform": axes.transAxes, "color": INK}
    for name, direction in zip("xyz", view[:2].T, strict=True):
        if np.linalg.norm(direction) > 0.3:
            axes.plot(*np.array([origin, origin + reach * direction]).T, linewidth=0.8, **style)
            x, y = origin + reach * direction * (1 + 0.35 / np.linalg.norm(direction))
            axes.text(x, y, name, ha="center", va="center", size=9, **style)


def draw_headline(figure: Figure, result: Shown) -> None:
    width, height = figure.get_size_inches()
    name, value = fit(result)
    sampled = 0 < result._sampled_rmse[1] < result.src_inliers.sum()
    figures = (
        f"{name} {value:.3g}{' (of a sample)' * bool(sampled)}, {len(result.matches):,} matches"
    )
    headline = f"{verdict(result)}: {figures}"
    colour = INK if result.trusted else "#c62828"
    figure.text(0.5, 1 - 0.32 / height, headline, ha="center", size=14, weight="bold", color=colour)
    reason = textwrap.fill(result.reason, int(12 * width))
    figure.text(0.5, 1 - 0.44 / height, reason, ha="center", va="top", color=INK, parse_math=False)


def keys_of_sets() -> list[Line2D]:
    return [
        Line2D([], [], linestyle="", marker="o", mew=0, color=shade, alpha=alpha, label=name + kind)
        for name, shade in (("source", SRC_COLOUR), ("target", DST_COLOUR))
        for kind, alpha in (("", 1.0), (" outlier", OUTLIER_STRENGTH))
    ]


def _legend(figure: Figure, result: Shown) -> None:
    keys = keys_of_sets()
    if unsure(result).any():
        keys.append(
            Line2D([], [], linestyle="", marker="o", mew=0, color=_UNSURE_COLOUR, label="unsure")
        )
    keys.append(Line2D([], [], color=LINK_COLOUR, label="match"))
    if _has_grid(result):
        keys.append(Line2D([], [], color=_GRID_COLOUR, label="a straight grid, warped"))
    figure.legend(handles=keys, loc="lower center", ncols=len(keys), frameon=False)
