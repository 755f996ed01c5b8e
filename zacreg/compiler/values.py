"""What an expression stands for while a kernel is translated, and the kinds of such values."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

BOOL, INT, UNSIGNED = np.dtype(np.bool_), np.dtype(np.int64), np.dtype(np.uint64)
SINGLE, FLOAT = np.dtype(np.float32), np.dtype(np.float64)

Value: TypeAlias = Any
"""A ``Scalar``, an ``Array``, a tuple of values, or a Python object such as a function."""
Kind: TypeAlias = Any
"""A dtype for a number, an ``ArrayKind``, or a tuple of kinds."""


class CompileError(Exception):
    """A kernel uses something outside the subset."""


class ArrayKind(NamedTuple):
    dtype: np.dtype
    ndim: int


@dataclass(eq=False)
class Scalar:
    dtype: np.dtype
    text: str
    """Its register or literal."""
    constant: Any = None
    natural: bool = False
    """Known not to be negative."""

    def __str__(self) -> str:
        return f"{type_of(self.dtype)} {self.text}"


@dataclass(eq=False)
class Array:
    """Always C-contiguous."""

    dtype: np.dtype
    data: str
    shape: tuple[Scalar, ...]
    owner: str
    """The ``data`` of the whole array, of which this may be a row."""


def type_of(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "float" if dtype.itemsize == 4 else "double"
    return "i1" if dtype.kind == "b" else f"i{8 * dtype.itemsize}"


def literal(number: Any) -> Scalar:
    dtype = np.asarray(number).dtype
    if dtype.kind == "f":
        return Scalar(dtype, "0x" + struct.pack(">d", number).hex(), number)
    if type(number) is int and dtype != UNSIGNED:
        dtype = INT  # Under NumPy 1, Windows would give 32 bits.
    return Scalar(dtype, str(int(number)), number, natural=number >= 0)


def number(value: Value) -> Scalar:
    if not isinstance(value, Scalar):
        raise CompileError("a number is needed here")
    return value


def leaves(value: Any) -> Iterator[Any]:
    if type(value) is tuple:
        for part in value:
            yield from leaves(part)
    else:
        yield value


def kind_of(value: Value) -> Kind:
    """``None`` for what cannot differ between two paths: an array or a Python object."""
    if isinstance(value, tuple):
        kinds = tuple(map(kind_of, value))
        return None if any(x is None for x in kinds) else kinds
    return value.dtype if isinstance(value, Scalar) else None


def common_kind(first: Kind, second: Kind) -> Kind:
    """The kind that holds both, or ``None``."""
    if isinstance(first, np.dtype) and isinstance(second, np.dtype):
        both = np.promote_types(first, second)
        return None if both.kind == "f" and "f" not in first.kind + second.kind else both
    if isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
        kinds = tuple(map(common_kind, first, second))
        return None if any(x is None for x in kinds) else kinds
    return None
