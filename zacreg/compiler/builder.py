"""Writing one function of LLVM IR, as text and in single-assignment form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import count

import numpy as np

from zacreg.compiler.values import BOOL, Kind, Scalar, Value, common_kind, kind_of, literal, type_of

# Reordered sums let loops vectorise; NaN and inf keep their meaning.
RELAXED = "reassoc contract arcp nsz"


@dataclass(eq=False)
class Block:
    label: str
    lines: list[str] = field(default_factory=list)
    end: str = "unreachable"
    """Kept apart, so that a conversion can be added once a later join asks for it."""


class Builder:
    def __init__(self, declarations: dict[str, str]) -> None:
        self.declarations = declarations
        """The module's functions and constants, by name."""
        self.blocks: list[Block] = []
        self._numbers = count()
        self.block = self.new_block()

    def new_block(self) -> Block:
        self.blocks.append(Block(f"b{next(self._numbers)}"))
        return self.blocks[-1]

    def new_register(self) -> str:
        return f"%v{next(self._numbers)}"

    def do(self, instruction: str) -> None:
        self.block.lines.append(instruction)

    def emit(self, instruction: str) -> str:
        register = self.new_register()
        self.do(f"{register} = {instruction}")
        return register

    def scalar(self, dtype: np.dtype, instruction: str, natural: bool = False) -> Scalar:
        return Scalar(dtype, self.emit(instruction), natural=natural or dtype.kind in "bu")

    def stack_space(self, size: int) -> str:
        register = self.new_register()
        self.blocks[0].lines.insert(0, f"{register} = alloca [{size} x i8], align 8")
        return register

    def call(self, returned: str, name: str, *arguments: str | Scalar, pure: bool = False) -> str:
        """Call a C function or an intrinsic. Each argument starts with its type."""
        types = ", ".join(str(x).split()[0] for x in arguments)
        traits = "nounwind readnone willreturn" if pure else "nounwind"
        self.declarations[name] = f"declare {returned} @{name}({types}) {traits}"
        flags = RELAXED if pure else ""
        text = f"call {flags} {returned} @{name}({', '.join(map(str, arguments))})"
        if returned != "void":
            return self.emit(text)
        self.do(text)
        return ""

    def constant(self, content: bytes) -> str:
        name = f"@constant{len(self.declarations)}"
        escaped = "\\" + content.hex("\\") if content else ""
        declared = f'{name} = private constant [{len(content)} x i8] c"{escaped}", align 8'
        return self.declarations.setdefault(escaped, declared).split()[0]

    def fork(self, test: Scalar) -> tuple[Block, Block]:
        """End this block in two new ones: for when ``test`` holds, and for when it does not."""
        test, yes, no = self.convert(test, BOOL), self.new_block(), self.new_block()
        self.block.end = f"br {test}, label %{yes.label}, label %{no.label}"
        return yes, no

    def require(self, test: Scalar, otherwise: Block) -> None:
        self.block, failed = self.fork(test)
        failed.end = f"br label %{otherwise.label}"

    def join(self, blocks: Sequence[Block]) -> None:
        """Go on in a new block, to which all of ``blocks`` lead."""
        self.block = self.new_block()
        for block in blocks:
            block.end = f"br label %{self.block.label}"

    def repeat(self, latch: Block, head: Block) -> None:
        """Close a loop. Unrolling one of unknown length would cost compile time for no gain."""
        name = f"!{len(self.declarations)}"
        hint = '!{!"llvm.loop.unroll.runtime.disable"}'
        self.declarations[name] = f"{name} = distinct !{{{name}, {hint}}}"
        latch.end = f"br label %{head.label}, !llvm.loop {name}"

    def merge(self, blocks: Sequence[Block], values: Sequence[Value]) -> Value:
        """The value from whichever of ``blocks`` led here, or ``None`` if no kind holds all."""
        if all(x is values[0] for x in values):
            return values[0]
        if (kind := reduce(common_kind, map(kind_of, values))) is None:
            return None
        merged = self.placeholder(kind)
        self.define(merged, self.block, blocks, values)
        return merged

    def placeholder(self, kind: Kind) -> Value:
        if isinstance(kind, tuple):
            return tuple(map(self.placeholder, kind))
        return Scalar(kind, self.new_register(), natural=kind.kind in "bu")

    def define(
        self, merged: Value, at: Block, blocks: Sequence[Block], values: Sequence[Value]
    ) -> None:
        """Make a placeholder the phi node of ``values``, which come from ``blocks``."""
        if isinstance(merged, tuple):
            for part, parts in zip(merged, zip(*values, strict=True), strict=True):
                self.define(part, at, blocks, parts)
            return
        here, sources = self.block, []
        for self.block, value in zip(blocks, values, strict=True):
            sources.append(f"[{self.convert(value, merged.dtype).text}, %{self.block.label}]")
        self.block = here
        at.lines.insert(0, f"{merged.text} = phi {type_of(merged.dtype)} {', '.join(sources)}")

    def either(self, test: Scalar, yes: Callable[[], Value], no: Callable[[], Value]) -> Value:
        """``yes() if test else no()``, of which only one runs."""
        ends, values = [], []
        for self.block, side in zip(self.fork(test), (yes, no), strict=True):  # noqa: B020
            values.append(side())
            ends.append(self.block)
        self.join(ends)
        return self.merge(ends, values)

    def select(self, test: Scalar, yes: Scalar, no: Scalar) -> Scalar:
        return self.scalar(yes.dtype, f"select {test}, {yes}, {no}", yes.natural and no.natural)

    def convert(self, value: Scalar, dtype: np.dtype) -> Scalar:
        """As NumPy's ``astype``."""
        old, new = value.dtype, type_of(dtype)
        if old == dtype:
            return value
        if value.constant is not None and np.can_cast(old, dtype):
            return literal(dtype.type(value.constant))
        if dtype == BOOL:
            test = "fcmp une" if old.kind == "f" else "icmp ne"
            return self.scalar(BOOL, f"{test} {value}, zeroinitializer")
        if type_of(old) == new:
            return Scalar(dtype, value.text, natural=dtype.kind == "u")
        widens = old == BOOL or dtype.itemsize > old.itemsize
        if old.kind == "f" and dtype.kind == "f":
            cast = "fpext" if widens else "fptrunc"
        elif old.kind == "f":
            cast = "fptosi" if dtype.kind == "i" else "fptoui"
            # Frozen, NaN gives some integer, where LLVM would assume that it never comes.
            return self.scalar(dtype, f"freeze {new} {self.emit(f'{cast} {value} to {new}')}")
        elif dtype.kind == "f":
            cast = "sitofp" if old.kind == "i" else "uitofp"
        else:
            cast = "trunc" if not widens else "sext" if old.kind == "i" else "zext"
        return self.scalar(dtype, f"{cast} {value} to {new}", value.natural and widens)

    def body(self) -> str:
        return "\n".join("\n  ".join([f"{x.label}:", *x.lines, x.end]) for x in self.blocks)
