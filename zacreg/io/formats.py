"""Choosing a format by extension, and what reading and writing any of them has in common."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.atomic import replacing
from zacreg.errors import InputError
from zacreg.io.checks import MOST_BYTES, check_size
from zacreg.io.cloud import Cloud, Oriented
from zacreg.io.fields import distinct_names
from zacreg.io.gzipped import packing, unpacked
from zacreg.io.notes import any_failure, listed, naming, needing, warn
from zacreg.io.request import Columns, Request


@dataclass(frozen=True)
class Format:
    """A module here with ``read(path, request)``, and ``write(cloud, path, suffix)``, which returns
    the names of the fields that it kept. It may have ``check(cloud)``, to refuse a write early."""

    module: str
    signature: bytes = b""
    """A pattern for the file's first bytes."""
    faces: bool = False
    extra: str = ""
    has_space: bool = False
    """Whether 3D Slicer can tell its coordinate system."""
    shares_native: bool = False
    """Whether the formats of its module can write each other's ``Cloud.native``."""

    @property
    def extensible(self) -> bool:
        """Whether a file that it read can be written back with a further field."""
        return self.module in ("meshes.ply", "meshes.vtk", "scans.pcd", "scans.las")


_TEXT = ("csv", "tsv", "txt", "xyz", "xyzn", "xyzrgb", "pts", "asc", "dat")
_OFFICE = rb".*(Content_Types|_rels/|xl/|docProps/)"
_VTK_XML = rb"\s*(<\?xml[^>]*>\s*)?<VTKFile[^>]*type=."
_VTK = partial(Format, "meshes.vtk", faces=True, extra="vtk", has_space=True, shares_native=True)
_LAS = Format("scans.las", b"LASF", extra="las", shares_native=True)
FORMATS = {
    "ply": Format("meshes.ply", rb"(\xef\xbb\xbf)?ply[ \t]*[\r\n]", faces=True, has_space=True),
    "pcd": Format(
        "scans.pcd", rb"(?i)(\xef\xbb\xbf)?(\s*#[^\n]*\n)*\s*(VERSION [\d.]+\s+)?FIELDS x y"
    ),
    "obj": Format("meshes.obj", faces=True, has_space=True),
    "stl": Format("meshes.stl", faces=True, has_space=True),
    "off": Format("meshes.off", rb"(ST)?C?N?OFF\s*\d", faces=True),
    "vtk": _VTK(b"# vtk DataFile"),
    "vtp": _VTK(_VTK_XML + b"PolyData"),
    "vtu": _VTK(_VTK_XML + b"Unstructured"),
    "gltf": Format("meshes.gltf", faces=True),
    "glb": Format("meshes.gltf", b"glTF", faces=True),
    "las": _LAS,
    "laz": _LAS,
    "e57": Format("scans.e57", b"ASTM-E57", extra="e57"),
    "ptx": Format("scans.ptx"),
    "bin": Format("scans.raw"),
    "npy": Format("arrays.npy", b"\x93NUMPY"),
    "npz": Format("arrays.npz", rb"(?s)PK\x03\x04(?!" + _OFFICE + b")", faces=True),
    "mat": Format("arrays.mat", b"MATLAB ", faces=True),
    "parquet": Format("tables.parquet", b"PAR1", extra="parquet"),
    "xlsx": Format("tables.xlsx", rb"(?s)PK\x03\x04" + _OFFICE, extra="xlsx"),
    "fcsv": Format("landmarks.fcsv", has_space=True),
    "mrk.json": Format("landmarks.markups", has_space=True),
    "tps": Format("landmarks.tps"),
} | dict.fromkeys(_TEXT, Format("text"))

_OTHER_SIGNATURES = {
    rb"(?s)PK\x03\x04.*opendocument": "a spreadsheet: save it as CSV or .xlsx",
    rb"\xd0\xcf\x11\xe0": "an old or locked spreadsheet: save it as CSV or .xlsx",
    rb"CCB\d": "a CloudCompare project: export it as PLY",
    rb"(?i)\s*<(!doctype|html)": "a web page: download the file itself",
    rb"version https://git-lfs": "a Git LFS pointer: fetch the file with git lfs pull",
}


def suffix_of(file: str | os.PathLike[str]) -> str:
    """The extension that tells the format, in lower case and without ``.gz``."""
    name = Path(file).name.lower().removesuffix(".gz")
    return next((end for end in (".mrk.json", ".pcd.bin") if name.endswith(end)), Path(name).suffix)


def _kind(suffix: str) -> str:
    kind = "bin" if suffix == ".pcd.bin" else suffix[1:]
    if kind not in FORMATS:
        problem = f"the extension {suffix} is unknown" if kind else "it has no extension"
        raise InputError(f"{problem}: use one of .{', .'.join(FORMATS)}")
    return kind


def is_point_file(name: str) -> bool:
    return suffix_of(name).removeprefix(".pcd.").lstrip(".") in FORMATS


def module_of(kind: str) -> ModuleType:
    with needing(kind.upper(), FORMATS[kind].extra):
        return import_module(f"zacreg.io.{FORMATS[kind].module}")


