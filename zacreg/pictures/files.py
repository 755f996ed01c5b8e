"""Pictures in and out of files, with their pixels as they are stored."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from zacreg.core.atomic import replacing
from zacreg.core.rasters import Pixels
from zacreg.errors import InputError
from zacreg.io.notes import any_failure, naming, warn
from zacreg.pictures.extra import library
from zacreg.transforms import Transform

File = str | os.PathLike[str]

_TIFFS, _JPEGS = (".tif", ".tiff"), (".jpg", ".jpeg")
RASTERS = (".png", *_JPEGS, *_TIFFS, ".bmp", ".gif", ".webp", ".pbm", ".pgm", ".ppm")
MOST_CHANNELS = 4
_QUALITY = 95


@dataclass(frozen=True, eq=False)
class Raster:
    pixels: Pixels
    """(h, w) or (d, h, w), and then any channels."""
    palette: Pixels | None = None
    """(256, 4) RGBA, if ``pixels`` are indices into it. They often number classes."""

    @property
    def dim(self) -> int:
        has_channels = self.pixels.ndim > 2 and self.pixels.shape[-1] <= MOST_CHANNELS
        return self.pixels.ndim - has_channels

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape[: self.dim]

    @property
    def colours(self) -> Pixels:
        """(*shape, channels): grey or RGB, and then any alpha."""
        pixels = self.pixels if self.palette is None else self.palette[self.pixels]
        return pixels.reshape(*self.shape, -1)

    def moved(
        self,
        transform: Transform,
        shape: tuple[int, ...],
        order: int | None = None,
        fill: float = 0,
    ) -> Raster:
        if transform.dim != self.dim:
            raise InputError(f"the transform is {transform.dim}-D and the picture is {self.dim}-D")
        if self.palette is not None and order:
            return Raster(self.colours).moved(transform, shape, order, fill)
        order = order if self.palette is None else 0
        return replace(self, pixels=transform.resample(self.pixels, shape, order=order, fill=fill))


def suffix_of(path: File) -> str:
    return Path(path).suffix.lower()


def check_readable(path: File) -> None:
    size = Path(path).stat().st_size
    if not Path(path).is_file():
        raise InputError("it is a folder or a device, not a file")
    if not size:
        raise InputError("it is empty")


def read_raster(path: File) -> Raster:
    """The pages of a TIFF file are a volume's slices. A photograph is turned as its EXIF says."""
    from PIL import Image, UnidentifiedImageError

    with naming("read", path):
        check_readable(path)
        with any_failure("it is cut off, damaged or no picture", (PermissionError,)):
            if suffix_of(path) == ".npy":
                return Raster(np.load(path))
            try:
                # Given a name, Pillow maps a turned TIFF file into memory with its sides swapped.
                with open(path, "rb") as stream, Image.open(stream) as image:
                    return _stored(image, path)
            except UnidentifiedImageError:
                if suffix_of(path) not in _TIFFS:
                    raise InputError("its content is no picture that Pillow knows") from None
                return _from_tifffile(path)


def _stored(image: Any, path: File) -> Raster:
    from PIL import ImageSequence

    if image.format != "TIFF":
        if getattr(image, "is_animated", False) and image.format != "MPO":
            warn("it is a film, of which the first frame is taken")
        return from_pillow(image)
    if len(image.getbands()) > 1 and _bits(image) > 8:
        return _from_tifffile(path)  # Pillow would drop all but 8 of them.
    first, *others = (from_pillow(page) for page in ImageSequence.Iterator(image))
    if not others or any(page.pixels.shape != first.pixels.shape for page in others):
        return first  # Pages of other sizes are previews.
    return replace(first, pixels=np.stack([page.pixels for page in (first, *others)]))


def _from_tifffile(path: File) -> Raster:
    with library("tifffile").TiffFile(path) as file:
        series = file.series[0]
        pixels, samples = series.asarray(), series.axes.find("S")
    return Raster(pixels if samples < 0 else np.moveaxis(pixels, samples, -1))


