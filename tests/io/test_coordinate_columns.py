"""A table's coordinates are read right, or taken with a warning, or refused."""

import json
import warnings

import numpy as np
import pytest

import zacreg
from zacreg import InputError
from zacreg.io.pairs import read_pairs
from zacreg.io.points import as_points

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
COUNT = 40
XYZ = RNG.uniform(1, 200, (COUNT, 3)).round(4)
UNIT = XYZ / np.linalg.norm(XYZ, axis=1, keepdims=True)
COLUMNS = {
    **dict(zip("xyz", XYZ.T, strict=True)),
    **dict(zip("abc", UNIT.T, strict=True)),
    "f": RNG.uniform(1, 90, COUNT).round(4),  # Any fractions.
    "i": np.arange(1, COUNT + 1),
    "s": RNG.permutation(COUNT) * 7 + 100,  # Shuffled ids.
    "l": RNG.integers(0, 4, COUNT),  # Labels.
    "r": np.arange(1.0, COUNT + 1),  # Ids, as savetxt writes them.
    "g": np.arange(COUNT) ** 2 + 5.0,  # The same, with gaps.
    "w": XYZ[:, 0].round(),  # Pixels.
    "m": np.arange(COUNT) % 8,  # A scanner's rows and columns.
    "n": np.arange(COUNT) // 8,
    "0": np.zeros(COUNT, int),
}


def table(folder, header, kinds, name="a.csv"):
    mark = "," if name.endswith("csv") else " "
    rows = zip(*(COLUMNS[kind].tolist() for kind in kinds), strict=True)
    lines = [header] * bool(header) + [mark.join(map(str, row)) for row in rows]
    (folder / name).write_text("\n".join(lines) + "\n", "utf-8")
    return folder / name


def expected(kinds):
    return XYZ[:, : 2 + ("z" in kinds)]


@pytest.mark.parametrize(
    ("header", "kinds"),
    [
        ("Point ID,Easting,Northing,Ortho Height", "ixyz"),
        ("Name,Northing (m),Easting (m),EllipsoidalHeight,Antenna height", "iyxzf"),
        ("Pt,N,E,Hgt,Height error", "iyxzf"),
        ("east,north,up", "xyz"),
        ("Y North,X East,Z Elevation", "yxz"),
        ("Easting,Northing,elev_mean", "xyz"),
        ("left,top,width,height", "xyff"),
        ("E,N,U", "xyz"),
        ("Rechtswert,Hochwert,Höhe", "xyz"),
        ("Este,Norte,Cota", "xyz"),
        ("x,y,Elevation", "xyz"),
        ("x,y,w,h", "xyff"),
        ("x,y,width,height,score", "xyfff"),
        (" ,Area,Mean,XM,YM", "ilfxy"),
        ("Area,Mean,X,Y,XM,YM,BX,BY", "lfxyffff"),
        ("id,xcentroid,ycentroid,flux", "ixyf"),
        ("NUMBER,MAG_AUTO,X_IMAGE,Y_IMAGE", "ifxy"),
        ("Location_Center_X,Location_Center_Y,MeanIntensity", "xyf"),
        ("vx,vy,vz,px,py,pz", "fffxyz"),
        ("vel_x,vel_y,pos_x,pos_y", "ffxy"),
        ("row,col,sigma", "xyf"),
        ("plane,row,column", "xyz"),
        ("label,area,centroid-0,centroid-1", "ilxy"),
        ("index,axis-0,axis-1,axis-2", "ixyz"),
        ("Points_m_XYZ:0,Points_m_XYZ:1,Points_m_XYZ:2,azimuth,distance_m", "xyzlf"),
        ("u,v,response", "xyf"),
        ("u,v,w", "xyz"),
        ("u,v,w,h", "xyff"),
        ("label,l,p,s", "ixyz"),
        ("a,b,flux", "xyf"),
        ("", "xyz"),
        ("", "sxyz"),
        ("", "rxyz"),
        ("", "xyzl"),
        ("", "xyzabclll"),
    ],
)
def test_a_table_that_says_enough_is_read_in_silence(tmp_path, header, kinds):
    np.testing.assert_array_equal(
        zacreg.read_points(table(tmp_path, header, kinds)), expected(kinds)
    )


