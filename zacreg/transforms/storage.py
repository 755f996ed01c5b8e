"""Transforms as versioned JSON, and linear ones also as a plain matrix."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from zacreg.atomic import replacing
from zacreg.errors import InputError
from zacreg.transforms.base import Transform
from zacreg.transforms.linear import AffineTransform, RigidTransform
from zacreg.transforms.warp import InverseWarp, Warp

FORMAT = "zacreg-transform"
VERSION = 1
_MOST_BYTES = 256 << 20

_WARP_FIELDS = ("matrix", "centres", "weights", "widths")
_KINDS: dict[str, tuple[type[Transform], tuple[str, ...]]] = {
    "rigid": (RigidTransform, ("rotation", "translation", "scale")),
    "affine": (AffineTransform, ("matrix",)),
    "warp": (Warp, _WARP_FIELDS),
    "inverse-warp": (InverseWarp, _WARP_FIELDS),
}


def means_matrix(path: str | os.PathLike[str]) -> bool:
    """Whether saving to ``path`` writes a plain matrix in place of JSON."""
    return Path(path).suffix.lower() == ".txt"


def save_transform(transform: Transform, path: str | os.PathLike[str]) -> None:
    if not means_matrix(path):
        text = _as_json(transform)
    elif isinstance(transform, AffineTransform):
        text = "".join(" ".join(map(repr, row)) + "\n" for row in transform.matrix.tolist())
    else:
        raise InputError(f"cannot write {path}: a warp is no matrix, so save it as .json")
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _as_json(transform: Transform) -> str:
    kind = next(name for name, (cls, _) in _KINDS.items() if isinstance(transform, cls))
    fields = {name: np.asarray(value).tolist() for name, value in transform._fields().items()}
    document = {"format": FORMAT, "version": VERSION, "kind": kind, **fields}
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def load_transform(path: str | os.PathLike[str]) -> Transform:
    """Read a transform that ``transform.save`` wrote, or a 3×3 or 4×4 matrix as text."""
    from zacreg.io.formats import naming
    from zacreg.io.lines import read_lines

    with naming("read", path):
        if Path(path).stat().st_size > _MOST_BYTES:
            raise InputError(f"it is over {_MOST_BYTES >> 20} MiB, which no transform is")
        lines, _ = read_lines(Path(path))
        text = "\n".join(lines).strip()
        if not text:
            raise InputError("it is empty")
        if not text.startswith("{"):
            return _from_matrix(lines)
    return _from_json(text, path)


def _from_matrix(lines: list[str]) -> AffineTransform:
    rows = []
    for number, line in enumerate(lines, 1):
        line = re.sub(r"#.*|[][]", "", line).strip()
        # Commas are decimal marks only where something else parts the numbers.
        decimal = "." not in line and re.search(r"\d(\s+|\s*;\s*)[-+]?\d", line)
        words = re.findall(r"[^\s,;]+", line.replace(",", ".") if decimal else line)
        try:
            rows += [[float(word) for word in words]] if words else []
        except ValueError:
            raise InputError(f"it is no transform: line {number} is not a matrix's row") from None
    if {len(row) for row in rows} != {len(rows)}:
        raise InputError("it is no transform: a matrix has 3 lines of 3 numbers, or 4 of 4")
    transform = AffineTransform(rows)
    with suppress(InputError):
        rigid = RigidTransform.from_matrix(rows)
        # A rounded rotation stays as written: on map coordinates, mending it would move points.
        if np.allclose(rigid.matrix, transform.matrix, rtol=0, atol=1e-14 * rigid.scale):
            return rigid
    return transform


def _from_json(text: str, path: str | os.PathLike[str]) -> Transform:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as cause:
        raise InputError(f"{path} is not valid JSON, or is cut off: {cause}") from None
    if document.get("format") != FORMAT:
        raise InputError(f'{path} is not a saved transform: its "format" is not "{FORMAT}"')
    if document.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {document.get('version')!r}, and this release reads "
            f"version {VERSION}: if it is newer, upgrade zacreg"
        )
    if str(document.get("kind")) not in _KINDS:
        raise InputError(f"{path} holds an unknown kind of transform, {document.get('kind')!r}")
    cls, names = _KINDS[document["kind"]]
    if missing := [name for name in names if name not in document]:
        raise InputError(f"{path} is damaged: it lacks {', '.join(missing)}")
    try:
        return cls(*(document[name] for name in names))
    except (InputError, TypeError) as cause:
        raise InputError(f"{path} is damaged: {cause}") from None
