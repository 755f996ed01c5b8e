"""What users wrote for release 0.1.0, and stored with it, keeps working.

The files in stored/0.1.0 come from that release and are never edited: its pickles and batch
results, its example scripts, and the Python blocks of each page of its manual.
"""

import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from test_examples import skip_without_its_libraries

import zacreg

STORED = Path(__file__).parent / "stored" / "0.1.0"
KEY = zacreg.shapes.load("key")[::4]


@pytest.mark.parametrize("path", sorted(STORED.glob("examples/*")), ids=lambda path: path.stem)
def test_the_released_examples_run_unchanged(path, tmp_path, monkeypatch):
    code = path.read_text("utf-8")
    skip_without_its_libraries(code)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path)])
    exec(compile(code, str(path), "exec"), {"__name__": "__main__"})


def test_pickled_results_open_whole(tmp_path):
    stored = pickle.loads((STORED / "results.pickle").read_bytes())
    rigid, warp, symmetric = (stored[name] for name in ("rigid", "warp", "symmetric"))
    np.testing.assert_allclose(rigid.transform(KEY), KEY[:, ::-1] * [1, -1] + 3, atol=1e-12)
    np.testing.assert_allclose(warp.transform(KEY), warp.aligned, atol=1e-9)
    assert (rigid.status, symmetric.status) == ("trusted", "ambiguous")
    assert rigid.overlap == (1, 1) and np.isnan(rigid.confidence) and rigid.alternatives == ()
    warp.plot(tmp_path / "warp.png")
    assert stored["matching"].matches[0].tolist() == [0, 24]
    assert "dst is empty" in stored["failed"].reason
    np.testing.assert_allclose(stored["alignment"].transforms[1].translation, -1)


def test_a_released_batch_resumes(cli, tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "batch")
    with (folder / "pairs.csv").open("a") as manifest:
        manifest.write("b.csv,a.csv\n")
    table = folder / "table.csv"
    status, out, _ = cli("batch", folder / "pairs.csv", "--table", table, "--threads", 1)
    assert status == 0 and "2 trusted" in out and "1 came from an earlier run" in out
    assert table.read_text("utf-8-sig").count(",trusted,") == 2
