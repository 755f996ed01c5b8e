"""MATLAB's and Octave's files."""

import numpy as np
import pytest
import scipy.io
from samples import FACES, POINTS, POSE, lines, moved

import zacreg
from zacreg import InputError
from zacreg.io.formats import read_cloud
from zacreg.io.points import as_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("count", [3, 12])
def test_mat_7_3(tmp_path, count):
    hdf5storage = pytest.importorskip("hdf5storage")
    bone = {"vertices": POINTS[:count], "faces": FACES[: count // 3] + 1.0, "name": "femur"}
    options = {"format": "7.3", "store_python_metadata": False}
    hdf5storage.savemat(str(tmp_path / "a.mat"), {"bone": bone, "step": 2.0}, **options)
    points, triangles, _ = as_mesh(tmp_path / "a.mat", "src")
    np.testing.assert_array_equal(points, POINTS[:count])
    np.testing.assert_array_equal(triangles, FACES[: count // 3])
    found = zacreg.read_points(moved(tmp_path / "a.mat", "b.mat"))
    np.testing.assert_array_equal(found, POSE(POINTS[:count]))


def test_odd_variables_beside_the_points_in_mat_7_3(tmp_path):
    hdf5storage, h5py = pytest.importorskip("hdf5storage"), pytest.importorskip("h5py")
    path, options = tmp_path / "a.mat", {"format": "7.3", "store_python_metadata": False}
    odd = {
        "nothing": {},
        "gain": 1j,
        "note": "🦴",
        "cells": np.array([1.0, "a", np.empty(0)], object),
    }
    hdf5storage.savemat(str(path), {"bone": {"points": POINTS}, **odd}, **options)
    with h5py.File(path, "r+") as file:
        for name, kind, node in (
            ("bone/name", "string", file.create_dataset("bone/name", data=np.ones((1, 6), "u4"))),
            ("cube", "char", file.create_dataset("cube", data=np.full((2, 2, 2), 65, "u2"))),
            ("f", "function_handle", file.create_group("f")),
            ("words", "", file.create_dataset("words", data=["a", "b"])),
        ):
            node.attrs["MATLAB_class"] = np.bytes_(kind)
            if name == "bone/name":
                node.attrs["MATLAB_object_decode"] = 3
    assert (zacreg.read_points(path) == POINTS).all()
    with pytest.warns(UserWarning, match="left out the source's bone.name, cube, f, .*words"):
        back = scipy.io.loadmat(moved(path, "b.mat"), simplify_cells=True)
    assert (back["bone"]["points"] == POSE(POINTS)).all() and back["gain"] == 1j


def test_a_struct_with_no_fields_is_named(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"bone": {"points": POINTS, "options": {}}})
    with pytest.warns(UserWarning, match="left out the source's bone.options"):
        assert (zacreg.read_points(moved(tmp_path / "a.mat", "b.mat")) == POSE(POINTS)).all()


def entry(name, kind, *body):
    return "\n".join([f"# name: {name}", f"# type: {kind}", *body, "", ""])


def octave_file(path):
    path.write_text(
        "# Created by Octave 9.2.0\n"
        + entry("steps", "double_range", "# base, limit, increment", "1 7 2")
        + entry("notes", "cell", "# rows: 1", "# columns: 2")
        + entry("<cell-element>", "sq_string", "# elements: 1", "# length: 5", "1 2 3")
        + entry("<cell-element>", "bool", "1")
        + entry("f", "function handle", "@<anonymous>", "@(x) a * x", "# length: 1")
        + entry("a", "scalar", "2")
        + entry("bone", "scalar struct", "# ndims: 2", " 1 1", "# length: 2")
        + entry("faces", "int32 matrix", "# ndims: 2", " 4 3", lines(FACES.T.reshape(-1, 1) + 1))
        + entry("vertices", "matrix", "# rows: 12", "# columns: 3", lines(POINTS))
    )
    return path


def test_octaves_text(tmp_path):
    cloud = read_cloud(path := octave_file(tmp_path / "a.mat"))
    assert (cloud.points == POINTS).all() and cloud.faces.rows() == FACES.tolist()
    with pytest.warns(UserWarning, match="left out the source's f$"):
        back = scipy.io.loadmat(moved(path, "b.mat"), simplify_cells=True)
    assert (back["bone"]["vertices"] == POSE(POINTS)).all()
    assert back["steps"].tolist() == [1, 3, 5, 7] and back["notes"].tolist() == ["1 2 3", 1]
    path.write_text(path.read_text().rstrip().rpartition("\n")[0])
    with pytest.raises(InputError, match="vertices has 33 numbers, not 36"):
        zacreg.read_points(path)


MATRIX = entry("a", "matrix", "# rows: 12", "# columns: 3", lines(POINTS))


@pytest.mark.parametrize(
    ("name", "text", "cure"),
    [
        ("a.mat", "Octave-1-L\0", "-v7"),
        ("a.mat", lines(POINTS), "end in .txt"),
        ("a.txt", 2 * MATRIX, "end in .mat"),
    ],
    ids=["binary", "ascii", "several"],
)
def test_octaves_other_files_name_their_cure(tmp_path, name, text, cure):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cure):
        zacreg.read_points(tmp_path / name)
