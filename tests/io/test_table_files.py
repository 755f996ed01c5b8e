"""Workbooks, Parquet and packed tables against their libraries."""

import gzip
import json
import struct

import numpy as np
import pytest
from samples import POINTS, POSE, TURN, UNIT, lines, moved

import zacreg
from zacreg import InputError, RigidTransform
from zacreg.batch.manifest import read_manifest
from zacreg.io.points import as_points

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_workbook_changes_only_in_its_coordinates(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.active["A1"] = "Read me"
    sheet = book.create_sheet("Survey")
    for row in (["Bridge"], [], [None, "Name", "Northing", "Easting", "Height", "Twice"]):
        sheet.append(row)
    for x, y, z in POINTS.tolist():
        sheet.append([None, "007", y, x, z, "=2*C4"])
    book.save(path := tmp_path / "a.xlsx")
    np.testing.assert_allclose(zacreg.read_points(path), POINTS)
    back = openpyxl.load_workbook(moved(path, "b.xlsx"))
    rows = list(back["Survey"].iter_rows(min_row=4, values_only=True))
    np.testing.assert_allclose([(x, y, z) for _, _, y, x, z, _ in rows], POSE(POINTS))
    assert (rows[0][1], rows[0][5], back.active["A1"].value) == ("007", "=2*C4", "Read me")
    book.copy_worksheet(sheet)["D5"] = "=1+1"
    book.save(path)
    with pytest.warns(UserWarning, match="took sheet Survey, not Survey Copy"):
        zacreg.read_points(path)
    with pytest.raises(InputError, match="without their values"):
        zacreg.read_points(path, columns="sheet=3")


def test_labels_stay_text_in_a_new_workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    (tmp_path / "a.csv").write_text("x,y,z,=a,code,id\n1.5,2.5,3.5,=1+2,007,1234567890123456789\n")
    header, row = openpyxl.load_workbook(moved(tmp_path / "a.csv", "b.xlsx")).active.rows
    assert [cell.value for cell in row[3:]] == ["=1+2", "007", "1234567890123456789"]
    assert {cell.data_type for cell in header + row[3:]} == {"s"}


def test_a_manifest_may_be_a_workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in (["Parts"], ["part", "Source", "Target"], [7, "a, b.ply", "c.csv.gz"]):
        book.active.append(row)
    book.save(tmp_path / "pairs.xlsx")
    (row,) = read_manifest(tmp_path / "pairs.xlsx")
    assert (row.line, row.labels) == (3, {"part": "7"})
    assert row.files == {"src": "a, b.ply", "dst": "c.csv.gz"}


def test_parquet_keeps_its_other_columns(tmp_path):
    pd, _ = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    whole = POINTS.round().astype(int)
    frame = pd.DataFrame(whole[:, ::-1], columns=[*"zyx"], index=[*"abcdefghijkl"], dtype="Int64")
    frame["id"] = pd.array([2**62 + 1, None] * 6, "Int64")
    frame["kind"], frame["when"] = pd.Categorical(["a", "b"] * 6), pd.Timestamp("2020-01-01")
    frame["normal"] = list(UNIT)
    frame.to_parquet(tmp_path / "a.parquet")
    back = pd.read_parquet(moved(tmp_path / "a.parquet", "b.parquet"))
    np.testing.assert_array_equal(back[[*"xyz"]], POSE(whole))
    np.testing.assert_allclose(np.stack(back["normal"]), TURN.apply(UNIT))
    pd.testing.assert_frame_equal(back[["id", "kind", "when"]], frame[["id", "kind", "when"]])


def test_gzipped_text(tmp_path):
    data = gzip.compress(
        ("z,y,x,id\n" + lines(POINTS[:, ::-1], ",").replace("\n", ",07\n")).encode()
    )
    (path := tmp_path / "a.CSV.gz").write_bytes(data)
    np.testing.assert_array_equal(zacreg.read_points(path), POINTS)
    text = gzip.decompress(moved(path, "b.csv.gz").read_bytes()).decode()
    assert text.startswith("z,y,x,id\n") and text.count(",07\n") == 12
    path.write_bytes(data[:-9])
    with pytest.raises(InputError, match="cut off"):
        zacreg.read_points(path)


@pytest.mark.parametrize(("text", "value"), [("5,5", 5.5), ("5.5", 5.5), ("1.005,5", 1005.5)])
def test_a_cell_of_text_changes_no_number(tmp_path, text, value):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in (["Site"], ["x", "y", "flux"], [1.234, 2.5, 3.125], [], [4.567, text, 7]):
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    out = moved(path, "b.csv", RigidTransform(np.eye(2), [0, 0]))
    found = np.loadtxt(out, delimiter=",", skiprows=1)
    assert found.tolist() == [[1.234, 2.5, 3.125], [4.567, value, 7]]


@pytest.mark.parametrize("name", [None, "station"])
def test_a_pandas_index_is_no_coordinate(tmp_path, name):
    pd, pa = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    frame = pd.DataFrame(POINTS[:, :2], pd.Index(UNIT[:, 0], name=name), ["a", "b"])
    frame.to_parquet(path := tmp_path / "a.parquet")
    for given in (path, pa.Table.from_pandas(frame)):
        np.testing.assert_array_equal(as_points(given, "src"), POINTS[:, :2])
    back = pd.read_parquet(moved(path, "b.parquet", RigidTransform(np.eye(2), [1, 1])))
    pd.testing.assert_frame_equal(back, frame + 1)


ENCODINGS = {
    "ISO": lambda x, y, z: struct.pack("<BI3d", 1, 1001, x, y, z),
    "big-endian, with m": lambda x, y, z: struct.pack(">BI4d", 0, 3001, x, y, z, 7),
    "PostGIS": lambda x, y, z: struct.pack("<BII3d", 1, 0xA0000001, 32633, x, y, z),
    "point": lambda x, y, z: {"x": x, "y": y, "z": z},
}


def geoparquet(path, cells, notes=(("crs", None),), **columns):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    geo = json.dumps({"primary_column": "geom", "columns": {"geom": dict(notes)}})
    pq.write_table(pa.table({"geom": cells, **columns}, metadata={"geo": geo}), path)
    return pq


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_geoparquet_points_move_with_their_bounds(tmp_path, encoding):
    def cells(points):
        return [*(ENCODINGS[encoding](*point) for point in points[:-1].tolist()), None]

    ends = ["xmin", "ymin", "xmax", "ymax"]
    notes = {"crs": None, "bbox": [0] * 4, "covering": {"bbox": {e: ["box", e] for e in ends}}}
    others = {"box": [dict.fromkeys(ends, 0.0)] * 12, "people": UNIT[:, 0], "gdp": UNIT[:, 1]}
    pq = geoparquet(path := tmp_path / "a.parquet", cells(POINTS), notes, **others)
    np.testing.assert_array_equal(zacreg.read_points(path), [*POINTS[:-1], [np.nan] * 3])
    back, there = pq.read_table(moved(path, "b.parquet")), POSE(POINTS)
    assert back["geom"].to_pylist() == cells(there) and back["gdp"].to_pylist() == [*UNIT[:, 1]]
    assert [*back["box"][0].as_py().values()] == [*there[0, :2]] * 2
    box = json.loads(back.schema.metadata[b"geo"])["columns"]["geom"]["bbox"]
    assert box == [*there[:-1, :2].min(axis=0), *there[:-1, :2].max(axis=0)]


def flat(points):
    return [struct.pack("<BI2d", 1, 1, x, y) for x, y, _ in points]


def test_columns_that_repeat_the_geometries_move_with_them(tmp_path):
    path = tmp_path / "a.parquet"
    pq = geoparquet(path, flat(POINTS), **dict(zip("xyz", POINTS.T, strict=True)))
    back = pq.read_table(moved(path, "b.parquet"))
    assert back["geom"].to_pylist() == flat(POSE(POINTS))
    np.testing.assert_array_equal(back["z"], POSE(POINTS)[:, 2])


@pytest.mark.parametrize(
    ("given", "doubt"),
    [
        ({"notes": {}}, "longitude and latitude"),
        ({"x": UNIT[:, 0], "y": UNIT[:, 1]}, "took geom for the points, not x,y"),
        ({"elevation": UNIT[:, 0]}, "--columns geom_x,geom_y,elevation"),
    ],
)
def test_doubts_about_geoparquet(tmp_path, given, doubt):
    geoparquet(tmp_path / "a.parquet", flat(POINTS), **given)
    with pytest.warns(UserWarning, match=doubt):
        np.testing.assert_array_equal(zacreg.read_points(tmp_path / "a.parquet"), POINTS[:, :2])


def test_parquets_own_type_for_geometries(tmp_path):
    pa, pq = pytest.importorskip("pyarrow", "21"), pytest.importorskip("pyarrow.parquet")

    class Wkb(pa.ExtensionType):
        def __arrow_ext_serialize__(self):
            return b'{"crs": "EPSG:32633"}'

        @classmethod
        def __arrow_ext_deserialize__(cls, storage, _):
            return cls(storage, "geoarrow.wkb")

    cells = pa.ExtensionArray.from_storage(Wkb(pa.binary(), "geoarrow.wkb"), pa.array(flat(POINTS)))
    table = pa.table({"people": UNIT[:, 0], "gdp": UNIT[:, 1], "geom": cells})
    pq.write_table(table, path := tmp_path / "a.parquet", store_schema=False)
    out = moved(path, "b.parquet", RigidTransform(np.eye(2), [1, 1]))
    np.testing.assert_array_equal(zacreg.read_points(out), POINTS[:, :2] + 1)
    assert b"EPSG:32633" in pq.read_schema(out).metadata[b"geo"]


def test_polygons_are_no_points(tmp_path):
    cells = [struct.pack("<BII", 1, 3, 0)] * 12
    geoparquet(path := tmp_path / "a.parquet", cells, people=UNIT[:, 0], gdp=UNIT[:, 1])
    with pytest.raises(InputError, match="polygons, not points"):
        zacreg.read_points(path)
    with pytest.warns(UserWarning, match="did not turn or move geom"):
        moved(path, "b.parquet", RigidTransform(np.eye(2), [1, 1]), "people,gdp")
