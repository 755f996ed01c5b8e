"""The register, apply and info commands, as a user meets them."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import zacreg
from zacreg import shapes
from zacreg.cli import COMMANDS

SRC, DST, POSE = shapes.load("clutter_src"), shapes.load("clutter_dst"), shapes.true_pose("clutter")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(shapes.path("clutter_src"), "src.csv")
    shutil.copy(shapes.path("clutter_dst"), "dst.csv")
    return tmp_path


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(zacreg.Registrar, "register", lambda *_: pytest.fail("the work started"))


def test_the_main_job_writes_every_output(cli, folder):
    outputs = "--out a.csv --transform t.json --transform t.txt --matches m.csv"
    status, out, _ = cli(
        *f"register src.csv dst.csv {outputs} --plot p.png --report r.html".split()
    )
    assert status == 0
    assert out.startswith("Trusted.")
    aligned = zacreg.read_points("a.csv")
    np.testing.assert_allclose(aligned, POSE(SRC), atol=0.01)
    for saved in ("t.json", "t.txt"):
        np.testing.assert_allclose(zacreg.load_transform(saved)(SRC), aligned, atol=1e-12)
    table = np.loadtxt("m.csv", delimiter=",", skiprows=1)
    src_rows, dst_rows = table[:, :2].astype(int).T
    np.testing.assert_allclose(np.hypot(*(aligned[src_rows] - DST[dst_rows]).T), table[:, 2])
    assert (folder / "p.png").read_bytes().startswith(b"\x89PNG")
    assert "Trusted" in (folder / "r.html").read_text("utf-8")
    assert not list(folder.glob(".*"))


def test_json_is_all_that_a_real_process_prints():
    command = [sys.executable, "-m", "zacreg", "register", "src.csv", "dst.csv", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    document = json.loads(done.stdout)
    assert document["trusted"] is True
    assert document["reason"]
    assert document["matches"] >= 130
    assert document["error"] < 0.01
    np.testing.assert_allclose(document["matrix"], POSE.matrix, atol=0.01)
    assert all("compiling" in line for line in done.stderr.splitlines())


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress():
    import termios

    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    command = [sys.executable, "-m", "zacreg", "register", "src.csv", "dst.csv"]
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    os.set_blocking(ours, False)
    shown = os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)
    assert b"preparing" in shown


def test_unrelated_sets_exit_with_3(cli):
    zacreg.write_points("noise.npy", np.random.default_rng(0).uniform(size=(80, 2)))
    status, out, _ = cli("register", shapes.path("key"), "noise.npy")
    assert (status, out.split(".")[0]) == (3, "Not trusted")


def test_options_reach_the_engine(cli, folder):
    (folder / "pairs.txt").write_text(f"5 {np.hypot(*(DST - POSE(SRC)[5]).T).argmin()}\n")
    POSE.save("start.txt")
    options = "--init start.txt --landmarks pairs.txt -k 100 --scale TRUE --seed 3 --threads 1"
    document = json.loads(cli(*f"register src.csv dst.csv --json {options}".split())[1])
    assert document["matches"] == 100
    assert document["scale"] == pytest.approx(POSE.scale, abs=0.01)
    fixed = cli("register", "src.csv", "src.csv", "--json", "--scale", "false", "-k", "0.5")[1]
    assert (json.loads(fixed)["scale"], json.loads(fixed)["matches"]) == (1, len(SRC) // 2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("register none.ply dst.csv", "none.ply"),
        ("register src.csv", "Missing argument 'DST'"),
        ("register src.csv dst.csv --model bendy", "bendy"),
        ("register src.csv dst.csv -k many", "neither a count"),
        ("register src.csv dst.csv --up 1,a", "--up"),
        ("register src.csv dst.csv --smoothness 2", "nonrigid"),
        ("register src.csv dst.csv --voxel -1", "voxel"),
        ("register src.csv dst.csv --init dst.csv", "no transform"),
        ("register src.csv dst.csv --out no/a.csv", "folder does not exist"),
        ("register src.csv dst.csv --out .", "folder"),
        ("register src.csv dst.csv --out a.docx", ".docx"),
        ("register src.csv dst.csv --out a.stl", "no faces"),
        ("register src.csv dst.csv --plot a.docx", ".png"),
        ("register src.csv dst.csv --out ./dst.csv", "--force"),
        ("register src.csv dst.csv --out a.csv --matches a.csv", "two outputs"),
        ("register src.csv dst.csv --model nonrigid --transform a.txt", "no matrix"),
        ("apply src.csv dst.csv", "--out"),
        ("info src.csv --columns a,b", "x, y"),
        ("align src.csv dst.csv", "No such command"),
    ],
)
def test_bad_input_is_one_line_before_any_work(cli, folder, no_work, arguments, cause):
    status, out, err = cli(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert sorted(path.name for path in folder.iterdir()) == ["dst.csv", "src.csv"]


def test_float32_is_refused_for_a_map_before_any_work(cli, no_work):
    zacreg.write_points("map.csv", DST + 5.8e6)
    assert "float32" in cli("register", "src.csv", "map.csv", "--out", "a.bin")[2]


def test_an_input_is_replaced_only_on_request(cli):
    POSE.save("t.json")
    os.link("src.csv", "same.csv")
    assert cli("apply", "t.json", "src.csv", "--out", "same.csv")[0] == 2
    assert cli("apply", "t.json", "src.csv", "--out", "src.csv", "--force")[0] == 0
    np.testing.assert_array_equal(zacreg.read_points("src.csv"), POSE(SRC))
    assert cli("apply", "t.json", "src.csv", "--out", "back.npy", "--inverse")[0] == 0
    np.testing.assert_allclose(zacreg.read_points("back.npy"), SRC, atol=1e-12)


def test_mixed_dimensions_name_the_files(cli):
    POSE.save("t.json")
    scan = shapes.path("scan_src")
    for arguments in (("register", "src.csv", scan), ("apply", "t.json", scan, "-o", "a.ply")):
        status, _, err = cli(*arguments)
        assert status == 2
        assert "scan_src.ply" in err
        assert "3-D" in err


def test_a_warning_is_one_line(cli, folder):
    with (folder / "src.csv").open("a") as stream:
        stream.write("nan,nan\n")
    status, _, err = cli("register", "src.csv", "dst.csv")
    assert status == 0
    assert "zacreg: warning: src: left out 1 of 231 rows, which hold NaN or inf" in err.splitlines()


def test_an_interrupt_or_a_bug_shows_no_traceback(cli, monkeypatch):
    for problem, expected in ((KeyboardInterrupt, 130), (ZeroDivisionError, 1)):

        def fail(*_, problem=problem):
            raise problem

        monkeypatch.setattr(zacreg.Registrar, "register", fail)
        status, _, err = cli("register", "src.csv", "dst.csv")
        assert (status, len(err.strip().splitlines())) == (expected, 1)


def test_info(cli, folder):
    (folder / "点.csv").write_text("note,Y,X\na,1,2\nb,3,6\nc,,1\n")
    facts = json.loads(cli("info", "点.csv", "--json")[1])
    expected = {"rows": 3, "finite": 2, "mean": [4, 2], "columns": ["X", "Y"]}
    assert facts.items() >= expected.items()
    assert cli("info", "点.csv")[1].startswith("点.csv: 3 points in 2-D")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(cli, name):
    assert name in cli("--help")[1]
    status, out, _ = cli(name, "--help")
    assert (status, f"Usage: zacreg {name}" in out) == (0, True)
