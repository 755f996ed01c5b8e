"""VTK's legacy and XML files, through VTK itself. From VTK to VTK, cells and arrays stay as is."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray, vtk_to_numpy
from vtkmodules.vtkCommonCore import (
    vtkLogger,
    vtkOutputWindow,
    vtkPoints,
    vtkStringArray,
    vtkStringOutputWindow,
)
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkCellCenters

from zacreg.core.arrays import padded
from zacreg.errors import InputError
from zacreg.io.checks import compact
from zacreg.io.cloud import Cloud, Lists, Oriented
from zacreg.io.fields import COLOURS, NORMALS, Fields, distinct_names, is_number, like, narrowed
from zacreg.io.meshes.vtk_legacy import as_xml
from zacreg.io.meshes.vtk_surfaces import faces_of
from zacreg.io.notes import warn
from zacreg.io.orientation import turned_fields, turned_normals, turned_vectors
from zacreg.io.patient_axes import space_in, title
from zacreg.io.request import Request
from zacreg.transforms import Transform

_one_at_a_time = threading.Lock()


@contextmanager
def _complaints(problem: str) -> Iterator[None]:
    """VTK raises nothing. It writes to a window that the whole process shares."""
    with _one_at_a_time:
        usual, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
        verbosity = vtkLogger.GetCurrentVerbosityCutoff()
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
        try:
            yield
        finally:
            vtkOutputWindow.SetInstance(usual)
            vtkLogger.SetStderrVerbosity(verbosity)
    if said := window.GetOutput().strip():
        raise InputError(f"{problem} ({_cause(said)})")


def _cause(said: str) -> str:
    """VTK's first complaint, without the place in its source."""
    return said.strip().splitlines()[:2][-1].rpartition("): ")[2].strip()


def _arrays(holder: Any) -> Fields:
    """The arrays of a data set's points or cells, in order."""
    arrays = [holder.GetAbstractArray(place) for place in range(holder.GetNumberOfArrays())]
    names = distinct_names([array.GetName() or "array" for array in arrays])
    return {name: _values(array) for name, array in zip(names, arrays, strict=True)}


def _values(array: Any) -> np.ndarray:
    if array.IsNumeric() and not array.IsA("vtkBitArray"):
        return vtk_to_numpy(array).copy()
    return np.array([array.GetValue(row) for row in range(array.GetNumberOfValues())], object)


def _array(name: str, values: np.ndarray) -> Any:
    if is_number(values):
        stored = values if values.dtype.kind in "iu" else narrowed(values)
        array = numpy_to_vtk(np.ascontiguousarray(stored, stored.dtype.newbyteorder("=")), 1)
    else:
        array = vtkStringArray()
        for value in values:
            array.InsertNextValue(str(value).encode(errors="replace").decode())
    array.SetName(name)
    return array


def _turned(holder: Any, places: np.ndarray, transform: Transform) -> Fields:
    """The arrays that are marked as normals or vectors, whatever their names."""
    marked = ((holder.GetNormals(), turned_normals), (holder.GetVectors(), turned_vectors))
    return {
        array.GetName(): like(turn(values.astype(float), places, transform), values)
        for array, turn in marked
        if array is not None and (values := _values(array)).shape == places.shape
    }


def _copy(data: Any) -> Any:
    copy = data.NewInstance()
    copy.DeepCopy(data)
    return copy


def _set_points(data: Any, points: np.ndarray) -> None:
    holder = vtkPoints()
    holder.SetData(_array("Points", compact(points)))
    data.SetPoints(holder)


@dataclass(frozen=True)
class Extras(Oriented):
    data: Any
    fields: Fields
    """As they were read, to tell which have changed."""
    normals: str
    """The file's name for the field Normals."""
    unmoved: tuple[str, ...] = ()

    def moved(self, transform: Transform, cloud: Cloud) -> Extras:
        data = _copy(self.data)
        unmoved: list[str] = []
        if vectors := _vectors(data):
            old = _values(data.GetPointData().GetArray(vectors))
            new = turned_vectors(old.astype(float), cloud.points, transform)
            data.GetPointData().AddArray(_array(vectors, like(new, old)))
        if arrays := _arrays(cells := data.GetCellData()):
            centres = vtkCellCenters()
            centres.SetInputData(data)
            centres.Update()
            places = vtk_to_numpy(centres.GetOutput().GetPoints().GetData()).astype(float)
            turned, unmoved = turned_fields(arrays, places, transform)
            marked = _turned(cells, places, transform)
            for name, values in (turned | marked).items():
                if values is not arrays[name]:
                    cells.AddArray(_array(name, values))
            unmoved = [f"the cells' {name}" for name in unmoved if name not in marked]
        _set_points(data, transform(cloud.points))
        return replace(self, data=data, unmoved=tuple(unmoved))

    def rewound(self, cloud: Cloud) -> Extras | None:
        if not self.data.IsA("vtkPolyData") or self.data.GetNumberOfStrips():
            return None
        data, polygons = _copy(self.data), vtkCellArray()
        polygons.DeepCopy(data.GetPolys())
        for cell in range(polygons.GetNumberOfCells()):
            polygons.ReverseCellAtId(cell)
        data.SetPolys(polygons)
        return replace(self, data=data)


def _vectors(data: Any) -> str:
    array = data.GetPointData().GetVectors()
    return array.GetName() if array is not None and array.GetNumberOfComponents() == 3 else ""


