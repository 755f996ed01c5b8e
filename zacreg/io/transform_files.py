"""Reading transforms: versioned JSON, and linear ones also as a plain matrix."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from inspect import signature
from pathlib import Path

import numpy as np

from zacreg.errors import InputError
from zacreg.io.formats import naming
from zacreg.io.lines import read_lines
from zacreg.transforms.base import FORMAT, VERSION, Transform
from zacreg.transforms.linear import AffineTransform, RigidTransform
from zacreg.transforms.warp import InverseWarp, Warp

_MOST_BYTES = 256 << 20

_KINDS = {cls._kind: cls for cls in (RigidTransform, AffineTransform, Warp, InverseWarp)}


def load_transform(path: str | os.PathLike[str]) -> Transform:
    """Read a transform that ``transform.save`` wrote, or a 3×3 or 4×4 matrix as text."""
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
    cls = _KINDS[document["kind"]]
    names = signature(cls).parameters
    if missing := [name for name in names if name not in document]:
        raise InputError(f"{path} is damaged: it lacks {', '.join(missing)}")
    try:
        return cls(*(document[name] for name in names))
    except (InputError, TypeError) as cause:
        raise InputError(f"{path} is damaged: {cause}") from None
