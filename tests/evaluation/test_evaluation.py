"""The metrics, the protocols and the evaluate command."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import zacreg
from zacreg import InputError, RigidTransform, metrics
from zacreg.evaluation import PROTOCOLS, cases, evaluate
from zacreg.transforms.linear import fit_rigid

SMALL = zacreg.shapes.load("cat")[::4]


def test_the_scores_of_a_matching():
    matches, truth = [[0, 0], [1, 1], [2, 3], [0, 0]], [[0, 0], [1, 1], [2, 2], [3, 3], [4, 4]]
    assert metrics.precision(matches, truth) == pytest.approx(2 / 3)
    assert metrics.recall(matches, truth) == pytest.approx(2 / 5)
    assert metrics.f_measure(matches, truth) == pytest.approx(0.5)
    assert metrics.f_measure([], []) == metrics.precision([], truth) == 0


@pytest.mark.parametrize("degrees", [1e-7, 30, 179])
def test_pose_errors_ignore_scale(degrees):
    first = Rotation.from_rotvec([0.3, -1, 2])
    second = Rotation.from_rotvec(np.array([0.6, 0, 0.8]) * degrees, degrees=True) * first
    estimate = RigidTransform(first.as_matrix(), [1, 1, 1], 3)
    truth = RigidTransform(second.as_matrix(), [1, 4, 5]).matrix
    assert metrics.rotation_error(estimate, truth) == pytest.approx(degrees, rel=1e-5)
    assert metrics.translation_error(estimate, truth) == 5


@pytest.mark.parametrize("pairs", [[], [[0, 3]], [[-1, 0]], [[0.5, 0]], [0, 1], [[np.nan, 0]]])
def test_bad_pairs(pairs):
    with pytest.raises(InputError, match="pairs"):
        metrics.average_inlier_error(np.eye(3), np.eye(3), pairs)


@pytest.mark.parametrize("shape", ["cat", "scan_src"])
def test_the_rotation_series_is_what_the_paper_describes(shape):
    for case in cases("rotation", shape, trials=1):
        src, dst = case.src[case.truth[:, 0]], case.dst[case.truth[:, 1]]
        fitted = fit_rigid(src, dst)
        turn = metrics.rotation_error(fitted, np.eye(src.shape[1] + 1))
        assert turn == pytest.approx(abs(case.level), abs=0.5)
        assert 0.003 < metrics.average_inlier_error(fitted(case.src), case.dst, case.truth) < 0.008
        assert len(src) == {"cat": 70, "scan_src": 150}[shape]
        assert 10 <= len(case.dst) - len(dst) <= 50


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_problems_depend_on_the_seed_alone(protocol):
    def last(**options):
        return [case for case in cases(protocol, [SMALL], **options) if case.repeat == 0][-1].dst

    assert np.array_equal(last(trials=1), last(trials=3))
    assert not np.array_equal(last(seed=0)[:5], last(seed=1)[:5])


def test_the_error_is_measured_on_any_kind_of_answer():
    known = {case.src.tobytes(): case for case in cases("nonrigid", [SMALL], trials=2)}

    def oracle(src, dst, model):
        rows, columns = known[src.tobytes()].truth.T
        src[rows] = dst[columns] + np.array([0.01, 0]) * np.ptp(dst[columns], axis=0).max()
        return src

    methods = {
        "oracle": oracle,
        "name": "cpd",
        "result": lambda *problem: zacreg.register(*problem, method="cpd"),
        "transform": lambda *problem: zacreg.register(*problem, method="cpd").transform,
    }
    summary = evaluate(methods, "nonrigid", [SMALL], trials=2).summary()
    errors = {name: [row["error"] for row in rows.values()] for name, rows in summary.items()}
    assert errors["oracle"] == pytest.approx(6 * [0.01])
    assert errors["name"] == errors["result"] == errors["transform"]


def test_a_failure_is_counted_and_the_run_goes_on():
    def fragile(src, dst, model):
        if len(src) > len(SMALL) // 2:
            raise RuntimeError("too many")
        return zacreg.register(src, dst)

    def blank(src, dst, model):
        return np.nan * src

    shares = []
    result = evaluate([fragile, blank], shapes=SMALL, progress=lambda _, done: shares.append(done))
    levels = result.summary()["fragile"]
    assert (levels[0]["solved"], levels[0]["failed"]) == (1, 0)
    assert (levels[100]["solved"], levels[100]["failed"]) == (0, 3)
    assert result.trials[-2].failure == "RuntimeError: too many"
    assert "NaN" in result.trials[-1].failure
    assert result.table().count("failed") == 2
    assert (shares[0], shares[-1]) == (0, 1)


def test_precision_and_recall_over_k():
    (truth,) = {case.truth.tobytes() for case in cases("matching", [SMALL], trials=1)}
    truth = np.frombuffer(truth, np.int64).reshape(-1, 2)
    methods = {"oracle": lambda src, dst, k: truth[:k], "paper": "paper", "icp": "icp"}
    result = evaluate(methods, "matching", [SMALL], trials=1)
    levels = result.summary()["oracle"]
    assert (levels[30]["precision"], levels[30]["recall"]) == (1, pytest.approx(10 / 17))
    assert levels[50]["f"] == 1
    assert not any(trial.failure for trial in result.trials)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"methods": "ransac"}, "unknown method"),
        ({"methods": []}, "empty"),
        ({"methods": [lambda: 0, lambda: 1]}, "two methods"),
        ({"protocol": "shear"}, "unknown protocol"),
        ({"shapes": []}, "empty"),
        ({"shapes": [SMALL[:9]]}, "needs 10"),
        ({"trials": 0}, "trials"),
    ],
)
def test_bad_requests(options, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(**options)


def test_the_command(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("=shape.csv", SMALL, delimiter=",")
    Path("mine.py").write_text("def broken(src, dst, model):\n    raise SystemExit('no')\n")
    arguments = ["evaluate", "=shape.csv", "-m", "zac", "-m", "mine.py:broken", "--trials", "1"]
    status, out, err = cli(*arguments, "--csv", "trials.csv", "--plot", "curves.png")
    assert status == 0
    assert "mine.py:broken failed 6 times, first with SystemExit: no" in err
    assert Path("curves.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader(Path("trials.csv").read_text().splitlines()))
    assert len(rows) == 12
    assert rows[0]["shape"] == "'=shape.csv"
    assert f"{float(rows[0]['error']):.4f}" in out.splitlines()[2]
    again = json.loads(cli(*arguments, "--json")[1])["methods"]
    assert again["zac"]["0"]["error"] == float(rows[0]["error"])
    assert again["mine.py:broken"]["0"]["error"] is None

    for bad, cause in (
        ("-m mine.py:absent", "no function"),
        ("-m none.py:f", "cannot load"),
        ("--plot curves.doc", "a picture ends in"),
        ("--csv mine.py", "is an input"),
        ("none.csv", "none.csv"),
    ):
        status, _, err = cli(*arguments, *bad.split())
        assert status == 2
        assert cause in err
