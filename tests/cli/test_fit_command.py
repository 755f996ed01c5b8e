"""``zacreg fit``, on a surveyor's files."""

import csv
import json

import numpy as np
import pytest

import zacreg

RNG = np.random.default_rng(0)
LOCAL = RNG.uniform([-35, -35, 0], [35, 35, 4], (9, 3))
TRUTH = LOCAL[:, [1, 0, 2]] * [-1, 1, 1] + [512_000, 5_403_000, 310]
MAP = RNG.normal(TRUTH, 0.002) + np.outer(np.arange(9) == 3, [0, 0, 0.5])
ORDER = [5, 2, 7, 0, 3, 6, 1, 4]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, header, names, points, rows=range(9)):
    with open(path, "w", newline="") as stream:
        lines = ([*names[row : row + 1], *points[row].round(4)] for row in rows)
        csv.writer(stream).writerows([*([header.split(",")] if header else []), *lines])


def test_named_points_get_their_residuals(cli):
    names = ["=1+1", *(f"CP{number}" for number in range(1, 9))]
    write("a.csv", "name,x,y,z", names, LOCAL)
    write("b.csv", "Point ID,Easting,Northing,Height", [x.lower() for x in names], MAP, ORDER)
    status, out, err = cli(
        *["fit", "a.csv", "b.csv", "--residuals", "r.csv", "-o", "m.csv", "--transform", "t.json"]
    )
    assert status == 0 and "7 of 8 hold, paired by name" in out and "not fitted: CP8" in err
    assert [line.split()[0] for line in out.splitlines() if "rejected" in line] == ["CP3"]
    with open("r.csv") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["name"] for row in rows] == ["'=1+1", *names[1:8]]
    residuals = [[float(row[axis]) for axis in ("dx", "dy", "dz")] for row in rows]
    np.testing.assert_allclose(residuals, (MAP - TRUTH)[:8], atol=0.005)
    np.testing.assert_allclose(zacreg.read_points("m.csv"), TRUTH, atol=0.005)
    np.testing.assert_allclose(zacreg.load_transform("t.json")(LOCAL), TRUTH, atol=0.005)


@pytest.mark.parametrize(
    ("header", "names", "rows", "options"),
    [
        ("", list(range(101, 110)), ORDER, []),
        (
            "tag,x,y,z",
            [f"1.{x}" for x in (1, 10, 100, 2, 3, 4, 5, 6, 7)],
            ORDER,
            ["--names", "tag"],
        ),
        ("x,y,z", [], range(9), []),
        ("label,x,y,z", ["tree"] * 9, range(9), []),
    ],
)
def test_other_ways_to_pair(header, names, rows, options, cli):
    write("a.csv", header, names, LOCAL)
    write("b.csv", header, names, MAP, rows)
    pairs = json.loads(cli("fit", "a.csv", "b.csv", "--json", *options)[1])["pairs"]
    assert pairs["holds"] == [row != 3 for row in sorted(rows)]


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        ("abcdefgaa", [], "named 'a'"),
        ("rstuvwxyz", [], "only 0 names are in both"),
        ("abcdefghi", ["--by-row"], "cannot be paired row by row"),
        ("abcdefghi", ["--names", "code"], "no column 'code'"),
        ("abcdefghi", ["--residuals", "a.csv"], "is an input"),
    ],
)
def test_what_cannot_be_paired(names, options, message, cli):
    write("a.csv", "name,x,y,z", "abcdefghi", LOCAL)
    write("b.csv", "name,x,y,z", names, MAP, ORDER)
    status, out, err = cli("fit", "a.csv", "b.csv", *options)
    assert status == 2 and message in err and not out


def test_rows_in_the_wrong_order_are_not_trusted(cli):
    write("a.csv", "x,y,z", [], LOCAL, range(8))
    write("b.csv", "x,y,z", [], MAP, ORDER)
    assert cli("fit", "a.csv", "b.csv")[0] == 3
