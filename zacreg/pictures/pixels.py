"""Which kind of picture an array is, and so how its outline is found."""

from __future__ import annotations

from typing import Literal

import numpy as np

from zacreg.core.arrays import Floats, Ints, Mask
from zacreg.core.rasters import Pixels, is_flat_coloured
from zacreg.errors import InputError
from zacreg.pictures.edges import edges
from zacreg.pictures.extra import library
from zacreg.pictures.files import Raster
from zacreg.pictures.regions import boundaries, level_set

Kind = Literal["mask", "labels", "edges"]

# The share of the variance that lies between two tones (Otsu 1979). An even spread of shades has
# 0.75, and photographs up to about 0.9.
_TWO_TONES = 0.92
_MOST_SAMPLED = 1_000_000


def outline_of(raster: Raster, kind: Kind | None) -> tuple[Floats, Kind]:
    """(n, d) points, x first; and the kind that the picture was taken for."""
    _check(raster)
    colours, known = _visible(raster.colours, silhouette=kind in (None, "mask"))
    if kind == "labels" or (kind is None and is_flat_coloured(colours)):
        labels = _numbered(colours)
        return boundaries(labels)[:, ::-1], "labels" if labels.max() > 1 else "mask"
    shades = _shades(colours)
    level, between = _two_tones(shades[known])
    if kind == "mask" or (kind is None and between > _TWO_TONES):
        if is_flat_coloured(colours):  # Its shades say nothing about where in a pixel a side is.
            return boundaries((shades > level).astype(int))[:, ::-1], "mask"
        return level_set(shades, level)[:, ::-1], "mask"
    if raster.dim == 3:
        raise InputError(
            "it is a volume of many shades, which has no one surface: threshold it, as in "
            'volume > 300, or give kind "mask" or "labels"'
        )
    return edges(shades, known)[:, ::-1], "edges"


def _check(raster: Raster) -> None:
    pixels = raster.pixels
    if pixels.dtype.kind not in "biuf":
        raise InputError(f"a picture holds numbers, and this holds {pixels.dtype}")
    if raster.dim not in (2, 3) or min(raster.shape) < 2:
        raise InputError(
            "a picture has shape (height, width) or (depth, height, width), each 2 or more, and "
            f"then up to 4 channels, not {pixels.shape}"
        )


def _visible(colours: Pixels, silhouette: bool) -> tuple[Pixels, Mask]:
    """Without alpha or NaN, and the pixels that neither hides. A cut-out's shape is its alpha."""
    known = np.asarray(np.isfinite(colours).all(axis=-1))
    if not known.any():
        raise InputError("it holds only NaN or inf")
    if not known.all():
        # NaN often stands for the background, so it must differ from every value.
        least, spread = colours[known].min(), np.ptp(colours[known])
        colours = np.where(known[..., None], colours, least if spread else least - abs(least) - 1)
    if colours.shape[-1] in (2, 4):
        colours, alpha = colours[..., :-1], colours[..., -1:]
        clear = alpha[..., 0] <= alpha.max() / 2
        if clear.any() and not clear.all():
            if silhouette:
                return alpha, known
            return np.where(
                clear[..., None], 0, np.concatenate([colours, alpha], -1)
            ), known & ~clear
    return colours, known


def _numbered(colours: Pixels) -> Ints:
    """A number from 0 for each distinct colour."""
    labels = np.zeros(colours.shape[:-1], int)
    for channel in np.moveaxis(colours, -1, 0):
        values = np.unique(channel)
        labels = len(values) * labels + np.searchsorted(values, channel)
        if colours.shape[-1] > 1:
            labels = np.searchsorted(np.unique(labels), labels)
    return labels


def _shades(colours: Pixels) -> Floats:
    """From 0 to 1 along the colours' first principal axis, which also parts red from green."""
    rows = colours.reshape(-1, colours.shape[-1])
    rows = rows / (float(np.abs(rows[:: len(rows) // 1000 + 1].astype(float)).max()) or 1)
    spread = np.cov(rows[:: len(rows) // _MOST_SAMPLED + 1].T).reshape(rows.shape[1], -1)
    shades = (rows @ np.linalg.eigh(spread)[1][:, -1]).reshape(colours.shape[:-1])
    return ((shades - shades.min()) / (np.ptp(shades) or 1)).astype(np.float32)


def _two_tones(shades: Floats) -> tuple[float, float]:
    """The shade midway between two classes, and the share of the variance between them."""
    upper = shades > library("skimage.filters").threshold_otsu(shades)
    if not upper.any():
        return 0.5, 1.0
    dark, light = shades[~upper], shades[upper]
    between = upper.mean() * (1 - upper.mean()) * (light.mean() - dark.mean()) ** 2
    return float(np.median(dark) + np.median(light)) / 2, float(between / shades.var())
