"""``outline``, and telling a picture from a table of points."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.core.rasters import is_flat_coloured
from zacreg.errors import InputError
from zacreg.io.points import is_depth_frame, is_path
from zacreg.options import check_choice
from zacreg.pictures import contours, pixels
from zacreg.pictures.drawings import DRAWINGS, read_drawing
from zacreg.pictures.files import RASTERS, Raster, from_pillow, read_raster, suffix_of
from zacreg.pictures.pixels import Kind

KINDS = get_args(Kind)
WIDEST_TABLE = 15  # Columns: coordinates, with normals, colours and a few more.
_READINGS = {"mask": "a mask's boundary", "labels": "the labels' boundaries", "edges": "edges"}


@dataclass(frozen=True, eq=False)
class Picture:
    points: Floats
    reading: str
    """What the points are, for a summary."""
    shape: tuple[int, ...] | None = None
    """Of its array, or of its page."""
    raster: Raster | None = None


def outline(picture: Any, *, kind: Kind | None = None) -> Floats:
    """(n, 2) points along a picture's shapes, to a fraction of a pixel; (n, 3) for a volume.

    A point (x, y) is the centre of ``picture[y, x]``, and (x, y, z) that of ``volume[z, y, x]``.

    Parameters
    ----------
    picture
        A mask, a label image or a photograph, as an array, a Pillow image or a file; an SVG file;
        a polygon's (k, 2) corners; or a list of contours, as OpenCV finds them.
    kind
        How to take the pixels, which is otherwise told from them. ``"mask"``: the boundary between
        two tones, or a cut-out's silhouette. ``"labels"``: wherever the value changes.
        ``"edges"``: Canny's edges.

    Examples
    --------
    >>> import zacreg
    >>> zacreg.outline([[0, 0], [4, 0], [4, 3]]).shape
    (720, 2)
    """
    return as_picture(picture, "the picture", kind).points


def as_picture(value: Any, name: str, kind: Kind | None = None) -> Picture:
    """Errors call it by its path, or else by ``name``."""
    if kind is not None:
        check_choice("kind", kind, KINDS)
    if is_path(value):
        name = str(value)
        value = _read(value)
    try:
        picture = value if isinstance(value, Picture) else _outlined(value, kind)
        if kind is not None and picture.raster is None:
            raise InputError(f"kind={kind!r} is for pixels, and it has lines")
        if not len(picture.points):
            raise InputError("it is blank, or shows nothing but its frame")
    except InputError as cause:
        raise InputError(f"cannot outline {name}: {cause}") from cause.__cause__
    return picture


def _read(path: Any) -> Picture | Raster:
    if suffix_of(path) in DRAWINGS:
        points, shape = read_drawing(path)
        return Picture(points, "a drawing's paths", shape)
    if suffix_of(path) not in (*RASTERS, ".npy") or "\0" in str(path):
        kinds = ", ".join(RASTERS + DRAWINGS)
        raise InputError(f"cannot outline {path}: a picture ends in one of {kinds} or .npy")
    return read_raster(path)


def _outlined(value: Any, kind: Kind | None) -> Picture:
    if _is_pillow(value):
        value = from_pillow(value)
    if not isinstance(value, Raster):
        if contours.is_contour(value):
            return Picture(contours.outline_of([value]), "a polygon's sides")
        if contours.is_contour_list(value) or (isinstance(value, list | tuple) and not value):
            return Picture(contours.outline_of(value), "contours")
        value = Raster(_as_array(value))
    points, taken = pixels.outline_of(value, kind)
    return Picture(np.ascontiguousarray(points), _READINGS[taken], value.shape, value)


def _as_array(value: Any) -> Any:
    if np.ma.is_masked(value):
        return np.ma.filled(value.astype(float), np.nan)
    try:
        return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    except ValueError:
        raise InputError("its rows differ in length, and are no contours of shape (k, 2)") from None


def _is_pillow(value: Any) -> bool:
    return any(cls.__module__ == "PIL.Image" for cls in type(value).__mro__)


def is_picture(value: Any) -> bool:
    """Whether it can only be a picture. Shades in floats could be a table, or a depth frame."""
    if is_path(value):
        if suffix_of(value) == ".npy":
            with suppress(Exception):  # Reading it as points will say what is wrong.
                return is_picture(np.load(value, mmap_mode="r"))
        return suffix_of(value) in RASTERS + DRAWINGS
    if isinstance(value, list | tuple):
        # Lists of (1, 2) points, and one (k, 2) array in a list, are sets of points.
        is_list = (
            len(value) > 0 and contours.is_contour(value[0]) and contours.is_contour_list(value)
        )
        return is_list and (np.ndim(value[0]) == 3 or (len(value) > 1 and max(map(len, value)) > 1))
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        return _is_pillow(value)
    raster = Raster(value)
    if raster.dim not in (2, 3) or min(raster.shape[-2:]) <= WIDEST_TABLE:
        return value.dtype == bool and value.ndim in (2, 3) and min(value.shape[:2]) > 3
    if is_depth_frame(value) and value.dtype != bool:
        return False
    return value.dtype in (bool, np.uint8, np.uint16) or is_flat_coloured(raster.colours)
