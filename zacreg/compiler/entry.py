"""The module of one kernel: its body, and the C function through which Python calls it.

That function returns ``NotImplemented`` unless the arguments are just those that the body was
compiled for. It reads arrays by NumPy's public C layout, and runs the body without the GIL.
"""

from __future__ import annotations

import ctypes
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from zacreg.compiler.builder import Builder
from zacreg.compiler.memory import Memory, Outcome
from zacreg.compiler.source import Source
from zacreg.compiler.statements import translate
from zacreg.compiler.values import (
    BOOL,
    FLOAT,
    INT,
    SINGLE,
    Array,
    ArrayKind,
    Kind,
    Scalar,
    Value,
    leaves,
    literal,
    number,
)

ENTRY = "zacreg.entry"

_HEAD = object.__basicsize__
_TYPE = _HEAD - 8
_DATA, _NDIM, _SHAPE, _DTYPE, _FLAGS = (_HEAD + x for x in (0, 8, 16, 40, 48))
_DTYPE_CHAR, _DTYPE_BYTE_ORDER = _HEAD + 9, _HEAD + 10
_CONTIGUOUS, _ALIGNED, _WRITEABLE = 0x1, 0x100, 0x400
_SWAPPED = ord(">" if np.little_endian else "<")

_NUMBER_TYPES: dict[np.dtype, tuple[type, ...]] = {
    BOOL: (bool, np.bool_),
    INT: (int, np.int64),
    SINGLE: (np.float32,),
    FLOAT: (float, np.float64),
}
_ERRORS = {Outcome.NO_MEMORY: MemoryError, Outcome.OUT_OF_BOUNDS: IndexError}
_C_API = (
    "Py_BuildValue", "PyErr_Occurred", "PyErr_SetString", "PyEval_RestoreThread",
    "PyEval_SaveThread", "PyFloat_AsDouble", "PyLong_AsLongLong", "PyObject_IsTrue",
    "PyTuple_GetItem", "PyTuple_Size",
)  # fmt: skip


def symbols() -> dict[str, int]:
    """The addresses, in this process, of what a module refers to."""
    types = [x for accepted in _NUMBER_TYPES.values() for x in accepted]
    objects = [*types, *_ERRORS.values(), np.ndarray, tuple, NotImplemented, True, False]
    functions = {x: ctypes.cast(ctypes.pythonapi[x], ctypes.c_void_p).value or 0 for x in _C_API}
    return {_symbol(x): id(x) for x in objects} | {f"zacreg.{x}": y for x, y in functions.items()}


def _symbol(thing: Any) -> str:
    name = f"{thing.__module__}.{thing.__name__}" if isinstance(thing, type) else thing
    return f"zacreg.{name}"


def module_of(source: Source, kinds: Sequence[Kind], check_bounds: bool) -> tuple[str, list[bool]]:
    """The module's text, and for each array among the arguments whether the kernel writes it."""
    declarations: dict[str, str] = {}
    body = Builder(declarations)
    memory = Memory(body, check_bounds)
    parameters = tuple(_parameter(body, x) for x in kinds)
    returned = translate(body, memory, source, parameters, helper=False)
    results = [number(x) for x in (returned if isinstance(returned, tuple) else [returned])]
    for slot, result in enumerate(results):
        wide = body.convert(result, FLOAT if result.dtype.kind == "f" else INT)
        body.do(f"store {wide}, ptr {body.emit(f'getelementptr i64, ptr %results, i64 {slot}')}")
    body.block.end = f"br label %{memory.exits[Outcome.DONE].label}"
    memory.release()

    written = [x.owner in memory.written for x in leaves(parameters) if isinstance(x, Array)]
    entry = _Entry(declarations, written)
    entry.run(entry.arguments(kinds), results, isinstance(returned, tuple), source)
    signature = ", ".join(["ptr noalias %results", *_flat(parameters, "ptr noalias")])
    return "\n".join([
        *declarations.values(),
        f"define internal i64 @body({signature}) noinline nounwind {{", body.body(), "}",
        f"define ptr @{ENTRY}(ptr %self, ptr %arguments, i64 %count) noinline optnone nounwind {{",
        entry.ir.body(), "}",
    ]), written  # fmt: skip


def _parameter(ir: Builder, kind: Kind) -> Value:
    if isinstance(kind, ArrayKind):
        data = ir.new_register()
        shape = tuple(Scalar(INT, ir.new_register(), natural=True) for _ in range(kind.ndim))
        return Array(kind.dtype, data, shape, data)
    return tuple(_parameter(ir, x) for x in kind) if type(kind) is tuple else ir.placeholder(kind)


def _flat(values: Value, pointer: str) -> Iterator[str]:
    for x in leaves(values):
        yield from [f"{pointer} {x.data}", *map(str, x.shape)] if isinstance(x, Array) else [str(x)]


