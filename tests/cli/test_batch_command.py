"""zacreg batch: manifests, resuming, and a real Dask cluster on loopback."""

import csv
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

import zacreg
from zacreg.batch.journal import journal
from zacreg.batch.manifest import read_manifest

SRC = np.random.default_rng(0).random((50, 2))
RESULTS = Path("pairs.results.jsonl")
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zacreg.write_points("src.csv", SRC)


def shifted_pairs(count):
    """Line i + 2 of the manifest has the answer (i, i)."""
    for shift in range(count):
        np.save(f"dst{shift}.npy", SRC[:40] + shift)
    Path("pairs.csv").write_text(
        "src,dst\n" + "".join(f"src.csv,dst{i}.npy\n" for i in range(count))
    )


def records():
    return sorted(map(json.loads, RESULTS.read_text().splitlines()), key=lambda r: r["line"])


def assert_each_once(count):
    assert [record["dst"] for record in records()] == [f"dst{i}.npy" for i in range(count)]
    shifts = [record["matrix"][0][2] for record in records()]
    np.testing.assert_allclose(shifts, range(count), atol=1e-6)


def wait_for(condition):
    for _ in range(60_000):
        if condition():
            return
        time.sleep(0.005)
    pytest.fail("it never happened")


def lines_written():
    return RESULTS.read_bytes().count(b"\n") if RESULTS.exists() else 0


@contextmanager
def started(*arguments, **streams):
    with subprocess.Popen([sys.executable, "-m", *arguments], **(streams or QUIET)) as process:
        try:
            yield process
        finally:
            process.kill()


def test_every_column_and_output_then_a_retry(cli):
    shifted_pairs(3)
    Path("start.txt").write_text("1 0 2.01\n0 1 2\n0 0 1\n")
    Path("pairs.csv").write_text(
        "part,src,dst,init,out,transform\n=1+1,src.csv,dst1.npy,,moved.csv,pose.json\n"
        "b,src.csv,late.npy\nc,src.csv,dst2.npy,start.txt\nd,src.csv,\n"
    )
    status, out, err = cli("batch", "pairs.csv", "--table", "table.csv")
    assert status == 3
    assert "4 pairs: 2 trusted, 0 not trusted, 2 failed" in out
    assert "line 3 failed" in err
    alone = zacreg.register("src.csv", "dst1.npy")
    np.testing.assert_allclose(records()[0]["matrix"], alone.transform.matrix, atol=1e-9)
    np.testing.assert_allclose(zacreg.read_points("moved.csv"), SRC + 1)
    np.testing.assert_allclose(zacreg.load_transform("pose.json")(SRC), SRC + 1)
    table = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    assert [row["part"] for row in table] == ["'=1+1", "b", "c", "d"]
    assert float(table[2]["m02"]) == pytest.approx(2)
    assert "late.npy" in table[1]["reason"]
    assert "dst cell is empty" in table[3]["reason"]

    np.save("late.npy", SRC)
    assert json.loads(cli("batch", "pairs.csv", "--json")[1])["ran"] == 0
    summary = json.loads(cli("batch", "pairs.csv", "--json", "--retry-failed")[1])
    assert (summary["ran"], summary["trusted"], len(records())) == (2, 3, 4)


def test_after_a_kill_nothing_is_lost_or_repeated(cli):
    shifted_pairs(150)
    with started("zacreg", "batch", "pairs.csv", stderr=subprocess.PIPE) as process:
        wait_for(lambda: lines_written() >= 5)
        process.kill()
        assert process.stderr.read() == b""  # The pipe ends only once every worker has.
    before = RESULTS.read_bytes().rpartition(b"\n")[0] + b"\n"
    assert lines_written() < 150
    RESULTS.write_bytes(before + b'{"key": "0123456789abcdef", "line": 9, "sr')
    status, out, _ = cli("batch", "pairs.csv", "--json")
    assert (status, json.loads(out)["ran"]) == (0, 150 - before.count(b"\n"))
    assert RESULTS.read_bytes().startswith(before)
    assert_each_once(150)


def test_an_edited_manifest_runs_only_its_new_rows(cli):
    shifted_pairs(2)
    cli("batch", "pairs.csv")
    Path("pairs.csv").write_text(
        "dst,src\ndst1.npy,src.csv\nsrc.csv,src.csv\ndst0.npy,src.csv\ndst1.npy,src.csv\n"
    )
    assert json.loads(cli("batch", "pairs.csv", "--json")[1])["ran"] == 2
    status, _, err = cli("batch", "pairs.csv", "--seed", 4)
    assert status == 2
    assert "another --seed (0)" in err
    assert len(records()) == 4


