"""Translating a kernel's expressions."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Callable, Sequence
from functools import partial, reduce
from types import ModuleType
from typing import Any

import numpy as np

from zacreg.compiler.arithmetic import FUNCTIONS, alike, binary, compare, unary
from zacreg.compiler.builder import Builder
from zacreg.compiler.memory import Memory
from zacreg.compiler.source import Source
from zacreg.compiler.values import BOOL, Array, CompileError, Scalar, Value, literal, number


class Expressions:
    """Emits the code of expressions in one function's scope."""

    def __init__(
        self,
        ir: Builder,
        memory: Memory,
        source: Source,
        inline: Callable[[Source, Sequence[Value]], Value],
    ) -> None:
        self._ir, self._memory, self._inline = ir, memory, inline
        self._globals = source.function.__globals__
        self._locals = source.function.__code__.co_varnames
        self.names: dict[str, Value] = {}
        """What each variable holds on the path that is being translated."""
        self.may_allocate = False

    def value(self, node: ast.expr) -> Value:
        ir = self._ir
        match node:
            case ast.Name(name):
                return self._variable(name) if name in self._locals else self._global(name)
            case ast.Constant(constant):
                return self._frozen(constant)
            case ast.Tuple(parts):
                return tuple(map(self.value, parts))
            case ast.Subscript(whole, index):
                return self.item(self.value(whole), self.indices(index))
            case ast.Attribute(owner, name):
                return self._attribute(self.value(owner), name)
            case ast.BinOp(left, operator, right):
                return self.operation(operator, self.value(left), self.value(right))
            case ast.UnaryOp(ast.Not(), operand):
                return unary(ir, ast.Not, self.truth(operand))
            case ast.UnaryOp(sign, operand):
                return unary(ir, type(sign), number(self.value(operand)))
            case ast.BoolOp(operator, parts):
                return self._short_circuit(operator, parts, self._boolean)
            case ast.Compare(left, operators, rights):
                return self._chain(number(self.value(left)), operators, rights)
            case ast.IfExp(test, yes, no):
                sides = partial(self.value, yes), partial(self.value, no)
                if (chosen := ir.either(self.truth(test), *sides)) is None:
                    raise CompileError("the two sides are not numbers or tuples of one kind")
                return chosen
            case ast.Call(function, arguments, []):
                return self._call(self.value(function), [self.value(x) for x in arguments])
        raise CompileError(f"{ast.unparse(node)!r} is not supported")

    def truth(self, node: ast.expr) -> Scalar:
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node.op, node.values, self.truth)
        return self._ir.convert(number(self.value(node)), BOOL)

    def indices(self, node: ast.expr) -> list[Scalar]:
        return _numbers(self.value(node))

    def item(self, whole: Value, indices: Sequence[Scalar]) -> Value:
        if isinstance(whole, Array):
            return self._memory.read(whole, indices)
        ir, length = self._ir, self.length(whole).constant
        if len(indices) != 1 or not -length <= (indices[0].constant or 0) < length:
            raise CompileError("the tuple has no such item")
        [index] = indices
        if index.constant is not None:
            return whole[index.constant]
        # These choices fold away once the loop is unrolled.
        index = index if index.natural else binary(ir, ast.Mod, index, literal(length))
        chosen, *others = alike(ir, *_numbers(whole))
        for place, other in enumerate(others, 1):
            chosen = ir.select(compare(ir, ast.Eq, index, literal(place)), other, chosen)
        return chosen

    def length(self, whole: Value) -> Scalar:
        if not isinstance(whole, Array | tuple):
            raise CompileError("an array or a tuple is needed here")
        return whole.shape[0] if isinstance(whole, Array) else literal(len(whole))

    def operation(self, operator: ast.operator, left: Value, right: Value) -> Value:
        if isinstance(operator, ast.Add) and type(left) is type(right) is tuple:
            return left + right
        return binary(self._ir, type(operator), number(left), number(right))

    def _variable(self, name: str) -> Value:
        if self.names.get(name) is None:
            raise CompileError(f"{name} does not hold one kind of value on every path to here")
        return self.names[name]

    def _global(self, name: str) -> Value:
        if name not in self._globals and not hasattr(builtins, name):
            raise CompileError(f"{name} is not defined in the module")
        return self._frozen(self._globals.get(name, getattr(builtins, name, None)))

    def _frozen(self, thing: Any) -> Value:
        if isinstance(thing, int | float | np.number | np.bool_):
            return literal(thing)
        if isinstance(thing, tuple):
            return tuple(map(self._frozen, thing))
        return self._memory.table(thing) if isinstance(thing, np.ndarray) else thing

    def _attribute(self, owner: Value, name: str) -> Value:
        if isinstance(owner, Array) and name == "shape":
            return owner.shape
        if isinstance(owner, ModuleType):
            return self._frozen(getattr(owner, name))
        raise CompileError(f".{name} is not supported")

    def _boolean(self, node: ast.expr) -> Scalar:
        if (value := number(self.value(node))).dtype != BOOL:
            raise CompileError("outside a condition, 'and' and 'or' take booleans")
        return value

    def _short_circuit(
        self, operator: ast.boolop, parts: Sequence[ast.expr], read: Callable[[ast.expr], Scalar]
    ) -> Scalar:
        first = read(parts[0])
        if len(parts) == 1:
            return first
        rest = partial(self._short_circuit, operator, parts[1:], read)
        if isinstance(operator, ast.And):
            return self._ir.either(first, rest, partial(literal, False))
        return self._ir.either(first, partial(literal, True), rest)

    def _chain(
        self, left: Scalar, operators: Sequence[ast.cmpop], rights: Sequence[ast.expr]
    ) -> Scalar:
        ir, right = self._ir, self.value(rights[0])
        if isinstance(operators[0], ast.In) and isinstance(right, tuple) and len(rights) == 1:
            tests = [compare(ir, ast.Eq, left, number(x)) for x in right]
            return reduce(partial(binary, ir, ast.BitOr), tests)
        holds = compare(ir, type(operators[0]), left, number(right))
        if len(rights) == 1:
            return holds
        rest = partial(self._chain, right, operators[1:], rights[1:])
        return ir.either(holds, rest, partial(literal, False))

    def _call(self, function: Value, arguments: Sequence[Value]) -> Value:
        if isinstance(function, Source):
            return self._inline(function, arguments)
        if function is len:
            return self.length(*arguments)
        if function in (np.empty, np.zeros):
            if not self.may_allocate:
                raise CompileError("arrays are made in the kernel itself, outside its loops")
            dtype = np.dtype(*arguments[1:] or [float])
            return self._memory.allocate(_numbers(arguments[0]), dtype, function is np.zeros)
        if function in FUNCTIONS:
            return FUNCTIONS[function](self._ir, *map(number, arguments))
        raise CompileError(f"{getattr(function, '__name__', function)} cannot be called")


def _numbers(value: Value) -> list[Scalar]:
    return [number(x) for x in (value if isinstance(value, tuple) else (value,))]