def from_pillow(image: Any) -> Raster:
    from PIL import Image, ImageOps

    # Pillow widens 16-bit PGM and PNG files, and signed TIFF ones, to 32 bits.
    narrow = (
        np.uint16 if image.format in ("PPM", "PNG") else np.int16 if _bits(image) == 16 else None
    )
    image = ImageOps.exif_transpose(image)
    if image.mode == "P":
        swatch = image.crop((0, 0, 256, 1))  # It keeps the palette and its transparency.
        swatch.paste(Image.frombytes("P", (256, 1), bytes(range(256))))
        return Raster(np.array(image), np.array(swatch.convert("RGBA"))[0])
    if image.mode == "1":
        return Raster(np.array(image.convert("L")) > 0)
    if len(image.getbands()) > 1 and image.mode not in ("LA", "RGBA"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    pixels = np.array(image, narrow if image.mode == "I" else None)
    return Raster(pixels.astype(pixels.dtype.newbyteorder("=")))


def _bits(image: Any) -> int:
    """A TIFF page's BitsPerSample."""
    return max(getattr(image, "tag_v2", {}).get(258, (8,)))


def check_holds(path: File, raster: Raster) -> None:
    """Refuse now if the format of ``path`` would lose pages, bits or transparency."""
    suffix, dtype = suffix_of(path), raster.pixels.dtype
    with naming("write", path):
        if suffix in (*_TIFFS, ".npy"):
            return
        if suffix not in RASTERS:
            raise InputError(f"a picture ends in one of {', '.join(RASTERS)} or .npy")
        if raster.dim == 3:
            raise InputError("a volume needs .tif or .npy")
        deep = suffix in (".png", ".pgm") and raster.pixels.ndim == 2
        if dtype not in (bool, np.uint8, *[np.uint16] * deep):
            raise InputError(f"{suffix} cannot hold these {dtype} pixels: use .tif")
        has_alpha = raster.pixels.ndim == 3 and raster.pixels.shape[2] in (2, 4)
        if has_alpha and suffix not in (".png", ".webp", ".gif"):
            raise InputError(f"{suffix} cannot hold transparency: use .png")


def write_raster(path: File, raster: Raster) -> None:
    """Whole or not at all."""
    check_holds(path, raster)
    suffix, pixels = suffix_of(path), raster.pixels
    unfit = any_failure("the format cannot hold this picture", (OSError,))
    with replacing(path) as scratch, naming("write", path), unfit:
        if suffix == ".npy":
            np.save(scratch, pixels)
        elif suffix in _TIFFS:
            _write_tiff(scratch, raster)
        else:
            _to_pillow(raster, suffix).save(scratch, quality=_QUALITY, lossless=True)


def _write_tiff(path: Path, raster: Raster) -> None:
    channels = raster.pixels.shape[raster.dim :]
    how: dict[str, Any] = {"photometric": "rgb" if channels > (2,) else "minisblack"}
    if channels in ((2,), (4,)):
        how |= {"extrasamples": ["unassalpha"], "planarconfig": "contig"}
    if raster.palette is not None:
        how = {"photometric": "palette", "colormap": 257 * raster.palette[:, :3].T.astype("u2")}
    pixels = raster.pixels[..., 0] if channels == (1,) else raster.pixels
    library("tifffile").imwrite(path, pixels, **how)


def _to_pillow(raster: Raster, suffix: str) -> Any:
    from PIL import Image

    pixels = raster.pixels
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels)
    if raster.palette is not None:
        channels = "RGB" if (raster.palette[:, 3] == 255).all() else "RGBA"
        image.putpalette(raster.palette[:, : len(channels)].tobytes(), channels)
        return image if suffix in (".png", ".gif", ".bmp", ".webp") else image.convert("RGB")
    return image
