"""A function that may be compiled, with the text that it was defined by."""

from __future__ import annotations

import ast
import linecache
from collections.abc import Callable
from functools import lru_cache, update_wrapper
from typing import Any

from zacreg.compiler.values import CompileError
from zacreg.memo import lazy


class Source:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        update_wrapper(self, function)
        # Read now: by the first call, an upgrade may have replaced the file.
        linecache.checkcache(function.__code__.co_filename)
        self._lines = linecache.getlines(function.__code__.co_filename, function.__globals__)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @lazy
    def tree(self) -> ast.FunctionDef:
        code = self.function.__code__
        for node in ast.walk(_parsed("".join(self._lines))):
            if isinstance(node, ast.FunctionDef):
                first = node.decorator_list[0] if node.decorator_list else node
                if (node.name, first.lineno) == (code.co_name, code.co_firstlineno):
                    return node
        raise CompileError(
            f"{code.co_name} is compiled from its source, but {code.co_filename} does not hold "
            "that: keep zacreg's .py files in the install"
        )


_parsed = lru_cache(4)(ast.parse)
