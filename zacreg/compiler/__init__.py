"""Hot loops, written in a small subset of Python and compiled by LLVM on their first call.

docs/kernels.md describes the subset, and why the package has a compiler of its own.
"""

from zacreg.compiler.dispatch import inlined, kernel, on_first_compile

__all__ = ["inlined", "kernel", "on_first_compile"]
