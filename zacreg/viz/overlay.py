"""A 2-D result over the target's picture, and the two pictures laid on each other."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from zacreg.core.arrays import Floats, Mask
from zacreg.core.rasters import Pixels
from zacreg.errors import InputError
from zacreg.transforms.resampling import resample
from zacreg.viz.plot import INK, OUTLIER_STRENGTH, blank, draw_headline, keys_of_sets, saved, tinted
from zacreg.viz.scene import DST_COLOUR, SRC_COLOUR
from zacreg.viz.shown import Shown

_MOST_PIXELS = 1000  # Along a side.
_CONTRAST = 0.5  # The pictures are grey and pale, so that the points show on them.


def plot_over(
    result: Shown, src: Any, dst: Any, path: str | os.PathLike[str] | None = None
) -> Figure:
    """``src`` and ``dst`` are the sets' pictures, each (h, w), (h, w, channels) or ``None``."""
    sketch = result._sketch
    if sketch.src.shape[1] != 2:
        raise InputError("only a 2-D result can be drawn over a picture")
    src, dst = (None if image is None else _checked(image) for image in (src, dst))
    count = 2 if src is None or dst is None else 3
    figure = blank((4.6 * count + 0.4, 5.6), path)
    margins = {"left": 0.15 / count, "right": 0.99, "top": 0.8, "bottom": 0.12, "wspace": 0.15}
    panels = figure.subplots(1, count, gridspec_kw=margins)
    inliers = result.src_inliers[sketch.src_rows]

    _show(panels[0], "The source", src)
    _dots(panels[0], sketch.src, SRC_COLOUR, inliers)
    _show(panels[1], "Aligned, over the target", dst)
    _dots(panels[1], sketch.dst, DST_COLOUR, result.dst_inliers[sketch.dst_rows], 3)
    _dots(panels[1], result.aligned[sketch.src_rows], SRC_COLOUR, inliers)
    if src is not None and dst is not None:
        _show_both(panels[2], result, src, dst)
    draw_headline(figure, result)
    keys = keys_of_sets()
    figure.legend(handles=keys, loc="lower center", ncols=len(keys), frameon=False)
    return saved(figure, path)


def _checked(image: Any) -> Pixels:
    pixels = np.atleast_3d(image)
    if np.ndim(image) not in (2, 3) or pixels.dtype.kind not in "biuf" or pixels.shape[2] > 4:
        raise InputError(
            "a picture to draw on is an array of shape (height, width) or (height, width, "
            f"channels), not this {type(image).__name__} of shape {np.shape(image)}"
        )
    return pixels


def _shades(image: Pixels) -> tuple[Floats, int]:
    """(h, w) brightness from 0 to 1, of every so many pixels; and that number."""
    step = 1 + max(image.shape[:2]) // _MOST_PIXELS
    values = np.nan_to_num(image[::step, ::step].astype(float), posinf=0, neginf=0)
    alpha = np.ones(1)
    if values.shape[2] in (2, 4):
        values, alpha = values[..., :-1], values[..., -1:] / (values[..., -1].max() or 1)
    low = min(values.min(), 0)
    colours = (values - low) / (values.max() - low or 1)
    # Behind a cut-out goes whichever of black and white differs more from it.
    behind = (colours * alpha).mean() < alpha.mean() / 2
    return (alpha * colours + (1 - alpha) * behind).mean(axis=2), step


def _show(axes: Axes, title: str, image: Pixels | None) -> None:
    if image is not None:
        shades, step = _shades(image)
        _paint(axes, 1 - _CONTRAST * (1 - shades[..., None]) * np.ones(3), step)
    axes.yaxis.set_inverted(True)
    axes.set_aspect("equal")
    axes.set_title(title, color=INK)


def _paint(axes: Axes, colours: Floats, step: int) -> None:
    height, width = step * (np.array(colours.shape[:2]) - 0.5)
    axes.imshow(colours.clip(0, 1), extent=(-step / 2, width, height, -step / 2))


def _show_both(axes: Axes, result: Shown, src: Pixels, dst: Pixels) -> None:
    """Each picture's brightness in one of two colours that add up to white."""
    (first, src_step), (second, step) = _shades(src), _shades(dst)
    inverse = result.transform.inverse()
    rim = float(np.median(first[[0, -1]]))
    moved = resample(lambda at: inverse(step * at) / src_step, 2, first, second.shape, 1, rim)
    tint = np.array(to_rgb(SRC_COLOUR))
    _paint(axes, moved[..., None] * tint + second[..., None] * (1 - tint), step)
    axes.set_title("Both pictures: colour where they differ", color=INK)


def _dots(axes: Axes, points: Floats, colour: str, inliers: Mask, size: float = 1) -> None:
    area = size * np.clip(3000 / len(points), 1, 20)
    colours = tinted(colour, np.where(inliers, 1, OUTLIER_STRENGTH))
    axes.scatter(points[:, 0], points[:, 1], area, colours, linewidths=0, rasterized=True)
