"""A legacy VTK file on standard input, as VTK's XML on standard output.

This runs as a process of its own, as one damaged byte can crash VTK's legacy reader.
"""

from __future__ import annotations

import subprocess
import sys
from typing import Any

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _convert; _convert()"
_ARRAYS = ("Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "TCoords", "Fields")


def as_xml(legacy: bytes) -> tuple[bytes, str]:
    """The file as XML or, if there is none, what VTK had to say."""
    command = [sys.executable, "-c", _START, *map(str, sys.path)]
    run = subprocess.run(command, input=legacy, capture_output=True, check=False)
    said = run.stderr.decode(errors="replace")
    return (b"", said or "VTK's reader crashed") if run.returncode else (run.stdout, "")


def _convert() -> None:
    from vtkmodules import vtkIOLegacy, vtkIOXML
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkOutputWindow.SetInstance(window := vtkStringOutputWindow())
    reader = vtkIOLegacy.vtkDataSetReader()
    for kind in _ARRAYS:
        getattr(reader, f"ReadAll{kind}On")()
    legacy: Any = sys.stdin.buffer.read()
    reader.ReadFromInputStringOn()
    reader.SetBinaryInputString(legacy, len(legacy))
    reader.Update()
    if window.GetOutput() or (data := reader.GetOutput()) is None:
        sys.exit(window.GetOutput() or "it holds no data set")
    if not data.IsA("vtkPointSet"):
        sys.exit("an image or a regular grid lists no points")
    writer = getattr(vtkIOXML, f"vtkXML{data.GetClassName()[3:]}Writer")()
    writer.SetInputData(data)
    writer.SetDataModeToBinary()
    writer.SetCompressorTypeToNone()
    writer.WriteToOutputStringOn()
    writer.Write()
    xml = writer.GetOutputString()
    sys.stdout.buffer.write(xml.encode() if isinstance(xml, str) else xml)
