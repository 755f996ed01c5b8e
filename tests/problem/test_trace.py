"""``trace=True``: the steps of each method, and their film."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from matplotlib import animation
from PIL import Image
from scipy.spatial.distance import cdist

import zacreg
from zacreg import InputError, RigidTransform
from zacreg.transforms.linear import fit_rigid

RNG = np.random.default_rng(0)
SRC = 30 * zacreg.shapes.load("cat")[::4] + 100
POSE = RigidTransform([[0.96, -0.28], [0.28, 0.96]], [40, -7])
ORDER = RNG.permutation(len(SRC))
DST = POSE(SRC)[ORDER] + RNG.normal(0, 0.02, SRC.shape)


@pytest.mark.parametrize("model", ["rigid", "nonrigid"])
@pytest.mark.parametrize("method", ["zac", "paper", "cpd", "gls", "icp"])
def test_steps_are_in_the_callers_rows_and_units(method, model):
    src = np.vstack([[np.nan, 0], SRC])
    options = {"method": method, "init": POSE, "max_iterations": 8}
    with pytest.warns(UserWarning, match="left out 1"):
        plain, traced = (
            zacreg.register(src, DST, model, trace=x, **options) for x in (False, True)
        )
    assert plain.steps == ()
    assert np.array_equal(plain.aligned, traced.aligned, equal_nan=True)
    steps = pickle.loads(pickle.dumps(traced)).steps
    assert len(steps) == traced.iterations
    for step, following in pairwise(steps):
        assert np.array_equal(step.transform(SRC), following.start(SRC))
    soft = steps[-1].correspondence.toarray()
    assert soft.shape == (len(src), len(DST))
    assert not soft[0].any()
    assert soft[1 + ORDER, np.arange(len(DST))].sum() > 0.9 * soft.sum() > 10
    assert np.median(np.abs(steps[-1].transform(SRC) - POSE(SRC))) < 0.1


def test_the_published_steps_are_the_papers():
    src = np.vstack([SRC, RNG.uniform(80, 120, (9, 2))])
    steps = zacreg.register(src, DST, method="paper", scale=True, trace=True).steps
    assert [step.matched_by for step in steps[:2]] == ["shape contexts", "distances"]
    for step in steps:
        soft = step.correspondence.tocoo()
        assert soft.sum() == pytest.approx(len(DST) // 2)
        assert max(soft.sum(0).max(), soft.sum(1).max()) < 1 + 1e-9
        assert np.count_nonzero(soft.sum(1) == 0) >= 9
        fitted = fit_rigid(src[soft.row], DST[soft.col], soft.data)
        assert step.transform.matrix == pytest.approx(fitted.matrix)


def test_cpds_correspondence_is_its_posterior():
    options = {"method": "cpd", "settings": {"w": 0}, "max_iterations": 1, "scale": True}
    (step,) = zacreg.register(SRC, DST, trace=True, **options).steps
    squares = cdist(step.start(SRC), DST, "sqeuclidean")
    density = np.exp(-squares / squares.mean())  # 2σ² is the mean, in 2-D.
    assert step.correspondence.toarray() == pytest.approx(density / density.sum(0))


def test_a_mirror_image_with_landmarks_as_coordinates():
    src = SRC * [-1, 1]
    picked = (src[:3] + src[1:4]) / 2, POSE((SRC[:3] + SRC[1:4]) / 2)
    for method in ("zac", "icp"):
        options = {"method": method, "mirror": True, "landmarks": picked, "trace": True}
        step = zacreg.register(src, DST, **options).steps[-1]
        rows, columns = step.correspondence.nonzero()
        assert np.array_equal(ORDER[columns], rows)
        assert step.transform(src) == pytest.approx(POSE(SRC), abs=0.1)


def test_the_film(tmp_path, monkeypatch):
    result = zacreg.register(SRC, DST, method="cpd", max_iterations=2, trace=True)
    result.animate(tmp_path / "film.gif")
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 1 + 2 * 2 + 1
    monkeypatch.setattr(animation.FFMpegWriter, "isAvailable", lambda: False)
    for name, cause in (("film.doc", "a film ends in"), ("film.mp4", "needs the program ffmpeg")):
        with pytest.raises(InputError, match=cause):
            result.animate(tmp_path / name)
    with pytest.raises(InputError, match="trace=True"):
        zacreg.register(SRC, DST).animate(tmp_path / "none.gif")
    assert [path.name for path in tmp_path.iterdir()] == ["film.gif"]
