"""Text as people save it gives the same points as a clean file, or an error that names the line."""

import io
import re
import warnings

import numpy as np
import pytest

import zacreg
from zacreg import InputError
from zacreg.io.cells import TEXT
from zacreg.io.text import blocks, scan
from zacreg.io.text.layout import Layout

POINTS = np.array([[1500.25, -2.5, 0.125], [4.75, 5812345.678, -6.5], [-7.25, 8.5, 9.75]])


def rows(pattern, decimal="."):
    lines = (
        pattern.format(*(str(value).replace(".", decimal) for value in point), i=row + 1)
        for row, point in enumerate(POINTS.tolist())
    )
    return "\n".join(lines) + "\n"


CLEAN = rows("{},{},{}")
SAME = {
    "no header": CLEAN,
    "no last line end": CLEAN.strip(),
    "semicolons and decimal commas": "X;Y;Z\n" + rows("{};{};{}", ","),
    "quoted decimal commas": rows('"{}","{}","{}"', ","),
    "tabs and decimal commas": rows("{}\t{}\t{}", ","),
    "spaces and decimal commas": rows("{} {} {}", ","),
    "runs of spaces": rows("   {}    {} \t {}  "),
    "tabs that line up": "1500.25\t-2.5\t0.125\n4.75\t\t5812345.678\t-6.5\n-7.25\t8.5\t\t9.75\n",
    "spaces after commas": "x, y, z\n" + rows("{}, {}, {}"),
    "trailing delimiter": "x,y,z,\n" + rows("{},{},{},"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "comments": "# site 4\n% v2\n" + CLEAN.replace("\n", "\n// 1,2,3\n"),
    "comments after values": rows("{} {} {} # point {i}"),
    "empty rows": "\n,,\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Survey of 12 May 2024\n\n" + rows("{} {} {}"),
    "title with the table's width": "Bridge survey,,\nx,y,z\n" + CLEAN,
    "title with numbers": "Station 12.5 13.5 14.5\nx y z\n" + rows("{} {} {}"),
    "count": "3\n" + rows("{} {} {}"),
    "count for each scan": "1\n1500.25 -2.5 0.125\n2\n4.75 5812345.678 -6.5\n-7.25 8.5 9.75\n",
    "any order": "Z,x,Y\n" + rows("{2},{0},{1}"),
    "survey names": "Point,Northing,Easting,Elevation,Code\n" + rows("{i},{1},{0},{2},kerb"),
    "units": "X (m) Y (m) Z (m)\n" + rows("{} {} {}"),
    "row of units": "x,y,z\nm,m,m\n" + CLEAN,
    "prefixes": "t,pos_z,pos_y,pos_x\n" + rows("0.5,{2},{1},{0}"),
    "normals first": "nx,normal_y,normal_x,x,y,z\n" + rows("0.5,0.5,0.5,{},{},{}"),
    "numpy's header": "# z y x\n" + rows("{2} {1} {0}"),
    "cloudcompare's header": "//X,Y,Z,R,G,B\n3\n" + rows("{},{},{},1,2,3"),
    "paraview's header": '"T","Points:0","Points:1","Points:2"\n' + rows("0.5,{},{},{}"),
    "pandas' index": ",0,1,2\n" + rows("{i},{},{},{}"),
    "r's index": '"x" "y" "z"\n' + rows('"{i}" {} {} {}'),
    "a column called #": "#,z,y,x\n" + rows("{i},{2},{1},{0}"),
    "excel's hint": "sep=;\n" + rows("{};{};{}"),
    "ids and colours": rows("{i},{},{},{},255,0,17"),
    "labels": rows("P{i} {} {} {} old oak tree"),
    "labels with commas": "name,x,y,z\n" + rows('"wall, ""north""",{},{},{}'),
    "labels over two lines": "name,x,y,z\n" + rows('"north\nwall",{},{},{}'),
    "labels that start with #": "colour,x,y,z\n" + rows("#ff000{i},{},{},{}"),
    "some labels left off": "x,y,z,note\n" + CLEAN.replace("-6.5", "-6.5,kerb"),
    "thousands": "1.500,25;-2,5;0,125\n4,75;5.812.345,678;-6,5\n\u22127,25;8,5;9,75\n",
}


def read(folder, text, encoding="utf-8", columns=None, name="points.txt"):
    (folder / name).write_bytes(text.encode(encoding))
    return zacreg.read_points(folder / name, columns=columns)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAME)
