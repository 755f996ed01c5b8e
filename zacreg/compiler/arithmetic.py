"""Operators and functions of numbers.

Integers are reckoned in 64 bits and wrap around. Floats promote as NumPy's dtypes do, with a
literal as float64. Nothing raises: a float divided by zero is infinite, and an integer is 0.
"""

from __future__ import annotations

import ast
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from zacreg.compiler.builder import RELAXED, Builder
from zacreg.compiler.values import (
    BOOL,
    FLOAT,
    INT,
    SINGLE,
    UNSIGNED,
    CompileError,
    Scalar,
    common_kind,
    literal,
    type_of,
)

_SUMS: dict[type, str] = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul"}
_BITWISE: dict[type, str] = {ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor"}
_TESTS: dict[type, str] = {
    ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne",
}  # fmt: skip
_MOST_MULTIPLICATIONS = 16


def alike(ir: Builder, *values: Scalar, wide: bool = False) -> list[Scalar]:
    """In one dtype, which has 64 bits if it is whole and ``wide``."""
    dtype = reduce(common_kind, (x.dtype for x in values))
    if dtype is None:
        if not all(x.natural for x in values):
            raise CompileError("np.uint64 meets an integer that may be negative: convert one")
        dtype = UNSIGNED
    if wide and dtype.kind != "f" and dtype != UNSIGNED:
        dtype = INT
    return [ir.convert(x, dtype) for x in values]


def binary(ir: Builder, operator: type, left: Scalar, right: Scalar) -> Scalar:
    if operator is ast.Pow:
        return _power(ir, left, right)
    if operator is ast.Div:
        left, right = _floats(ir, left, right)
        return ir.scalar(left.dtype, f"fdiv {RELAXED} {left}, {right.text}")
    logical = operator in _BITWISE and left.dtype == right.dtype == BOOL
    left, right = alike(ir, left, right, wide=not logical)
    dtype, operands = left.dtype, f"{left}, {right.text}"
    if operator in _SUMS:
        name = f"f{_SUMS[operator]} {RELAXED}" if dtype.kind == "f" else _SUMS[operator]
        return ir.scalar(dtype, f"{name} {operands}")
    if dtype.kind == "f":
        raise CompileError(f"{operator.__name__} takes integers")
    if operator in _BITWISE:
        return ir.scalar(dtype, f"{_BITWISE[operator]} {operands}")
    if operator is ast.LShift:
        return ir.scalar(dtype, f"shl {operands}")
    if operator is ast.RShift:
        return ir.scalar(dtype, f"{'ashr' if dtype == INT else 'lshr'} {operands}", left.natural)
    if operator in (ast.FloorDiv, ast.Mod):
        return _divmod(ir, left, right)[operator is ast.Mod]
    raise CompileError(f"{operator.__name__} is not supported")


def _divmod(ir: Builder, left: Scalar, right: Scalar) -> tuple[Scalar, Scalar]:
    """Rounding down, as Python does."""
    if left.dtype != INT:
        raise CompileError("np.uint64 cannot be divided")
    divisor, zero = right.constant or 0, literal(0)
    if divisor > 0 and divisor & (divisor - 1) == 0:
        quotient = binary(ir, ast.RShift, left, literal(int(divisor).bit_length() - 1))
        return quotient, ir.scalar(INT, f"and {left}, {divisor - 1}", natural=True)
    # A processor traps on a divisor of 0, and may on -1. Either is then a factor.
    traps = ir.scalar(BOOL, f"icmp ule {binary(ir, ast.Add, right, literal(1))}, 1")
    left = ir.select(traps, binary(ir, ast.Mult, left, right), left)
    right = ir.select(traps, literal(1), right)
    quotient, rest = (ir.scalar(INT, f"{x} {left}, {right.text}") for x in ("sdiv", "srem"))
    opposite = compare(ir, ast.Lt, binary(ir, ast.BitXor, rest, right), zero)
    past = binary(ir, ast.BitAnd, opposite, ir.convert(rest, BOOL))
    return binary(ir, ast.Sub, quotient, past), binary(
        ir, ast.Add, rest, ir.select(past, right, zero)
    )


def _power(ir: Builder, base: Scalar, exponent: Scalar) -> Scalar:
    if exponent.dtype == INT and 1 < (exponent.constant or 0) <= _MOST_MULTIPLICATIONS:
        return reduce(partial(binary, ir, ast.Mult), [base] * exponent.constant)
    if "f" not in base.dtype.kind + exponent.dtype.kind:
        raise CompileError("an integer's power must be a small constant")
    return _intrinsic("pow", ir, base, exponent)


def unary(ir: Builder, operator: type, value: Scalar) -> Scalar:
    if operator is ast.Not:
        return binary(ir, ast.BitXor, ir.convert(value, BOOL), literal(True))
    if operator is ast.USub and value.constant is not None:
        return literal(-value.constant)
    [value] = alike(ir, value, wide=True)
    if operator is ast.USub:
        name = f"fneg {RELAXED} {value}" if value.dtype.kind == "f" else f"sub i64 0, {value.text}"
        return ir.scalar(value.dtype, name)
    if operator is ast.Invert and value.dtype.kind != "f":
        return ir.scalar(value.dtype, f"xor {value}, -1")
    raise CompileError(f"{operator.__name__} is not supported")


def compare(ir: Builder, operator: type, left: Scalar, right: Scalar) -> Scalar:
    if operator not in _TESTS:
        raise CompileError(f"{operator.__name__} is not supported")
    (left, right), test = alike(ir, left, right), _TESTS[operator]
    if left.dtype.kind == "f":
        test = f"fcmp {RELAXED} {'une' if test == 'ne' else 'o' + test}"
    elif test in ("eq", "ne"):
        test = f"icmp {test}"
    else:
        test = f"icmp {'s' if left.dtype.kind == 'i' else 'u'}{test}"
    return ir.scalar(BOOL, f"{test} {left}, {right.text}")


def _floats(ir: Builder, *values: Scalar) -> list[Scalar]:
    single = reduce(np.promote_types, (x.dtype for x in values)) == SINGLE
    return [ir.convert(x, SINGLE if single else FLOAT) for x in values]


def _intrinsic(name: str, ir: Builder, *values: Scalar) -> Scalar:
    """LLVM's own function of that name where it has one, else the C library's."""
    arguments = _floats(ir, *values)
    dtype = arguments[0].dtype
    if name in ("log1p", "acos"):
        name += "f" * (dtype == SINGLE)
    else:
        name = f"llvm.{name}.f{8 * dtype.itemsize}"
    return Scalar(dtype, ir.call(type_of(dtype), name, *arguments, pure=True))


def _extreme(operator: type, ir: Builder, first: Scalar, second: Scalar) -> Scalar:
    """As in Python, the first stays if either is NaN."""
    first, second = alike(ir, first, second)
    return ir.select(compare(ir, operator, second, first), second, first)


def _absolute(ir: Builder, value: Scalar) -> Scalar:
    if value.dtype.kind == "f":
        return _intrinsic("fabs", ir, value)
    return _extreme(ast.Gt, ir, value, unary(ir, ast.USub, value))


def _cast(dtype: np.dtype, ir: Builder, value: Scalar) -> Scalar:
    return ir.convert(value, dtype)


_NUMPY_TYPES = (np.bool_, np.uint8, np.uint16, np.uint32, np.uint64, np.int32, np.int64)
_NUMPY_FUNCTIONS = ("sqrt", "exp", "log", "log1p", "sin", "cos", "floor", "rint", "copysign")

FUNCTIONS: dict[Any, Callable[..., Scalar]] = {
    abs: _absolute,
    min: partial(_extreme, ast.Lt),
    max: partial(_extreme, ast.Gt),
    int: partial(_cast, INT),
    float: partial(_cast, FLOAT),
    np.arccos: partial(_intrinsic, "acos"),
    **{x: partial(_cast, np.dtype(x)) for x in (*_NUMPY_TYPES, np.float32, np.float64)},
    **{getattr(np, name): partial(_intrinsic, name) for name in _NUMPY_FUNCTIONS},
}
"""What a kernel may call on numbers. Each takes the builder first."""
