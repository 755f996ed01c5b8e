"""Transforms as versioned JSON."""

from __future__ import annotations

import json
import os
from pathlib import Path

import numpy as np

from zacreg.atomic import replacing
from zacreg.errors import InputError
from zacreg.transforms.base import Transform
from zacreg.transforms.linear import AffineTransform, RigidTransform
from zacreg.transforms.warp import InverseWarp, Warp

FORMAT = "zacreg-transform"
VERSION = 1

_WARP_FIELDS = ("matrix", "centres", "weights", "widths")
_KINDS: dict[str, tuple[type[Transform], tuple[str, ...]]] = {
    "rigid": (RigidTransform, ("rotation", "translation", "scale")),
    "affine": (AffineTransform, ("matrix",)),
    "warp": (Warp, _WARP_FIELDS),
    "inverse-warp": (InverseWarp, _WARP_FIELDS),
}


def save_transform(transform: Transform, path: str | os.PathLike[str]) -> None:
    kind = next(name for name, (cls, _) in _KINDS.items() if isinstance(transform, cls))
    fields = {name: np.asarray(value).tolist() for name, value in transform._fields().items()}
    document = {"format": FORMAT, "version": VERSION, "kind": kind, **fields}
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in document.items())
    with replacing(path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def load_transform(path: str | os.PathLike[str]) -> Transform:
    """Read a transform that ``transform.save`` wrote."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as cause:
        raise InputError(f"cannot read {path}: {cause.strerror}") from None
    except (ValueError, RecursionError) as cause:
        raise InputError(f"{path} is not valid JSON, or is cut off: {cause}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path} is not a saved transform: its "format" is not "{FORMAT}"')
    if document.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {document.get('version')!r}, and this release reads "
            f"version {VERSION}: upgrade zacreg"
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