@pytest.mark.parametrize(
    ("header", "kinds", "taken", "doubt"),
    [
        ("x,y,zork", "xyf", "x,y", "zork may hold a third"),
        ("x,y,h", "xyz", "x,y,h", "h may be no coordinate"),
        ("x,y,depth", "xyz", "x,y,depth", "mirrors"),
        ("Easting,Northing,NAP", "xyz", "Easting,Northing,NAP", "NAP may be no height"),
        ("foo,bar,baz", "xyz", "foo,bar,baz", "none is named"),
        ("length,width,mass", "xyz", "length,width,mass", "attributes"),
        ("ra,dec,mag", "xyf", "ra,dec", "angles"),
        ("label,r,a,s", "ixyz", "r,a,s", "RAS"),
        ("", "rxy", "1,2,3", "column 1 .* may be an id"),
        ("", "lxy", "1,2,3", "column 1 .* may be an id"),
        ("", "xyl", "1,2,3", "column 3 .* label"),
    ],
)
def test_a_guess_names_its_reading_and_the_cure(tmp_path, header, kinds, taken, doubt):
    path = table(tmp_path, header, kinds)
    with pytest.warns(UserWarning, match=rf"a\.csv: took columns {taken} .*{doubt}.*--columns"):
        guessed = zacreg.read_points(path)
    np.testing.assert_array_equal(zacreg.read_points(path, columns=taken), guessed)


@pytest.mark.parametrize(
    ("header", "kinds"),
    [("", "sxy"), ("", "ixy"), ("", "xyzf"), ("E,N,Ortho height,Ellipsoidal height", "xyzf")],
)
def test_an_open_choice_is_refused(tmp_path, header, kinds):
    with pytest.raises(InputError, match=r"ambiguous.*--columns"):
        zacreg.read_points(table(tmp_path, header, kinds))


def test_ids_are_no_x_even_where_the_extension_puts_x_first(tmp_path):
    np.testing.assert_array_equal(zacreg.read_points(table(tmp_path, "", "sxyz", "a.xyz")), XYZ)


@pytest.mark.parametrize("kinds", ["mnxyz", "mnxyzlll", "0mxyz", "mnxyzabc"])
def test_a_scanners_row_and_column_are_passed_over(tmp_path, kinds):
    path = table(tmp_path, "", kinds, "a.xyz")
    np.save(tmp_path / "a.npy", np.loadtxt(path))
    for each in (path, tmp_path / "a.npy"):
        with pytest.warns(UserWarning, match="took columns 3,4,5"):
            np.testing.assert_array_equal(zacreg.read_points(each), XYZ)


@pytest.mark.parametrize("kinds", ["mnxyzf", "mnxy", "mnlxyz", "0xyz", "gxy", "gwy", "gwm", "rwm"])
@pytest.mark.parametrize("name", ["a.xyz", "a.npy"])
def test_counters_are_never_coordinates_in_silence(tmp_path, kinds, name):
    np.save(tmp_path / "a.npy", np.loadtxt(table(tmp_path, "", kinds, "a.xyz")))
    with pytest.warns(UserWarning, match="may be an id"):
        zacreg.read_points(tmp_path / name)


@pytest.mark.parametrize("kinds", ["mnz", "mnzlll", "mnzabc", "wmn", "xy0"])
def test_a_grid_of_heights_is_read_in_silence(tmp_path, kinds):
    path = table(tmp_path, "", kinds, "a.xyz")
    np.testing.assert_array_equal(zacreg.read_points(path), np.loadtxt(path)[:, :3])


