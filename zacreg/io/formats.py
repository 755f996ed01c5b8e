"""Choosing a format by extension, and what reading and writing any of them has in common."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from zacreg.core.atomic import replacing
from zacreg.errors import InputError
from zacreg.io.checks import MOST_BYTES, check_size
from zacreg.io.cloud import Cloud
from zacreg.io.columns import Columns


@dataclass(frozen=True)
class Format:
    """A module here with ``read(path, columns)``, and ``write(cloud, path)``, which returns the
    names of the fields that it kept. It may have ``check(cloud)``, to refuse a write early."""

    module: str
    signature: bytes = b""
    """A pattern for the file's first bytes."""
    faces: bool = False
    extra: str = ""


_TEXT = ("csv", "tsv", "txt", "xyz", "xyzn", "xyzrgb", "pts", "asc", "dat")
FORMATS = {
    "ply": Format("ply", rb"(\xef\xbb\xbf)?ply[ \t]*[\r\n]", faces=True),
    "pcd": Format("pcd", rb"(\xef\xbb\xbf)?(\s*#[^\n]*\n)*\s*(VERSION [\d.]+\s+)?FIELDS x y"),
    "obj": Format("obj", faces=True),
    "stl": Format("stl", faces=True),
    "off": Format("off", rb"(ST)?C?N?OFF\s*\d", faces=True),
    "las": Format("las", b"LASF", extra="las"),
    "laz": Format("las", b"LASF", extra="las"),
    "e57": Format("e57", b"ASTM-E57", extra="e57"),
    "bin": Format("kitti"),
    "npy": Format("npy", b"\x93NUMPY"),
    "npz": Format("npz", b"PK\x03\x04", faces=True),
    "mat": Format("mat", b"MATLAB ", faces=True),
} | dict.fromkeys(_TEXT, Format("text"))

_OTHER_SIGNATURES = {
    rb"(?s)PK\x03\x04.*(Content_Types|_rels/|xl/|opendocument)": "a spreadsheet: save it as CSV",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet: save it as CSV",
    rb"\x1f\x8b\x08": "compressed with gzip: unpack it",
    rb"CCB\d": "a CloudCompare project: export it as PLY",
    rb"(?i)\s*<(!doctype|html)": "a web page: download the file itself",
    rb"version https://git-lfs": "a Git LFS pointer: fetch the file with git lfs pull",
}


def _kind(path: Path) -> str:
    kind = path.suffix.lower()[1:]
    if kind not in FORMATS:
        problem = f"the extension {path.suffix} is unknown" if kind else "it has no extension"
        raise InputError(f"{problem}: use one of .{', .'.join(FORMATS)}")
    return kind


def _module(kind: str) -> ModuleType:
    try:
        return import_module(f"zacreg.io.{FORMATS[kind].module}")
    except ImportError as cause:
        raise InputError(
            f"{kind.upper()} needs the package {cause.name}, from zacreg's "
            f"[{FORMATS[kind].extra}] extra: pip install {cause.name}"
        ) from cause


@contextmanager
def naming(action: str, path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of whatever goes wrong with it."""
    try:
        yield
    except InputError as cause:
        raise InputError(f"cannot {action} {os.fspath(path)}: {cause}") from cause.__cause__
    except OSError as cause:
        raise InputError(f"cannot {action} {os.fspath(path)}: {cause.strerror or cause}") from None


def _check_label(path: Path, kind: str) -> None:
    with path.open("rb") as stream:
        start = stream.read(512)
    for signature, cure in _OTHER_SIGNATURES.items():
        if re.match(signature, start):
            raise InputError(f"it is {cure}")
    if kind in ("ply", "pcd", "stl") and re.match(rb"\xff\xfe[ -~]\0|\xfe\xff\0[ -~]", start):
        raise InputError(f"it was saved as UTF-16, which {kind.upper()} forbids: save it as UTF-8")
    for other, found in FORMATS.items():
        if found.signature and re.match(found.signature, start) and found != FORMATS[kind]:
            raise InputError(f"its content is {other.upper()}: rename it to end in .{other}")


def read_cloud(file: str | os.PathLike[str], columns: Columns = None) -> Cloud:
    path = Path(file)
    with naming("read", file):
        size = path.stat().st_size
        if not path.is_file():
            raise InputError("it is a folder or a device, not a file")
        if not size:
            raise InputError("it is empty")
        check_size(size, MOST_BYTES)
        kind = _kind(path)
        _check_label(path, kind)
        module = _module(kind)
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                cloud: Cloud = module.read(path, columns)
        except (InputError, Warning):
            raise
        except MemoryError:
            raise InputError("it does not fit in memory: thin it, or cut it into tiles") from None
        except Exception as cause:  # The libraries behind the readers raise all sorts.
            detail = str(cause).strip().partition("\n")[0] or type(cause).__name__
            raise InputError(f"it is cut off, damaged or not {kind.upper()} ({detail})") from cause
        if not len(cloud.points):
            raise InputError("it holds no points")
        corners = cloud.faces.values if cloud.faces else np.zeros(0)
        if ((corners < 0) | (corners >= len(cloud.points))).any():
            raise InputError(f"a face uses a vertex beyond the {len(cloud.points):,} that it has")
    return replace(cloud, kind=kind)


def check_extension(file: str | os.PathLike[str]) -> None:
    """Refuse now if no format that is installed goes with the name ``file``."""
    with naming("write", file):
        _module(_kind(Path(file)))


def check_format(cloud: Cloud, file: str | os.PathLike[str]) -> None:
    """Refuse now if the format of ``file`` cannot hold a cloud like this one."""
    with naming("write", file):
        if check := getattr(_module(_kind(Path(file))), "check", None):
            check(cloud)


def write_cloud(cloud: Cloud, file: str | os.PathLike[str]) -> None:
    check_format(cloud, file)
    kind = _kind(Path(file))
    source, target = FORMATS.get(cloud.kind), FORMATS[kind]
    if source != target or (target.module == "text" and kind != cloud.kind):
        cloud = cloud.portable()
    with replacing(file) as scratch, naming("write", file):
        kept = set(_module(kind).write(cloud, scratch))
    lost = [name for name in cloud.fields if name not in kept]
    if lost := lost + ["faces"] * bool(cloud.faces and not target.faces):
        message = f"{os.fspath(file)}: left out {', '.join(lost)}, which .{kind} cannot hold"
        warnings.warn(message, stacklevel=3)