def test_forms_of_one_table(tmp_path, form):
    np.testing.assert_array_equal(read(tmp_path, SAME[form]), POINTS)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings(tmp_path, encoding):
    text = "z\tx\ty\tGröße\r\n" + rows("{2}\t{0}\t{1}\tTür")
    np.testing.assert_array_equal(read(tmp_path, text, encoding), POINTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z\n" + CLEAN + "1.5,2.5\n", "line 5 has 2 values"),
        (CLEAN + "1.5,2.5,3.5,4.5\n", "line 4 has 4 values"),
        ("1.5 2.5\n" + rows("{} {} {}"), "line 1 has 2 values"),
        ("1.5,oops,3.5\n" + CLEAN, "line 1 holds 'oops'"),
        ("x,y,z\noops,a,b\n" + CLEAN, "line 2 holds 'oops'"),
        ("\n\n" + CLEAN + "#DIV/0!,1.5,2.5\n", "line 6 holds '#DIV/0!'"),
        (CLEAN * 200 + "1.5,2.5,1_0\n", "line 601 holds '1_0'"),
        (rows("{};{};{}", ",") + "1.5;2,5;3,5\n", "line 4 holds '1.5', which has another decimal"),
        ("4\n" + CLEAN, "line 1 announces 4 points and 3 follow"),
        ("id,x,y,z\n" + rows("{i},{},{},{}") + "Total,1.5,2.5,3.5\n", "line 5 looks like a row of"),
        ('name,x,y\n"a,1,2\nb,3,4\n', "line 2 opens a quote"),
        ("x,y,z\n", "no row of two or more numbers"),
        (" \n\n", "blank"),
        (CLEAN + "\0\0\0", "line 4 holds binary data"),
        (rows("0.5,{},{},{}"), "ambiguous.*--columns"),
        (rows("{i},{},{}"), "ambiguous.*id.*--columns"),
        ("x1,y1,x2,y2\n" + rows("0.5,{},{},{}"), "x1,y1 or x2,y2.*--columns"),
        ("lat,lon,h\n" + CLEAN, "angles"),
    ],
    ids=lambda value: value[-24:],
)
def test_bad_text_names_the_file_and_the_line(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"points\.txt: .*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize("columns", ["2,3,4", "B, c,d", ["b", "c", "d"], [1, 2, 3]])
def test_columns_settle_an_ambiguous_table(tmp_path, columns):
    found = read(tmp_path, "a,b,c,d\n" + rows("0.5,{},{},{}"), columns=columns)
    np.testing.assert_array_equal(found, POINTS)


@pytest.mark.parametrize("columns", ["0,1", "1,9", "x,y", "1", "1,1"])
def test_impossible_columns(tmp_path, columns):
    with pytest.raises(InputError, match="columns"):
        read(tmp_path, CLEAN, columns=columns)


def test_holes_keep_their_rows(tmp_path):
    found = read(tmp_path, "x,y\n#N/A,1\n2,\nnan,nan\n3,4\n")
    np.testing.assert_array_equal(found, [[np.nan, 1], [2, np.nan], [np.nan, np.nan], [3, 4]])


@pytest.mark.parametrize(
    ("text", "doubt", "expected"),
    [
        ("1,234\t5,678\n2,345\t6,789\n", "decimal mark", [[1.234, 5.678], [2.345, 6.789]]),
        ("Scan 7\n1.5 2.5\n3.5 4.5\n", "line 1 for a title", [[1.5, 2.5], [3.5, 4.5]]),
        ("0,1\n1.5,2.5\n", "may be a header", [[0, 1], [1.5, 2.5]]),
        ("1 2\n1.5 2.5\n", "may be a header", [[1, 2], [1.5, 2.5]]),
        ("a,1.5,2.5\n#b,3.5,4.5\n", "line 2 for a point", [[1.5, 2.5], [3.5, 4.5]]),
    ],
)
def test_a_guess_is_never_silent(tmp_path, text, doubt, expected):
    with pytest.warns(UserWarning, match=re.escape(doubt)):
        np.testing.assert_array_equal(read(tmp_path, text), expected)


def test_xyz_files_put_the_coordinates_first(tmp_path):
    text = rows("{} {} {} 0.5")
    np.testing.assert_array_equal(read(tmp_path, 2 * text, name="a.XYZ")[:3], POINTS)
    with pytest.warns(UserWarning, match="if each column is one"):
        np.testing.assert_array_equal(read(tmp_path, text, name="a.XYZ"), POINTS)


def test_a_box_height_is_no_coordinate(tmp_path):
    assert read(tmp_path, "x,y,width,height\n1,2,3,4\n").tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "hole", ["1.#QNAN", "-1.#IND00", "-nan(ind)", "nan(snan)", "1.#QNAN0e+000"]
)
def test_windows_spellings_of_nan(tmp_path, hole):
    ply = (
        "ply\nformat ascii 1.0\nelement vertex 2\nproperty float x\nproperty float y\nend_header\n"
    )
    for name, head in (
        ("a.xyz", ""),
        ("a.ply", ply),
        ("a.pcd", "FIELDS X Y\nPOINTS 2\nDATA ascii\n"),
    ):
        found = read(tmp_path, f"{head}1.5 2.5\n{hole} 1.5D+02\n", name=name)
        np.testing.assert_array_equal(found, [[1.5, 2.5], [np.nan, 150]])
    assert np.isnan(read(tmp_path, f"v 1 2 {hole} # no return\n", name="a.obj")[0, 2])