def test_a_northing_in_first_place_is_doubted(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.c_[COLUMNS["i"], XYZ + np.array([5.4e6, 5e5, 0])], "%.10g")
    with pytest.warns(UserWarning, match="northing"):
        zacreg.read_points(tmp_path / "a.txt")


def test_the_last_row_can_decide(tmp_path):
    rows = [f"{row},{row + 0.5},{row + 0.25}\n" for row in range(1000)]
    (tmp_path / "a.csv").write_text("".join(rows) + "0.5,1.5,2.5\n")
    assert zacreg.read_points(tmp_path / "a.csv").shape == (1001, 3)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_table_on_its_side(tmp_path, dim):
    np.savetxt(tmp_path / "a.xyz", XYZ[:, :dim].T)
    with pytest.warns(UserWarning, match="each of its 40 columns for a point"):
        np.testing.assert_array_equal(zacreg.read_points(tmp_path / "a.xyz"), XYZ[:, :dim])
    lines = [",".join([axis, *map(str, COLUMNS[axis])]) for axis in "xyz"[:dim][::-1]]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    np.testing.assert_array_equal(zacreg.read_points(tmp_path / "a.csv"), XYZ[:, :dim])


def test_trackmate_has_three_rows_of_names_and_one_of_units(tmp_path):
    names = "ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z\n" + "Spot ID,Quality,X,Y,Z\n" * 2
    path = table(tmp_path, names + ",(quality),(µm),(µm),(µm)", "ifxyz")
    for columns in (None, "POSITION_X,POSITION_Y,POSITION_Z", "x,y,z"):
        np.testing.assert_array_equal(zacreg.read_points(path, columns=columns), XYZ)


def test_colmap_ends_each_row_with_a_list(tmp_path):
    rows = "".join(
        f"{row} {x} {y} {z} 9 8 7 0.5{' 3 11' * (2 + row % 4)}\n"
        for row, (x, y, z) in enumerate(XYZ)
    )
    names = "#   POINT3D_ID, X, Y, Z, R, G, B, ERROR, TRACK[] as (IMAGE_ID, POINT2D_IDX)\n"
    (tmp_path / "a.txt").write_text(f"# 3D point list\n{names}# Number of points: 40\n{rows}")
    np.testing.assert_array_equal(zacreg.read_points(tmp_path / "a.txt"), XYZ)
    (tmp_path / "a.txt").write_text(rows)
    with pytest.warns(UserWarning, match="vary in length"):
        np.testing.assert_array_equal(zacreg.read_points(tmp_path / "a.txt", columns="2,3,4"), XYZ)


def test_300w_landmarks(tmp_path):
    text = "version: 1\nn_points:  40\n{\n" + "".join(f"{x} {y}\n" for x, y, _ in XYZ)
    (tmp_path / "a.pts").write_text(text + "}\n")
    np.testing.assert_array_equal(zacreg.read_points(tmp_path / "a.pts"), XYZ[:, :2])
    for damaged, cause in ((text, "brace"), (text + "1.5 2.5\n}", "announces 40")):
        (tmp_path / "a.pts").write_text(damaged)
        with pytest.raises(InputError, match=cause):
            zacreg.read_points(tmp_path / "a.pts")


def sweep(width):
    """A lidar's points, with what its kind of file has after them."""
    turn, reach = RNG.uniform(0, 2 * np.pi, 600), RNG.uniform(3, 40, 600)
    points = np.c_[reach * np.cos(turn), reach * np.sin(turn), RNG.normal(-1.5, 0.3, 600)]
    rest = np.c_[RNG.random(600), np.arange(600) % 32] if width < 6 else RNG.random((600, 3))
    return np.c_[points, rest][:, :width].astype("<f4")


