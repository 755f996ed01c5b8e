"""Reading, writing and allocating a kernel's arrays."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from zacreg.compiler.arithmetic import binary, compare
from zacreg.compiler.builder import Builder
from zacreg.compiler.values import (
    BOOL,
    INT,
    UNSIGNED,
    Array,
    CompileError,
    Scalar,
    literal,
    type_of,
)

_BYTE = np.dtype(np.uint8)


class Outcome(IntEnum):
    DONE = 0
    NO_MEMORY = 1
    OUT_OF_BOUNDS = 2


class Memory:
    def __init__(self, ir: Builder, check_bounds: bool) -> None:
        self._ir, self._check_bounds = ir, check_bounds
        self.exits = {outcome: ir.new_block() for outcome in Outcome}
        self.written: set[str] = set()
        """The owners of the arrays that are stored into."""
        self._allocations: list[str] = []

    def part(self, array: Array, indices: Sequence[Scalar]) -> Array:
        """``array[indices]``, with no axes left where that is one element."""
        if len(indices) > len(array.shape):
            raise CompileError(f"{len(indices)} indices for {len(array.shape)} axes")
        ir, offset = self._ir, "0"
        for axis, length in enumerate(array.shape):
            offset = ir.emit(f"mul nsw {length}, {offset}") if axis else offset
            if axis < len(indices):
                place = self._place(indices[axis], length)
                offset = ir.emit(f"add nsw {place}, {offset}") if axis else place.text
        element = type_of(_stored(array.dtype))
        data = ir.emit(f"getelementptr inbounds {element}, ptr {array.data}, i64 {offset}")
        return Array(array.dtype, data, array.shape[len(indices) :], array.owner)

    def _place(self, index: Scalar, length: Scalar) -> Scalar:
        if index.dtype.kind not in "iu":
            raise CompileError("an index must be an integer")
        ir = self._ir
        place = ir.convert(index, INT)
        if not index.natural:
            from_end = compare(ir, ast.Lt, place, literal(0))
            place = binary(ir, ast.Add, place, ir.select(from_end, length, literal(0)))
        if self._check_bounds:
            inside = ir.scalar(BOOL, f"icmp ult {place}, {length.text}")
            ir.require(inside, self.exits[Outcome.OUT_OF_BOUNDS])
        return place

    def read(self, array: Array, indices: Sequence[Scalar]) -> Scalar | Array:
        part, stored = self.part(array, indices), _stored(array.dtype)
        if part.shape:
            return part
        loaded = self._ir.scalar(stored, f"load {type_of(stored)}, ptr {part.data}")
        return self._ir.convert(loaded, array.dtype)

    def write(self, array: Array, indices: Sequence[Scalar], value: Scalar) -> None:
        part, ir = self.part(array, indices), self._ir
        if part.shape or array.owner.startswith("@"):
            raise CompileError("only one element of an argument or a local array can be set")
        stored = ir.convert(ir.convert(value, array.dtype), _stored(array.dtype))
        ir.do(f"store {stored}, ptr {part.data}")
        self.written.add(array.owner)

    def table(self, values: np.ndarray) -> Array:
        """A global array, which is compiled in."""
        data = self._ir.constant(values.tobytes())
        return Array(values.dtype, data, tuple(map(literal, values.shape)), data)

    def allocate(self, shape: Sequence[Scalar], dtype: np.dtype, zeroed: bool) -> Array:
        """An array that lasts until the kernel ends."""
        ir = self._ir
        shape = tuple(ir.convert(x, INT) for x in shape)
        size = literal(1)
        for length in shape:
            size = binary(ir, ast.Mult, size, length)
        # Asked for no bytes, malloc may give null.
        size = ir.convert(
            binary(ir, ast.Add, size, compare(ir, ast.Eq, size, literal(0))), UNSIGNED
        )
        if zeroed:
            data = ir.call("ptr", "calloc", size, literal(dtype.itemsize))
        else:
            data = ir.call("ptr", "malloc", binary(ir, ast.Mult, size, literal(dtype.itemsize)))
        self._allocations.append(slot := ir.stack_space(8))
        ir.blocks[0].lines.insert(1, f"store ptr null, ptr {slot}")
        ir.do(f"store ptr {data}, ptr {slot}")
        ir.require(ir.scalar(BOOL, f"icmp ne ptr {data}, null"), self.exits[Outcome.NO_MEMORY])
        return Array(dtype, data, shape, data)

    def release(self) -> None:
        """End the function: every exit frees what was allocated, and returns its outcome."""
        ir, exits = self._ir, list(self.exits.values())
        ir.join(exits)
        outcome = ir.merge(exits, [literal(int(x)) for x in self.exits])
        for slot in self._allocations:
            ir.call("void", "free", "ptr " + ir.emit(f"load ptr, ptr {slot}"))
        ir.block.end = f"ret {outcome}"


def _stored(dtype: np.dtype) -> np.dtype:
    return _BYTE if dtype == BOOL else dtype