def _data_set(content: bytes) -> Any:
    if content.startswith(b"# vtk DataFile"):
        content, said = as_xml(content)
        if said:
            raise InputError(f"it is cut off, damaged or no mesh ({_cause(said)})")
    kind = re.search(rb"<VTKFile[^>]*?\stype=.(PolyData|(Uns|S)tructuredGrid)", content[:1024])
    if not kind:
        raise InputError("it is not VTK, or holds neither a surface nor a grid that lists points")
    reader = getattr(vtkIOXML, f"vtkXML{kind[1].decode()}Reader")()
    with _complaints("it is cut off or damaged"):
        reader.ReadFromInputStringOn()
        reader.SetInputString(content)
        reader.Update()
    return reader.GetOutput()


def read(path: Path, request: Request) -> Cloud:
    data = _data_set(content := path.read_bytes())
    if not data.GetNumberOfPoints():
        raise InputError("it holds no points")
    fields = _arrays(data.GetPointData())
    normals = data.GetPointData().GetNormals()
    own_name = "Normals" if normals is None or "Normals" in fields else normals.GetName()
    fields = {"Normals" if name == own_name else name: values for name, values in fields.items()}
    held = [f"the cells' {name}" for name in _arrays(data.GetCellData())]
    if vectors := _vectors(data):  # Only here is it known that they are to be turned.
        held.append(vectors)
        del fields[vectors]
    held += ["lines"] * bool(data.IsA("vtkPolyData") and data.GetNumberOfLines())
    held += ["volume cells"] * (data.GetMaxSpatialDimension() == 3)
    points = vtk_to_numpy(data.GetPoints().GetData()).astype(np.float64)
    space, extras = _take_space(data, content), Extras(data, fields, own_name)
    return Cloud(points, fields, faces_of(data), space=space, native=extras, in_native=tuple(held))


def _take_space(data: Any, content: bytes) -> str:
    """3D Slicer puts the coordinate system in a legacy file's title, and in an array of XML's."""
    stored = _arrays(data.GetFieldData()).get("SPACE", ())
    if space := next((name for name in ("RAS", "LPS") if name in str(stored)), ""):
        data.GetFieldData().RemoveArray("SPACE")
    head = content[:512].splitlines()[:2] if content.startswith(b"# vtk") else []
    return space_in(b" ".join(head).decode("latin-1")) or space


def write(cloud: Cloud, path: Path, suffix: str) -> Iterable[str]:
    if extras := cloud.native:
        data = _copy(extras.data)
        for name, values in cloud.fields.items():
            if values is not extras.fields.get(name):
                own_name = extras.normals if name == "Normals" else name
                data.GetPointData().AddArray(_array(own_name, values))
    else:
        data = _new(cloud)
    _set_points(data, padded(cloud.points))
    if suffix == ".vtp" and not data.IsA("vtkPolyData"):
        surface = _with_cells(cloud)
        surface.SetPoints(data.GetPoints())
        surface.GetPointData().ShallowCopy(data.GetPointData())
        data = surface
        warn("left out the grid's cells and their arrays, as .vtp holds only a surface: use .vtu")
    elif suffix == ".vtu" and not data.IsA("vtkUnstructuredGrid"):
        grid = vtkAppendFilter()
        grid.SetInputData(data)
        grid.Update()
        data = grid.GetOutput()
    if suffix == ".vtk":
        writer = vtkIOLegacy.vtkDataSetWriter()
        writer.SetHeader(title(cloud))
        writer.SetFileTypeToBinary()
        writer.SetFileVersion(42)  # Which programs built on VTK 8 read too.
    else:
        if cloud.space:
            data.GetFieldData().AddArray(_array("SPACE", np.array([cloud.space])))
        writer = getattr(vtkIOXML, f"vtkXML{data.GetClassName()[3:]}Writer")()
        writer.SetDataModeToBinary()
    with _complaints("VTK cannot hold this data"):
        writer.SetInputData(data)
        writer.WriteToOutputStringOn()  # Its XML writers crash on a full disk.
        writer.Write()
    content = writer.GetOutputStdString() if suffix == ".vtk" else writer.GetOutputString()
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return cloud.fields


def _with_cells(cloud: Cloud) -> Any:
    """A surface with the cloud's faces or, so that viewers draw them, a cell for each point."""
    lists = cloud.faces or Lists.of_equal_rows(np.arange(len(cloud.points))[:, None])
    data, cells = vtkPolyData(), vtkCellArray()
    parts = np.r_[0, lists.counts.cumsum()], lists.values
    cells.SetData(*(numpy_to_vtkIdTypeArray(part.astype(np.int64), 1) for part in parts))
    (data.SetPolys if cloud.faces else data.SetVerts)(cells)
    return data


def _new(cloud: Cloud) -> Any:
    data = _with_cells(cloud)
    holder, grouped = data.GetPointData(), cloud.names_of(NORMALS) + cloud.names_of(COLOURS)
    if (normals := cloud.normals()) is not None:
        holder.SetNormals(_array("Normals", padded(normals)))
    if (colours := cloud.colours()) is not None:
        holder.SetScalars(_array("RGB", colours))
    for name, values in cloud.fields.items():
        if name not in grouped:
            holder.AddArray(_array(name, values))
    return data
