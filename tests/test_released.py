"""What users wrote for a release, and stored with it, keeps working.

The files in stored/VERSION come from that release and are never edited: its pickles, transforms
and batch results, its example scripts, and the Python blocks of each page of its manual.
"""

import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from test_examples import skip_without_its_libraries

import zacreg

STORED = Path(__file__).parent / "stored"
KEY = zacreg.shapes.load("key")[::4]
TURNED = KEY[:, ::-1] * [1, -1] + 3


def pickled(release):
    return pickle.loads((STORED / release / "results.pickle").read_bytes())


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/examples/*")), ids=lambda path: f"{path.parts[-3]}-{path.stem}"
)
def test_the_released_examples_run_unchanged(path, tmp_path, monkeypatch):
    code = path.read_text("utf-8")
    skip_without_its_libraries(code)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path)])
    exec(compile(code, str(path), "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_pickled_results_open_whole(release, tmp_path):
    stored = pickled(release)
    rigid, warp, symmetric = (stored[name] for name in ("rigid", "warp", "symmetric"))
    np.testing.assert_allclose(rigid.transform(KEY), TURNED, atol=1e-12)
    np.testing.assert_allclose(warp.transform(KEY), warp.aligned, atol=1e-9)
    assert (rigid.status, symmetric.status) == ("trusted", "ambiguous")
    assert rigid.overlap == (1, 1)
    warp.plot(tmp_path / "warp.png")
    assert stored["matching"].matches[0].tolist() == [0, 24]
    assert "dst is empty" in stored["failed"].reason
    np.testing.assert_allclose(stored["alignment"].transforms[1].translation, -1)


def test_what_the_first_release_did_not_measure_is_empty():
    rigid = pickled("0.1.0")["rigid"]
    assert np.isnan(rigid.confidence) and rigid.alternatives == ()


def test_the_second_releases_results_keep_their_figures(tmp_path):
    stored = pickled("0.2.0")
    rigid, symmetric = stored["rigid"], stored["symmetric"]
    assert rigid.confidence > 0.99 and rigid.distances.max() < 1e-9
    assert rigid.covariance.shape == (3, 3) and stored["warp"].point_confidence.min() > 0.5
    assert symmetric.alternatives[0].confidence == pytest.approx(symmetric.confidence, abs=0.01)
    assert stored["mirrored"].transform.reflects
    assert sorted(round(copy.transform.translation[0]) for copy in stored["copies"]) == [2, 4]
    stored["copies"].plot(tmp_path / "copies.png")
    stored["alignment"].plot(tmp_path / "merged.png")
    np.testing.assert_allclose(stored["inverse"](stored["warp"].aligned), KEY, atol=1e-6)
    assert np.isfinite(stored["skinned"](KEY)).all()


def test_pickled_registrars_and_prepared_sets_still_register():
    stored = pickled("0.2.0")
    result = stored["registrar"].register(stored["prepared"], TURNED)
    assert type(result.transform) is zacreg.AffineTransform and result.error < 1e-9
    assert zacreg.register(stored["mesh"], stored["mesh"], init=np.eye(4)).distances.max() < 1e-6


@pytest.mark.parametrize("name", ["rigid", "affine", "warp", "mirrored"])
def test_saved_transforms_equal_the_pickled_ones(name):
    saved, kept = zacreg.load_transform(STORED / "0.2.0" / f"{name}.json"), pickled("0.2.0")[name]
    points = np.random.default_rng(0).random((9, saved.dim))
    assert type(saved) is type(kept.transform)
    np.testing.assert_allclose(saved(points), kept.transform(points), atol=1e-12)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_released_batch_resumes(release, cli, tmp_path):
    folder = shutil.copytree(STORED / release, tmp_path / "batch")
    with (folder / "pairs.csv").open("a") as manifest:
        manifest.write("b.csv,a.csv\n")
    table = folder / "table.csv"
    status, out, _ = cli("batch", folder / "pairs.csv", "--table", table, "--threads", 1)
    assert status == 0 and "2 trusted" in out and "1 came from an earlier run" in out
    assert table.read_text("utf-8-sig").count(",trusted,") == 2
