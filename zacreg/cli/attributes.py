"""The attributes of two files that the command line names as features and weights."""

from __future__ import annotations

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.errors import InputError
from zacreg.io.cloud import Cloud
from zacreg.io.fields import COLOURS, attribute_names, bare_name, flattened, is_number
from zacreg.io.notes import listed

_COLOUR_WORDS = ("rgb", "colour", "color", "colours", "colors")
_MOST_CLASSES = 64  # Beside other features, each label takes a column of its own.

File = tuple[Path, Cloud | None]


@dataclass(frozen=True)
class Attributes:
    features: str | None
    dst_features: str | None
    src_weights: str | None
    dst_weights: str | None

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> Attributes:
        """Removes its own from a command's options."""
        named = cls(*(options.pop(field.name) for field in fields(cls)))
        if named.dst_features and not named.features:
            raise InputError("--dst-features needs --features, for their names in SRC")
        return named

    @property
    def of_src(self) -> bool:
        return bool(self.features or self.src_weights)

    @property
    def of_dst(self) -> bool:
        return bool(self.features or self.dst_weights)

    def keywords(self, src: File, dst: File) -> dict[str, Any]:
        """For ``Registrar.register``."""
        found = {}
        for option, file in (("src_weights", src), ("dst_weights", dst)):
            if name := getattr(self, option):
                found[option] = np.column_stack(_columns(file, name))
        if self.features:
            columns = (
                _columns(src, self.features),
                _columns(dst, self.dst_features or self.features),
            )
            if len(columns[0]) != len(columns[1]):
                raise InputError(
                    f"the features are {len(columns[0])} columns of {src[0]} and "
                    f"{len(columns[1])} of {dst[0]}: they must be alike"
                )
            found["src_features"], found["dst_features"] = _tables(*columns)
        return found


def _columns(file: File, names: str) -> list[NDArray[Any]]:
    path, cloud = file
    assert cloud
    flat, columns = flattened(cloud.fields), []
    for name in map(str.strip, names.split(",")):
        alike = [key for key in (*cloud.fields, *flat) if bare_name(key) == bare_name(name)]
        common = COLOURS if name.lower() in _COLOUR_WORDS else ("intensity",)
        spelt = attribute_names(flat, common) if name.lower() in (*_COLOUR_WORDS, *common) else []
        if spelt and (name not in flat or common == COLOURS):
            columns += [flat[key] for key in spelt]
        elif alike:
            key = name if name in alike else alike[0]
            columns += flattened({key: (flat | cloud.fields)[key]}).values()
        else:
            held = listed(list(cloud.fields), 24) if cloud.fields else "only coordinates"
            raise InputError(f"{path} has no attribute {name!r}: it holds {held}")
    return columns


def _tables(src: list[NDArray[Any]], dst: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """One column stays as it is. Among several, text becomes a column for each label."""
    if len(src) == 1:
        return [src[0], dst[0]]
    parts = []
    for pair in zip(src, dst, strict=True):
        if not all(map(is_number, pair)):
            labels = np.intersect1d(pair[0].astype(str), pair[1].astype(str))
            if len(labels) > _MOST_CLASSES:
                raise InputError(
                    f"an attribute with {len(labels):,} labels must be the only feature"
                )
            pair = pair[0].astype(str)[:, None] == labels, pair[1].astype(str)[:, None] == labels
        parts.append(pair)
    return [np.column_stack(side).astype(float) for side in zip(*parts, strict=True)]
