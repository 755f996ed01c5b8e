"""LLVM's part: from a module's text to object code, and from that to a Python function."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from zacreg.compiler.entry import ENTRY, symbols
from zacreg.errors import InputError

_METH_FASTCALL = 0x80
_X86_LEVELS = ("x86-64-v2", "x86-64-v3", "x86-64-v4")
# More than this compiled for half as long again, and ran no faster.
_OPTIONS = {
    "speed_level": 2,
    "loop_unrolling": True,
    "loop_vectorization": True,
    "loop_interleaving": False,
    "slp_vectorization": False,
}


class _MethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.POINTER(_MethodDef), ctypes.c_void_p, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


class Machine:
    """This processor, or the one that ``ZACREG_CPU`` names. Not for two threads at once."""

    def __init__(self) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        for name, address in symbols().items():
            llvm.add_symbol(name, address)
        triple = llvm.get_process_triple()
        cpu, features = _processor(triple)
        if triple.startswith("x86_64"):  # Plain loads are as fast, and compile sooner.
            features = f"+prefer-no-gather,+prefer-no-scatter,{features}".rstrip(",")
        self.description = f"{llvmlite.__version__} {triple} {cpu} {features} {_OPTIONS}"
        """All that object code depends on, besides its module."""
        target = llvm.Target.from_triple(triple)
        self._target = target.create_target_machine(cpu, features, jit=True)
        self._engine = llvm.create_mcjit_compiler(self._parse(""), self._target)
        self._loaded: dict[str, Callable[..., Any]] = {}

    def _parse(self, text: str) -> llvm.ModuleRef:
        module = llvm.parse_assembly(text, llvm.create_context())
        module.triple, module.data_layout = self._target.triple, str(self._target.target_data)
        return module

    def compile(self, text: str, name: str) -> bytes:
        """Object code whose entry has that name."""
        module = self._parse(text.replace(f"@{ENTRY}(", f"@{name}("))
        module.verify()
        options = llvm.create_pipeline_tuning_options()
        for option, value in _OPTIONS.items():
            setattr(options, option, value)
        passes = llvm.create_pass_builder(self._target, options)
        passes.getModulePassManager().run(module, passes)
        return bytes(self._target.emit_object(module))

    def load(self, code: bytes, name: str) -> Callable[..., Any]:
        if name not in self._loaded:
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            method = _MethodDef(b"kernel", self._engine.get_function_address(name), _METH_FASTCALL)
            # The function points into both, and may be the last to go as Python exits.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object((method, self._engine)))
            self._loaded[name] = _new_function(method, None, None)
        return self._loaded[name]


def _processor(triple: str) -> tuple[str, str]:
    """Its name and its features."""
    if chosen := os.environ.get("ZACREG_CPU"):
        known = ("generic", *(_X86_LEVELS if triple.startswith("x86_64") else ()))
        if chosen not in known:  # LLVM would end the process.
            raise InputError(f"ZACREG_CPU must be one of {', '.join(known)}, not {chosen!r}")
        return chosen, ""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Some systems cannot list them; the name then implies them.
        return llvm.get_host_cpu_name(), ""
