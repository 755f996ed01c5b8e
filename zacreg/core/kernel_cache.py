"""Where numba keeps the compiled kernels.

numba's own cache goes by the date of the kernel's file. So it keeps a stale helper from another
file, and drops a good kernel when an image is unpacked. It also runs a damaged file, never reads a
folder that it cannot write, and leaves files inside the package after ``pip uninstall``.
"""

from __future__ import annotations

import hashlib
import multiprocessing
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

# Beside the package: a leftover folder named zacreg would shadow a later install.
IN_INSTALL = Path(__file__).parents[2] / "__pycache__" / "zacreg-kernels"
_CHECKSUM_SIZE = 32


class KernelCache(NullCache):
    """A file for each kernel and signature, named by a digest of all that is compiled in."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        content = load(self._name(sig, target_context.codegen()))
        if content is None:
            _announce()
            return None
        rtsys.initialize(target_context)  # The rest of numba loads only if it has to compile.
        return CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, data: Any) -> None:
        if not data.library.has_dynamic_globals:  # Those are addresses in this process.
            save(self._name(sig, data.codegen), serialize.dumps(data._reduce()))

    def _name(self, sig: Any, codegen: Any) -> str:
        options = self._options | {"fastmath": sorted(self._options["fastmath"])}
        tools = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        key = tools, codegen.magic_tuple(), options, str(sig), _compiled_in(self._function)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        return f"{self._function.__name__.strip('_')}.{digest}"


def folders() -> list[Path]:
    """Those that are read. The first that can be is written."""
    chosen = os.environ.get("ZACREG_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    own = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME") or usual
    at_home = Path(os.path.expanduser(own), "zacreg")
    return [*([Path(chosen)] if chosen else []), IN_INSTALL, *[at_home] * at_home.is_absolute()]


def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def load(name: str) -> bytes | None:
    for folder in folders():
        with suppress(OSError), (folder / f"{name}.kernel").open("rb") as file:
            if _may_run(os.fstat(file.fileno())):
                checksum, content = file.read(_CHECKSUM_SIZE), file.read()
                if checksum == _checksum(name, content):
                    return content
    return None


def save(name: str, content: bytes) -> None:
    """If no folder has room, the next process compiles it again."""
    if folder := writable_folder():
        with suppress(OSError), tempfile.TemporaryDirectory(dir=folder) as drafts:
            draft = Path(drafts, name)
            draft.write_bytes(_checksum(name, content) + content)
            draft.chmod(0o644)
            draft.replace(folder / f"{name}.kernel")


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _may_run(file: os.stat_result) -> bool:
    """Only if nobody can have written it but this user, root, or the owner of zacreg's source."""
    if not hasattr(os, "geteuid"):
        return True
    installed = next(path for path in Path(__file__).parents if path.exists())  # It may be a zip.
    return file.st_uid in (os.geteuid(), 0, installed.stat().st_uid) and not file.st_mode & 0o022


def _compiled_in(function: Any) -> list[Any]:
    """The function's code, and that of each helper and constant that it names."""
    parts: list[Any] = [function.__module__, _without_paths(function.__code__)]
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, int | float | tuple | np.ndarray | np.generic):
            parts.append(pickle.dumps(value))
        elif hasattr(value, "py_func"):
            parts.append(_compiled_in(value.py_func))
    return parts


def _without_paths(code: CodeType) -> tuple[Any, ...]:
    """So that a cache survives the move of an install."""
    constants = [_without_paths(x) if isinstance(x, CodeType) else x for x in code.co_consts]
    return code.co_code, code.co_names, constants


@cache
def _announce() -> None:
    """Say once why a person waits. Logs and pipes are left clean."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if watched and not (multiprocessing.parent_process() or os.environ.get("ZACREG_WORKER")):
        print("zacreg: compiling for this machine; later runs skip this step", file=sys.stderr)
