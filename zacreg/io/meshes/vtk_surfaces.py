"""The faces of a VTK data set, from a file or from a caller."""

from __future__ import annotations

from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkTriangleFilter
from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

from zacreg.errors import InputError
from zacreg.io.cloud import Lists


def faces_of(data: Any) -> Lists | None:
    """Its polygons and strips or, for a volume, its outer surface, over its own points."""
    rows = np.arange(data.GetNumberOfPoints())
    if data.IsA("vtkUnstructuredGrid") and data.GetNumberOfCells():
        _checked(data.GetCells(), len(rows))
    if not data.IsA("vtkPolyData"):
        surface = vtkDataSetSurfaceFilter()
        surface.PassThroughPointIdsOn()
        data = _output(surface, data)
        if not data.GetNumberOfPoints():
            return None
        rows = vtk_to_numpy(data.GetPointData().GetArray(surface.GetOriginalPointIdsName()))
    for cells in (data.GetVerts(), data.GetLines(), data.GetStrips()):
        _checked(cells, len(rows))
    faces = _checked(data.GetPolys(), len(rows))
    if data.GetNumberOfStrips():
        faces = _checked(_output(vtkTriangleFilter(), data).GetPolys(), len(rows))
    return Lists(faces.counts, rows[faces.values]) if len(faces) else None


def _output(step: Any, data: Any) -> Any:
    step.SetInputData(data)
    step.Update()
    return step.GetOutput()


def _checked(cells: Any, count: int) -> Lists:
    """VTK's filters trust the cells, and would read outside the points."""
    offsets, corners = map(vtk_to_numpy, (cells.GetOffsetsArray(), cells.GetConnectivityArray()))
    counts = np.diff(offsets).astype(np.int64)
    if (
        (counts < 0).any()
        or counts.sum() != len(corners)
        or ((corners < 0) | (corners >= count)).any()
    ):
        raise InputError(f"a cell uses a vertex beyond the {count:,} that it has")
    return Lists(counts, corners.astype(np.int64))