class _Entry:
    def __init__(self, declarations: dict[str, str], written: Sequence[bool]) -> None:
        self.ir, self._written = Builder(declarations), iter(written)
        start = self.ir.block
        self._refusal, self._error = self.ir.new_block(), self.ir.new_block()
        self.ir.block, self._error.end = self._refusal, "ret ptr null"
        self._return("O", [f"ptr {self._object(NotImplemented)}"])
        self.ir.block = start

    def arguments(self, kinds: Sequence[Kind]) -> Value:
        self._expect(f"icmp eq i64 %count, {len(kinds)}")
        values = [
            self._take(self._field("ptr", "%arguments", 8 * i), x) for i, x in enumerate(kinds)
        ]
        error = self.ir.call("ptr", "zacreg.PyErr_Occurred")
        self.ir.require(self.ir.scalar(BOOL, f"icmp eq ptr {error}, null"), self._error)
        return tuple(values)

    def run(self, values: Value, results: Sequence[Scalar], as_tuple: bool, source: Source) -> None:
        ir = self.ir
        space = ir.stack_space(8 * len(results) + 8)
        thread = ir.call("ptr", "zacreg.PyEval_SaveThread")
        outcome = ir.emit(f"call i64 @body({', '.join([f'ptr {space}', *_flat(values, 'ptr')])})")
        ir.call("void", "zacreg.PyEval_RestoreThread", f"ptr {thread}")
        for failure, error in _ERRORS.items():
            ir.block, fine = ir.fork(ir.scalar(BOOL, f"icmp eq i64 {outcome}, {failure.value}"))
            cause = f"{failure.name.lower().replace('_', ' ')} in {source.function.__name__}"
            message = ir.constant(cause.encode() + b"\0")
            ir.call(
                "void", "zacreg.PyErr_SetString", f"ptr {self._object(error)}", f"ptr {message}"
            )
            ir.block.end, ir.block = "ret ptr null", fine
        form, items = "", []
        for slot, result in enumerate(results):
            form += {"f": "d", "i": "L", "u": "K", "b": "O"}[result.dtype.kind]
            wide = "double" if form[-1] == "d" else "i64"
            item = f"{wide} {self._field(wide, space, 8 * slot)}"
            if result.dtype == BOOL:
                truths = f"ptr {self._object(True)}, ptr {self._object(False)}"
                item = "ptr " + ir.emit(f"select i1 {ir.emit(f'icmp ne {item}, 0')}, {truths}")
            items.append(item)
        self._return(f"({form})" if as_tuple and form else form, items)

    def _take(self, thing: str, kind: Kind) -> Value:
        ir = self.ir
        if isinstance(kind, ArrayKind):
            return self._take_array(thing, kind)
        if isinstance(kind, tuple):
            self._expect_type(thing, [tuple])
            length = ir.call("i64", "zacreg.PyTuple_Size", f"ptr {thing}")
            self._expect(f"icmp eq i64 {length}, {len(kind)}")
            return tuple(
                self._take(ir.call("ptr", "zacreg.PyTuple_GetItem", f"ptr {thing}", literal(i)), x)
                for i, x in enumerate(kind)
            )
        self._expect_type(thing, _NUMBER_TYPES[kind])
        if kind == INT:
            return Scalar(INT, ir.call("i64", "zacreg.PyLong_AsLongLong", f"ptr {thing}"))
        if kind == BOOL:
            truth = ir.call("i32", "zacreg.PyObject_IsTrue", f"ptr {thing}")
            return ir.scalar(BOOL, f"icmp ne i32 {truth}, 0")
        wide = Scalar(FLOAT, ir.call("double", "zacreg.PyFloat_AsDouble", f"ptr {thing}"))
        return ir.convert(wide, kind)

    def _take_array(self, thing: str, kind: ArrayKind) -> Array:
        self._expect_type(thing, [np.ndarray])
        dtype, flags = self._field("ptr", thing, _DTYPE), self._field("i32", thing, _FLAGS)
        needed = _CONTIGUOUS | _ALIGNED | _WRITEABLE * next(self._written)
        self._expect(
            f"icmp eq i32 {self._field('i32', thing, _NDIM)}, {kind.ndim}",
            f"icmp eq i32 {self.ir.emit(f'and i32 {flags}, {needed}')}, {needed}",
            f"icmp eq i8 {self._field('i8', dtype, _DTYPE_CHAR)}, {ord(kind.dtype.char)}",
            f"icmp ne i8 {self._field('i8', dtype, _DTYPE_BYTE_ORDER)}, {_SWAPPED}",
        )
        data, lengths = self._field("ptr", thing, _DATA), self._field("ptr", thing, _SHAPE)
        shape = tuple(Scalar(INT, self._field("i64", lengths, 8 * x)) for x in range(kind.ndim))
        return Array(kind.dtype, data, shape, data)

    def _field(self, type_name: str, struct: str, offset: int) -> str:
        place = self.ir.emit(f"getelementptr i8, ptr {struct}, i64 {offset}")
        return self.ir.emit(f"load {type_name}, ptr {place}")

    def _object(self, thing: Any) -> str:
        name = "@" + _symbol(thing)
        self.ir.declarations[name] = f"{name} = external global i8"
        return name

    def _expect(self, *tests: str, joined_by: str = "and") -> None:
        holds = self.ir.emit(tests[0])
        for test in tests[1:]:
            holds = self.ir.emit(f"{joined_by} i1 {holds}, {self.ir.emit(test)}")
        self.ir.require(Scalar(BOOL, holds), self._refusal)

    def _expect_type(self, thing: str, types: Sequence[type]) -> None:
        own = self._field("ptr", thing, _TYPE)
        self._expect(*(f"icmp eq ptr {own}, {self._object(x)}" for x in types), joined_by="or")

    def _return(self, form: str, items: Sequence[str]) -> None:
        ir = self.ir
        ir.declarations["Py_BuildValue"] = "declare ptr @zacreg.Py_BuildValue(ptr, ...)"
        arguments = ", ".join([f"ptr {ir.constant(form.encode() + bytes(1))}", *items])
        built = ir.emit(f"call ptr (ptr, ...) @zacreg.Py_BuildValue({arguments})")
        ir.block.end = f"ret ptr {built}"