@pytest.mark.parametrize("width", [3, 4, 5, 6])
def test_rows_of_floats_show_their_width(tmp_path, width):
    (rows := sweep(width)).tofile(tmp_path / "a.bin")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        np.testing.assert_array_equal(zacreg.read_points(tmp_path / "a.bin"), rows[:, :3])
    assert [f"rows of {width} floats" in str(w.message) for w in caught] == [True] * (width != 4)
    found = zacreg.read_points(tmp_path / "a.bin", columns=f"width={width}")
    np.testing.assert_array_equal(found, rows[:, :3])


def test_floats_that_show_no_width_are_doubted(tmp_path):
    RNG.random((400, 3), np.float32).tofile(tmp_path / "a.bin")
    with pytest.warns(UserWarning, match="width=N"):
        zacreg.read_points(tmp_path / "a.bin")


def test_arrays_of_other_shapes():
    records = np.rec.fromarrays([XYZ[:, 2], COLUMNS["f"], *XYZ.T[:2]], names="Z,flux,X,Y")
    for given in (records, XYZ[:, None], XYZ[None]):
        np.testing.assert_array_equal(as_points(given, "src"), XYZ)
    for rest in (np.ones(COUNT), COLUMNS["l"], UNIT):
        np.testing.assert_array_equal(as_points(np.c_[XYZ, rest], "src"), XYZ)
    with pytest.warns(UserWarning, match=r"src: took columns 1,2,3 .*src\[:, :3\]"):
        np.testing.assert_array_equal(as_points(np.c_[XYZ, COLUMNS["f"]], "src"), XYZ)
    with pytest.raises(InputError, match="shape"):
        as_points(np.eye(4), "src")


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow", "builtins"])
def test_frames_are_read_by_their_names(library):
    module = pytest.importorskip(library)
    make = getattr(module, {"pyarrow": "table", "builtins": "dict"}.get(library, "DataFrame"))
    frame = make({"z": XYZ[:, 2], "name": ["a"] * COUNT, "y": XYZ[:, 1], "x": XYZ[:, 0]})
    np.testing.assert_array_equal(as_points(frame, "src"), XYZ)
    if library != "builtins":
        found = as_points(make({"y": [1, None], "x": [3.5, 4.5], "flux": [0.5, 0.25]}), "src")
        np.testing.assert_array_equal(found, [[3.5, 1], [4.5, np.nan]])


@pytest.mark.parametrize(
    "text",
    [
        "dst_row,src_row\n5,0\n6,1\n7,2\n",
        "name;Fixed;Moving\na;5;0\nb;6;1\nc;7;2\n",
        "distance,src_row,dst_row\n0.5,0,5\n0.5,1,6\n0.5,2,7\n",
        "# target source\n5 0\n6 1\n7 2\n",
        "0 5\n1 6\n2 7\n",
    ],
)
def test_landmarks_obey_their_header(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read_pairs(tmp_path / "a.csv").tolist() == [[0, 5], [1, 6], [2, 7]]


@pytest.mark.filterwarnings("default")
def test_register_says_which_columns_it_used(tmp_path, cli):
    src = table(tmp_path, "Easting,Northing,Ortho Height", "xyz")
    np.savetxt(
        tmp_path / "b.txt",
        np.c_[COLUMNS["i"], np.roll(XYZ, 5, axis=0) + np.array([0, 0, 50])],
        "%.10g",
    )
    (tmp_path / "pairs.csv").write_text("dst_row,src_row\n5,0\n6,1\n7,2\n")
    arguments = "register", src, tmp_path / "b.txt", "--landmarks", tmp_path / "pairs.csv"
    assert "Easting, Northing, Ortho Height onto columns 2, 3, 4" in cli(*arguments)[1]
    document = json.loads(cli(*arguments, "--json")[1])
    assert document["coordinates"]["dst"] == "columns 2, 3, 4"
    np.testing.assert_allclose(np.array(document["matrix"])[:3, 3], [0, 0, 50], atol=1e-6)
