"""Translating a kernel's statements.

A variable takes the dtype of each value that it is given. Where paths meet, it takes the dtype
that holds all of theirs.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import NamedTuple

from zacreg.compiler.arithmetic import alike, compare
from zacreg.compiler.builder import Block, Builder
from zacreg.compiler.expressions import Expressions
from zacreg.compiler.memory import Memory
from zacreg.compiler.source import Source
from zacreg.compiler.values import (
    Array,
    CompileError,
    Kind,
    Scalar,
    Value,
    common_kind,
    kind_of,
    literal,
    number,
)

_RETURNED = "return"  # No variable can have this name.


class _Path(NamedTuple):
    """A block that has no successor yet, and what the variables hold at its end."""

    block: Block
    names: dict[str, Value]


@dataclass
class _Loop:
    breaks: list[_Path] = field(default_factory=list)
    continues: list[_Path] = field(default_factory=list)


def translate(
    ir: Builder, memory: Memory, source: Source, arguments: Sequence[Value], helper: bool = True
) -> Value:
    """Emit a function's body where the builder stands, and give what it returns."""
    return _Function(ir, memory, source).call(arguments, helper)


class _Function:
    """A method that gives a bool says whether control can go on past its statements."""

    def __init__(self, ir: Builder, memory: Memory, source: Source) -> None:
        self._ir, self._memory, self._source = ir, memory, source
        self._scope = Expressions(ir, memory, source, partial(translate, ir, memory))
        self._loops: list[_Loop] = []
        self._returns: list[_Path] = []
        self._widened: dict[ast.AST, dict[str, Kind]] = {}

    def call(self, arguments: Sequence[Value], helper: bool) -> Value:
        tree = self._source.tree
        names = [x.arg for x in tree.args.args]
        if len(names) != len(arguments):
            raise CompileError(f"{tree.name} takes {len(names)} arguments, not {len(arguments)}")
        self._scope.names = dict(zip(names, arguments, strict=True))
        self._scope.may_allocate = not helper
        if self._all(tree.body):
            self._returns.append(_Path(self._ir.block, {_RETURNED: ()}))
        if not self._join(self._returns) or _RETURNED not in self._scope.names:
            raise CompileError(f"{tree.name} does not return one kind of value on every path")
        return self._scope.names[_RETURNED]

    def _all(self, statements: Sequence[ast.stmt]) -> bool:
        for statement in statements:
            try:
                if not self._one(statement):
                    return False
            except CompileError as error:
                if not hasattr(error, "__notes__"):
                    file = self._source.function.__code__.co_filename
                    error.add_note(f"in {file}, line {statement.lineno}")
                raise
        return True

    def _one(self, node: ast.stmt) -> bool:
        scope = self._scope
        match node:
            case ast.Assign(targets, given):
                value = scope.value(given)
                for target in targets:
                    self._assign(target, value)
            case ast.AnnAssign(target, _, ast.expr() as given):
                self._assign(target, scope.value(given))
            case ast.AugAssign(target, operator, given):
                self._assign(target, scope.operation(operator, *map(scope.value, (target, given))))
            case ast.Expr(given):
                scope.value(given)
            case ast.If(test, yes, no):
                return self._branch(scope.truth(test), yes, no)
            case ast.While(orelse=[]):
                return self._while(node)
            case ast.For(orelse=[]):
                return self._for(node)
            case ast.Break() | ast.Continue():
                loop = self._loops[-1]
                (loop.breaks if isinstance(node, ast.Break) else loop.continues).append(
                    self._path()
                )
                return False
            case ast.Return(result):
                value = scope.value(result) if result else ()
                self._returns.append(_Path(self._ir.block, {_RETURNED: value}))
                return False
            case _:
                raise CompileError(f"{ast.unparse(node).splitlines()[0]!r} is not supported")
        return True

    def _assign(self, target: ast.expr, value: Value) -> None:
        scope = self._scope
        match target:
            case ast.Name(name):
                scope.names[name] = value
            case ast.Tuple(parts) if isinstance(value, tuple) and len(value) == len(parts):
                for part, item in zip(parts, value, strict=True):
                    self._assign(part, item)
            case ast.Subscript(whole, index) if isinstance(array := scope.value(whole), Array):
                self._memory.write(array, scope.indices(index), number(value))
            case _:
                raise CompileError(f"this cannot be assigned to {ast.unparse(target)}")

    def _path(self) -> _Path:
        return _Path(self._ir.block, dict(self._scope.names))

    def _join(self, paths: Sequence[_Path]) -> bool:
        if not paths:
            return False
        blocks, self._scope.names = [x.block for x in paths], {}
        self._ir.join(blocks)
        for name in paths[0].names:
            merged = self._ir.merge(blocks, [x.names.get(name) for x in paths])
            if merged is not None:
                self._scope.names[name] = merged
        return True

    def _branch(self, test: Scalar, yes: Sequence[ast.stmt], no: Sequence[ast.stmt]) -> bool:
        before, paths = self._scope.names, []
        for block, statements in zip(self._ir.fork(test), (yes, no), strict=True):
            self._ir.block, self._scope.names = block, dict(before)
            if self._all(statements):
                paths.append(self._path())
        return self._join(paths)

    def _while(self, node: ast.While) -> bool:
        def begin_turn() -> None:
            if not (isinstance(node.test, ast.Constant) and node.test.value):
                self._stay_if(self._scope.truth(node.test))

        return self._loop(node, begin_turn)

    def _for(self, node: ast.For) -> bool:
        ir, scope, items = self._ir, self._scope, None
        match node.iter:
            case ast.Call(ast.Name("range"), [stop_at], []):
                bounds = [literal(0), number(scope.value(stop_at))]
            case ast.Call(ast.Name("range"), given, []):
                bounds = [number(scope.value(x)) for x in given]
            case _:
                items = scope.value(node.iter)
                bounds = [literal(0), scope.length(items)]
        start, stop, step = alike(ir, *[*bounds, literal(1)][:3], wide=True)
        if start.dtype.kind == "f":
            raise CompileError("range takes integers")
        counter = f"counter {len(self._loops)}"
        scope.names[counter] = start

        def begin_turn() -> None:
            index = scope.names[counter]
            index.natural |= start.natural and step.natural
            below, above = (compare(ir, x, index, stop) for x in (ast.Lt, ast.Gt))
            self._stay_if(ir.select(compare(ir, ast.Gt, step, literal(0)), below, above))
            scope.names[counter] = ir.scalar(index.dtype, f"add nsw {index}, {step.text}")
            self._assign(node.target, index if items is None else scope.item(items, [index]))

        return self._loop(node, begin_turn, counter)

    def _stay_if(self, test: Scalar) -> None:
        self._ir.block, leaving = self._ir.fork(test)
        self._loops[-1].breaks.append(_Path(leaving, dict(self._scope.names)))

    def _loop(self, node: ast.For | ast.While, begin_turn: Callable[[], None], *own: str) -> bool:
        """Translate the body, and again whenever a turn turns out to widen a variable."""
        ir, scope, entry = self._ir, self._scope, self._path()
        assigned = {*own, *_assigned_in(node)}
        kinds = {name: kind_of(value) for name, value in entry.names.items() if name in assigned}
        known = self._widened.get(node, {})  # Spares an inner loop the same retries.
        kinds = {name: common_kind(kind, known.get(name, kind)) for name, kind in kinds.items()}
        blocks, returns, may_allocate = len(ir.blocks), len(self._returns), scope.may_allocate
        while True:
            ir.join([entry.block])
            head, loop = ir.block, _Loop()
            carried = {
                x: None if kind is None else ir.placeholder(kind) for x, kind in kinds.items()
            }
            scope.names, scope.may_allocate = entry.names | carried, False
            self._loops.append(loop)
            begin_turn()
            if self._all(node.body):
                loop.continues.append(self._path())
            self._loops.pop()
            paths = [entry, self._path()] if self._join(loop.continues) else [entry]
            needed = {
                name: reduce(common_kind, (kind_of(x.names.get(name)) for x in paths), kind)
                for name, kind in kinds.items()
            }
            if repr(needed) == repr(kinds):  # NumPy holds None equal to float64.
                break
            kinds = self._widened[node] = needed
            del ir.blocks[blocks:], self._returns[returns:]
        for latch in paths[1:]:
            ir.repeat(latch.block, head)
        for name, merged in carried.items():
            if merged is not None:
                ir.define(merged, head, [x.block for x in paths], [x.names[name] for x in paths])
        scope.may_allocate = may_allocate
        return self._join(loop.breaks)


def _assigned_in(node: ast.AST) -> set[str]:
    return {x.id for x in ast.walk(node) if type(x) is ast.Name and type(x.ctx) is ast.Store}
