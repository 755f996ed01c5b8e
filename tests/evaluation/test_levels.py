"""The caller's own levels, the authors' settings, and the baselines' constants."""

import json

import numpy as np
import pytest
from scipy.spatial import KDTree

import zacreg
from zacreg import InputError, metrics
from zacreg.evaluation import cases, evaluate
from zacreg.transforms.linear import fit_rigid

CAT = zacreg.shapes.load("cat")
SMALL = CAT[::4]


def partners(case):
    return case.src[case.truth[:, 0]], case.dst[case.truth[:, 1]]


def test_each_level_is_what_was_asked_for():
    held = {"turn": 70, "outliers": 150, "overlap": 60, "trials": 1}
    exact, noisy = cases("rigid", "cat", noise=[0.02, 0], **held)
    assert (exact.level, noisy.level) == (0, 0.02)
    fitted = fit_rigid(*partners(exact))
    assert metrics.rotation_error(fitted, np.eye(3)) == pytest.approx(70)
    # 70 inliers make two parts of 50 that share 30, and there are 45 outliers.
    assert (len(exact.truth), len(exact.src), len(exact.dst)) == (30, 95, 95)
    assert np.count_nonzero(KDTree(exact.dst).query(fitted(exact.src))[0] < 1e-9) == 30
    assert 0.018 < np.abs(partners(noisy)[0] - partners(exact)[0]).max() <= 0.02


def test_bends_grow_with_their_level():
    problems = cases("nonrigid", "cat", bend=[0, 0.1, 0.3], noise=0, trials=1)
    none, some, more = (np.abs(np.subtract(*partners(case))).mean() for case in problems)
    assert (none, more) == (0, pytest.approx(3 * some))


def test_the_protocols_own_levels_keep_their_problems():
    (chosen,) = cases("rigid", "cat", outliers=100, trials=1)
    assert np.array_equal(chosen.dst, list(cases("rigid", "cat", trials=1))[-1].dst)


def test_the_authors_demos(monkeypatch):
    assert len(next(cases("rigid-demo", "cat")).truth) == 112
    asked = []

    def register(src, dst, model, k, **options):
        asked.append(k and k * len(src))
        return src

    monkeypatch.setattr("zacreg.evaluation.runner.register", register)
    for protocol in ("nonrigid-demo", "nonrigid", "rigid-demo"):
        evaluate(["paper", "cpd"], protocol, "cat", trials=1, outliers=40)
    assert asked == [pytest.approx(98), *5 * [None]]


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("gls", "tau", 0.3),
        ("gls", "w", 0.6),
        ("icp", "least_overlap", 0.99),
        ("icp", "beta", 0.3),
        ("paper", "lambda1", 0.1),
        ("paper", "lambda", 50),
    ],
)
def test_a_setting_reaches_its_method(method, name, value):
    case = next(cases("nonrigid", [SMALL], outliers=50))
    own, other = (
        zacreg.register(case.src, case.dst, "nonrigid", method=method, max_iterations=3, settings=x)
        for x in (None, {name: value})
    )
    assert isinstance(own.transform, zacreg.Warp)
    assert np.abs(own.aligned - other.aligned).max() > 1e-3


def test_a_setting_of_warps_alone_draws_a_warning():
    with pytest.warns(UserWarning, match="beta has no effect"):
        zacreg.register(SMALL, SMALL, method="cpd", settings={"beta": 1})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise": [0, 0.1], "turn": [0, 9]}, "one thing varies"),
        ({"noise": -1}, "noise must"),
        ({"turn": []}, "turn must"),
        ({"outliers": [0.2, 0.5]}, "percentage"),
        ({"overlap": 0.5}, "from 1 to 100%"),
        ({"shear": 1}, "unknown option 'shear'"),
        ({"methods": "cpd:w=1"}, "under 1"),
        ({"methods": "cpd:alpha=2"}, "use one of 'w', 'beta'"),
        ({"methods": "cpd:w"}, "written as"),
        ({"methods": "zac:w=0.1"}, "has no settings"),
    ],
)
def test_bad_requests(options, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(**options)


def test_the_command(cli, tmp_path):
    zacreg.write_points(shape := tmp_path / "shape.csv", SMALL)
    levels = "--noise", "0,0.01", "--outliers", "50", "--trials", "1"
    arguments = "evaluate", shape, "-m", "cpd:w=0.1", *levels
    lines = cli(*arguments)[1].splitlines()
    assert lines[0].startswith("Protocol rigid, outliers 50%. Columns: noise")
    assert lines[1].split() == ["0", "0.01"]
    printed = json.loads(cli(*arguments, "--json")[1])
    assert (printed["varied"], printed["held"]) == ("noise", {"outliers": 50})

    def by_hand(src, dst, model):
        return zacreg.register(src, dst, model, method="cpd", settings={"w": 0.1})

    same = evaluate(by_hand, shapes=shape, trials=1, noise=[0, 0.01], outliers=50).summary()
    assert printed["methods"]["cpd:w=0.1"]["0.01"]["error"] == same["by_hand"][0.01]["error"]
    status, _, err = cli("register", shape, shape, "--method", "icp", "--settings", "w=0.1")
    assert (status, "unknown icp setting 'w'" in err) == (2, True)