@pytest.mark.parametrize("content", ["my notes", "my notes\n", '{"key": "x"}\n'])
def test_a_file_that_holds_something_else_is_left_alone(cli, content):
    shifted_pairs(1)
    RESULTS.write_text(content)
    status, _, err = cli("batch", "pairs.csv", "--retry-failed")
    assert (status, RESULTS.read_text()) == (2, content)
    assert "no result of zacreg batch" in err


def test_two_runs_cannot_share_their_results(cli):
    shifted_pairs(1)
    with journal(RESULTS, {}, False):
        assert "another zacreg batch is writing" in cli("batch", "pairs.csv")[2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("src,dst\n", "lists no pairs"),
        ("x,y\n1,2\n", "a manifest has a header"),
        ("src,dst,src\n", "names the column src twice"),
        ("a.ply,b.ply,c.ply\n", "line 1 has more cells"),
        ('src,dst\na.ply,"b.ply\nc.ply,d.ply\n', "line 2"),
        ('src,dst,note\na.ply,b.ply,"open\nc.ply,d.ply,\n', "line 2"),
        ("src,dst,out\na.ply,b.ply,c.ply\nc.ply,b.ply,\n", "both out on line 2 and src on line 3"),
        ("src,dst,out\na.ply,b.ply,c.ply\nb.ply,a.ply,./c.ply\n", "both out on line 2 and out on"),
        ("src,dst,out\na.ply,b.ply,pairs.csv\n", "both the manifest and out"),
    ],
)
def test_an_unusable_manifest_is_refused_before_any_work(cli, text, message):
    Path("pairs.csv").write_text(text)
    status, _, err = cli("batch", "pairs.csv")
    assert status == 2
    assert message in err
    assert not RESULTS.exists()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("src,dst\né 1.ply,b.ply", "utf-8"),
        ('Pairs of May;\r\n;\r\nSource;Target\r\n"é 1.ply";b.ply\r\n;\r\n', "utf-8-sig"),
        ("sep=;\rdst ; src\rb.ply ; é 1.ply\r", "cp1252"),
        ("é 1.ply\tb.ply\n", "utf-16"),
        ("src\tdst\né 1.ply\tb.ply\n", "utf-16-be"),
        ('# it"s a note\n  "é 1.ply"   b.ply  \n# c.ply d.ply\n', "utf-8"),
        ("```csv\nsrc,dst\né 1.ply,b.ply\nsrc,dst\n```", "utf-8"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_manifests_as_people_save_them(text, encoding):
    os.mkdir("lists")
    Path("lists/pairs.txt").write_bytes(text.encode(encoding))
    (row,) = read_manifest(Path("lists/pairs.txt"))
    assert row.files == {"src": "é 1.ply", "dst": "b.ply"}
    assert row.path("dst") == Path("lists/b.ply").absolute()


def test_a_scheduler_that_does_not_answer(cli):
    pytest.importorskip("distributed")
    import dask

    shifted_pairs(1)
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        status, _, err = cli("batch", "pairs.csv", "--scheduler", address)
    assert status == 2
    assert "cannot reach a Dask scheduler" in err


def test_a_dask_cluster_that_loses_a_worker_and_then_its_scheduler(monkeypatch):
    distributed = pytest.importorskip("distributed")
    shifted_pairs(120)
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    card = Path("scheduler.json")
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            started("dask", "scheduler", *local, "--port", "0", "--scheduler-file", card)
        )
        wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        arguments = "dask", "worker", address, *local, "--no-nanny", "--nthreads", "1"
        workers = [stack.enter_context(started(*arguments, "--name", name)) for name in "ab"]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=300)
            with started("zacreg", "batch", "pairs.csv", "--scheduler", address) as process:
                wait_for(lambda: lines_written() >= 10)
                workers[0].kill()
                assert lines_written() < 120
                assert process.wait(300) == 0
            assert_each_once(120)
            assert len(client.nthreads()) == 1

            pairs = [("src.csv", "dst3.npy"), ("src.csv", "absent.npy"), (SRC, SRC + 1)]
            alone = zacreg.register(*pairs[0]).transform.matrix
            for executor in (client, client.get_executor()):
                first, failed, last = zacreg.register_many(pairs, executor=executor)
                np.testing.assert_allclose(first.transform.matrix, alone, atol=1e-9)
                assert (failed.trusted, last.trusted) == (False, True)

        RESULTS.unlink()
        command = "zacreg", "batch", "pairs.csv", "--scheduler", address
        monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "2s")
        with started(*command, stderr=subprocess.PIPE) as process:
            wait_for(lambda: lines_written() >= 3)
            scheduler.kill()
            assert b"lost the Dask scheduler" in process.communicate(timeout=120)[1]
        assert {record["status"] for record in records()} == {"trusted"}
