"""The attributes of two files that the command line names as features, weights and tests."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Mask
from zacreg.errors import InputError
from zacreg.io.cloud import Cloud
from zacreg.io.fields import COLOURS, attribute_names, bare_name, flattened, is_number
from zacreg.io.notes import listed

_COLOUR_WORDS = ("rgb", "colour", "color", "colours", "colors")
_MOST_CLASSES = 64  # Beside other features, each label takes a column of its own.
_TEST = re.compile(r"\s*([^<>!=]*[^<>!=\s])\s*(!=|<=|>=|==?|<|>)\s*([^<>=\s].*?)\s*")
_ORDERS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}

File = tuple[Path, Cloud | None]


@dataclass(frozen=True)
class Attributes:
    features: str | None
    dst_features: str | None
    src_weights: str | None
    dst_weights: str | None
    where: str | None
    src_where: str | None
    dst_where: str | None

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> Attributes:
        """Removes its own from a command's options."""
        named = cls(*(options.pop(field.name) for field in fields(cls)))
        if named.dst_features and not named.features:
            raise InputError("--dst-features needs --features, for their names in SRC")
        for test in (named.where, named.src_where, named.dst_where):
            if test is not None:
                _parsed(test)
        return named

    @property
    def of_src(self) -> bool:
        return bool(self.features or self.src_weights or self.where or self.src_where)

    @property
    def of_dst(self) -> bool:
        return bool(self.features or self.dst_weights or self.where or self.dst_where)

    def keywords(self, src: File, dst: File) -> dict[str, Any]:
        """For ``Registrar.register``."""
        found: dict[str, Any] = {}
        sides = ("src_weights", src, self.src_where), ("dst_weights", dst, self.dst_where)
        for option, file, own_test in sides:
            if name := getattr(self, option):
                found[option] = np.column_stack(_columns(file, name))
            for test in filter(None, (self.where, own_test)):
                found[option] = np.where(_passing(file, test)[:, None], found.get(option, 1.0), 0)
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


def _parsed(test: str) -> tuple[str, str, list[str]]:
    """The attribute's name, the comparison and the values."""
    found = _TEST.fullmatch(test)
    if not found or (found[2] in _ORDERS and "," in found[3]):
        raise InputError(
            f"{test!r} is no test of an attribute: write it as classification=2,6, "
            "label!=tree or 'intensity>0.5'"
        )
    return found[1], found[2], [value.strip() for value in found[3].split(",")]


def _passing(file: File, test: str) -> Mask:
    name, comparison, words = _parsed(test)
    column, *others = _columns(file, name)
    if others:
        raise InputError(f"{name!r} is {1 + len(others)} columns of {file[0]}: test one of them")
    wanted: NDArray[Any] = np.array(words)
    if is_number(column):
        try:
            # In the column's own precision, or 0.1 would not equal a float32's 0.1.
            wanted = wanted.astype(column.dtype if column.dtype.kind == "f" else float)
        except ValueError:
            raise InputError(
                f"{name!r} holds numbers in {file[0]}, but {test!r} does not"
            ) from None
    elif comparison in _ORDERS:
        raise InputError(f"{name!r} holds text in {file[0]}, so test it with = or !=")
    else:
        column = column.astype(str)
    if comparison in _ORDERS:
        passing = _ORDERS[comparison](column, wanted[0])
    else:
        passing = np.isin(column, wanted, invert=comparison == "!=")
    if not passing.any():
        held = listed([str(value) for value in np.unique(column)], 12)
        raise InputError(f"no point of {file[0]} has {test}: its {name} holds {held}")
    return passing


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