def test_the_decimal_mark_is_judged_on_every_row(tmp_path):
    start = "x;y\n" + "3;4\n" * 500 + "1,250;2,500\n"
    with warnings.catch_warnings(action="error"):
        assert read(tmp_path, start + "0,5;1\n")[-2].tolist() == [1.25, 2.5]
        assert read(tmp_path, start + "1,000.5;1\n")[-2].tolist() == [1250, 2500]
        assert read(tmp_path, start, columns="decimal=point")[-1].tolist() == [1250, 2500]
    with pytest.warns(UserWarning, match="'1,250' for a decimal mark.*decimal=point"):
        assert read(tmp_path, start)[-1].tolist() == [1.25, 2.5]


@pytest.fixture
def as_if_large(monkeypatch):
    """Small files go the way of large ones: through the kernel, and in many blocks."""

    def switch(block):
        monkeypatch.setattr(scan, "_WORTH_A_KERNEL", 0)
        monkeypatch.setattr(blocks, "_BLOCK", block)

    return switch


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("block", [7, 4096])
@pytest.mark.parametrize("form", SAME)
def test_large_tables_take_the_same_forms(tmp_path, as_if_large, form, block):
    as_if_large(block)
    np.testing.assert_array_equal(read(tmp_path, SAME[form]), POINTS)


def test_a_late_fault_in_a_large_table_names_its_line(tmp_path, as_if_large):
    as_if_large(512)
    with pytest.raises(InputError, match="line 402 holds 'oops'"):
        read(tmp_path, "x,y\r\n" + "1.5,2.5\r\n\r\n" * 200 + "oops,1\r\n" + "1.5,2.5\r\n" * 200)


def test_the_kernel_rounds_as_python_does(tmp_path, as_if_large):
    as_if_large(1 << 16)
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=2000) * 10.0 ** rng.integers(-140, 140, 2000)
    numbers = np.r_[numbers, rng.uniform(-1e7, 1e7, 2000)]
    cells = [form % x for form in ("%r", "%.18e", "%.25g", "%.6G") for x in numbers.tolist()]
    cells += [str(2**53 + step) for step in range(8)] + ["0.5", "-0.0", "1e23", "1e999", ".5", "5."]
    found = read(tmp_path, "x,y\n" + "".join(f"{cell},0\n" for cell in cells))
    assert found[:, 0].tobytes() == np.array([float(cell) for cell in cells]).tobytes()


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_the_kernel_sees_in_a_cell_what_python_does(as_if_large, delimiter):
    odd = [
        *("007", "-007", "+3", "1.234", "1,234", "0,234", "1234,5", "1e5", "1.5d+02", "1d5", "1e")
    ]
    odd += [
        "",
        "NaN",
        "#N/A",
        "-inf",
        "1.#IND",
        "oak",
        "Tür",
        "1.2.3",
        "-",
        ".",
        "1 234",
        "12 oaks",
    ]
    odd += ['"1,5"', '"a,b"', '""', '"a""b"', " 7 ", '" 7"', "nan ", "#x", "1.234,5", "\u22121"]
    rng = np.random.default_rng(0)
    odd = [c for c in odd if delimiter not in c.strip() or c[0] == '"']
    lines = (delimiter.join(["1.5", "2.5", *rng.choice(odd, 2)]) + "\n" for _ in range(3000))
    text = "".join(lines).encode()

    def scanned():
        layout = Layout(delimiter, 4)
        return scan.Scan(blocks.Blocks(lambda: io.BytesIO(text)), layout, keep_text=False)

    slow = scanned()
    as_if_large(1 << 12)
    quick = scanned()
    # Once a column is known to hold text, its numbers are of no use.
    same = (quick.bits != TEXT) | (slow.bits == TEXT)
    assert same.mean() > 0.8
    np.testing.assert_array_equal(quick.bits[same], slow.bits[same])
    np.testing.assert_array_equal(quick.values[same], slow.values[same])