def _check_label(path: Path, kind: str) -> None:
    with path.open("rb") as stream:
        start = stream.read(512)
    if not start:
        raise InputError("it is empty")
    for signature, cure in _OTHER_SIGNATURES.items():
        if re.match(signature, start):
            raise InputError(f"it is {cure}")
    if kind in ("ply", "pcd", "stl") and re.match(rb"\xff\xfe[ -~]\0|\xfe\xff\0[ -~]", start):
        raise InputError(f"it was saved as UTF-16, which {kind.upper()} forbids: save it as UTF-8")
    for other, found in FORMATS.items():
        foreign = found.module != FORMATS[kind].module and (kind, other) != ("xlsx", "npz")
        if foreign and found.signature and re.match(found.signature, start):
            raise InputError(f"its content is {other.upper()}: rename it to end in .{other}")


def read_cloud(file: str | os.PathLike[str], columns: Columns = None, bare: bool = False) -> Cloud:
    """A file's content. With ``bare``, all but the points, faces and normals may be missing."""
    with naming("read", file):
        request = Request.of(columns, bare)
    return read_as_asked(file, request)


def read_as_asked(file: str | os.PathLike[str], request: Request) -> Cloud:
    with naming("read", file):
        size = Path(file).stat().st_size
        if not Path(file).is_file():
            raise InputError("it is a folder or a device, not a file")
        check_size(size, MOST_BYTES)
        suffix = suffix_of(file)
        kind = _kind(".mrk.json" if suffix == ".json" else suffix)
        try:
            with (
                any_failure(f"it is cut off, damaged or not {kind.upper()}", (PermissionError,)),
                unpacked(Path(file)) as path,
                np.errstate(invalid="ignore", over="ignore"),
            ):
                _check_label(path, kind)
                request = replace(request, suffix=suffix, folder=Path(file).parent)
                cloud: Cloud = module_of(kind).read(path, request)
        except MemoryError:
            raise InputError("it does not fit in memory: thin it, or cut it into tiles") from None
        if not len(cloud.points):
            raise InputError("it holds no points")
        if cloud.space == "RAS":
            warn("3D Slicer saved it as RAS, and it is read so, whereas markups are read as LPS")
        corners = cloud.faces.values if cloud.faces else np.zeros(0)
        if ((corners < 0) | (corners >= len(cloud.points))).any():
            raise InputError(f"a face uses a vertex beyond the {len(cloud.points):,} that it has")
    return replace(cloud, kind=kind)


def with_field(cloud: Cloud, name: str, values: NDArray[Any]) -> Cloud:
    """With one more attribute, numbered if its name is taken.

    A format whose stored layout has no room for it is then written afresh, as another would be.
    """
    if cloud.kind and not FORMATS[cloud.kind].extensible:
        cloud = cloud.portable()
    name = distinct_names([*cloud.axes, *cloud.fields, name])[-1]
    return replace(cloud, fields=cloud.fields | {name: values})


def in_frame_of(cloud: Cloud, target: Cloud) -> Cloud:
    """For points that are registered onto ``target``, and so take its LPS or RAS if it has one."""
    known = target.kind and FORMATS[target.kind].has_space
    if known and "RAS" in (cloud.space, target.space):
        return replace(cloud, space=target.space or "LPS")
    return cloud


def check_extension(file: str | os.PathLike[str]) -> None:
    """Refuse now if no format that is installed goes with the name ``file``."""
    with naming("write", file):
        module_of(_kind(suffix_of(file)))


def check_format(cloud: Cloud, file: str | os.PathLike[str]) -> None:
    """Refuse now if the format of ``file`` cannot hold a cloud like this one."""
    with naming("write", file):
        if check := getattr(module_of(_kind(suffix_of(file))), "check", None):
            check(cloud)


def write_cloud(cloud: Cloud, file: str | os.PathLike[str]) -> None:
    """Write a file whole or not at all, and warn of all that it lacks."""
    check_format(cloud, file)
    suffix = suffix_of(file)
    kind = _kind(suffix)
    source, target = FORMATS.get(cloud.kind), FORMATS[kind]
    if kind != cloud.kind and not (
        source and source.shares_native and source.module == target.module
    ):
        cloud = cloud.portable()
    with replacing(file, nameless=True) as scratch, naming("write", file):
        with (
            any_failure("the disk is full, or the format cannot hold this data", (OSError,)),
            packing(scratch, Path(file)) as path,
        ):
            kept = set(module_of(kind).write(cloud, path, suffix))
        lost = [name for name in cloud.fields if name not in kept]
        lost += ["faces"] * bool(cloud.faces and not target.faces)
        lost += ["SPACE=RAS"] * (cloud.space == "RAS" and not target.has_space)
        if lost:
            warn(f"left out {listed(lost, 24)}, which {suffix} cannot hold")
        if cloud.unread:
            warn(f"left out the source's {listed(cloud.unread)}")
        unmoved = [name for name in cloud.unmoved if name not in lost]
        unmoved += cloud.native.unmoved if isinstance(cloud.native, Oriented) else ()
        if unmoved:
            warn(f"did not turn or move {listed(unmoved)} with the points: still in the old frame")
