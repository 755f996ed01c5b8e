"""The scheduler, its proposers, and what a caller hears of the search."""

import gc
import logging
import re
from pathlib import Path

import numpy as np
import pytest
from scenes import bend, cluttered, gap, random_pose
from scipy.linalg import expm

import zacreg
from zacreg.models.motions import gauss_newton_step, generators
from zacreg.problem.pyramid import Pyramid
from zacreg.search import poses, scheduler, warps

CAT = zacreg.shapes.load("cat")
SCANS = zacreg.shapes.load("scan_src"), zacreg.shapes.load("scan_dst")


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def turns(caplog):
    """Register, and return the proposer and the work of each turn that was logged."""

    def run(*arguments, **options):
        caplog.clear()
        with caplog.at_level(logging.INFO, "zacreg"):
            zacreg.register(*arguments, **options)
        found = (re.fullmatch(r"(.+): its best .* s, work (\d+)", text) for text in caplog.messages)
        return [(turn[1], int(turn[2])) for turn in found if turn]

    return run


def only(monkeypatch, name):
    for module in (poses, warps):
        for table in ("GUESSES", "PROPOSERS"):
            kept = {key: value for key, value in getattr(module, table).items() if key == name}
            monkeypatch.setattr(module, table, kept)


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_step_solves_its_system_and_follows_the_exponential(dim, affine, rng):
    basis = generators(dim, affine=affine, free_scale=True, up=None)
    count, pose = len(basis) - (not affine), random_pose(rng, dim, 2).matrix
    jacobian, gaps = rng.normal(size=(50, len(basis))), rng.normal(0, 0.3, 50)
    stack = pose[None, :-1].copy()
    gauss_newton_step(stack, (jacobian.T @ np.c_[jacobian, gaps])[None], basis, np.array([count]))
    amounts = np.linalg.lstsq(jacobian[:, :count], gaps, rcond=None)[0]
    motion = expm(np.vstack([np.tensordot(amounts, basis[:count], 1), np.zeros(dim + 1)]))
    np.testing.assert_allclose(stack[0, :, :-1], motion[:-1, :-1] @ pose[:-1, :-1], atol=1e-12)
    np.testing.assert_allclose(stack[0, :, -1], pose[:-1, -1] + motion[:-1, -1], atol=1e-12)


@pytest.mark.parametrize("model", ["rigid", "affine"])
def test_shape_contexts_alone_find_any_turn(model, rng, monkeypatch):
    only(monkeypatch, "shape contexts")
    shape, pose = CAT[::2], random_pose(rng, 2, 1.5)
    result = zacreg.register(cluttered(rng, shape, 10), pose(cluttered(rng, shape, 10)), model)
    assert result.trusted and gap(result.transform(shape), pose(shape)) < 0.004


@pytest.mark.parametrize("model", ["rigid", "affine", "nonrigid"])
def test_the_sets_as_they_lie_are_fitted_at_full_detail(model, rng, monkeypatch):
    only(monkeypatch, "as they lie")
    volume = rng.random((1500, 3))
    result = zacreg.register(volume[:1200], volume[300:] + 0.008, model)
    assert result.trusted and gap(result.aligned, volume[:1200] + 0.008) < 1e-3


@pytest.mark.parametrize("count", [399, 400, 1999, 2000, 6000])
def test_a_shallow_sheet_with_exact_partners_has_no_cliff(count, rng):
    sheet, pose = rng.random((count, 3)) * [1, 1, 0], random_pose(rng, 3)
    sheet[:, 2] = 0.01 * np.sin(5 * sheet[:, 0]) * np.sin(4 * sheet[:, 1])
    result = zacreg.register(sheet, rng.permutation(pose(sheet)))
    assert result.trusted and gap(result.aligned, pose(sheet)) < 1e-6


def test_in_doubt_every_proposer_gets_a_turn_within_the_effort(turns, rng):
    sets = rng.random((2, 500, 3))
    quick, normal = (turns(*sets, effort=effort) for effort in ("quick", "normal"))
    expected = {"as they lie", "shape contexts", "tuples", "point pairs", "principal axes"}
    assert {name for name, _ in normal} >= expected
    later = [work for at, (name, work) in enumerate(normal) if name in dict(normal[:at])]
    assert sum(later) <= 3.1 * scheduler.EFFORTS["normal"].work
    assert 0 < len(quick) < len(normal) / 2


def test_thorough_goes_on_where_normal_stops(turns, rng, monkeypatch):
    monkeypatch.setitem(scheduler.EFFORTS, "normal", scheduler.Effort(40, 0, tries_all=True))
    sets = rng.random((2, 40, 2))
    assert len(turns(*sets, effort="thorough")) > len(turns(*sets))


def test_an_easy_pair_takes_one_turn(turns, rng):
    assert [name for name, _ in turns(CAT, random_pose(rng, 2)(CAT))] == ["tuples"]


def test_verbose_shows_the_turns_and_only_when_asked(cli):
    files = zacreg.shapes.path("clutter_src"), zacreg.shapes.path("clutter_dst")
    assert re.search(r"tuples: its best score .* s,", cli("register", *files, "--verbose")[2])
    assert "tuples" not in cli("register", *files, "--effort", "quick")[2]


@pytest.mark.parametrize("model", ["rigid", "nonrigid"])
def test_a_small_k_does_not_starve_the_fit(model, rng):
    dst = bend(rng, CAT, 0.08)(CAT) if model == "nonrigid" else cluttered(rng, CAT, 20)
    few, free = (zacreg.register(CAT, dst, model, k=k) for k in (10, None))
    assert len(few.matches) == 10 and gap(few.aligned, free.aligned) < 1e-5


@pytest.mark.parametrize("model", ["rigid", "affine", "nonrigid"])
def test_one_wrong_landmark_is_named_and_left_out(model, rng):
    dst, landmarks = random_pose(rng, 2)(CAT), [[0, 0], [35, 35], [70, 130], [105, 105]]
    with pytest.warns(UserWarning, match=r"landmark 2 \(src row 70, dst row 130\).* left out"):
        result = zacreg.register(CAT, dst, model, landmarks=landmarks)
    assert result.trusted and gap(result.aligned, dst) < 1e-4


def test_landmarks_that_no_pose_joins_are_not_trusted():
    with pytest.warns(UserWarning, match="4 of 4 landmarks .* check their rows"):
        result = zacreg.register(CAT, CAT, landmarks=[[0, 60], [35, 10], [70, 130], [105, 40]])
    assert not result.trusted


@pytest.mark.parametrize(
    ("sets", "options", "message"),
    [
        ((CAT, CAT), {"voxel": 0.1}, "voxel=0.1 has no effect"),
        ((CAT, CAT), {"model": "affine", "scale": False}, "scale=False has no effect"),
        ((CAT, CAT), {"init": np.eye(3), "effort": "thorough"}, "effort='thorough' has no effect"),
        (SCANS, {"voxel": 1e-9}, "voxel=1e-09 is beyond what these scans allow"),
    ],
)
def test_options_that_cannot_be_obeyed_warn(sets, options, message):
    with pytest.warns(UserWarning, match=message):
        assert zacreg.register(*sets, **options).trusted


@pytest.mark.filterwarnings("error")
def test_a_voxel_that_is_obeyed_does_not_warn():
    assert zacreg.register(*SCANS, voxel=np.ptp(SCANS[1], axis=0).max() / 50).trusted


def test_the_seed_reaches_every_generator():
    first, again, other = (zacreg.register(*SCANS, seed=seed).matches for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    for path in Path(zacreg.__file__).parent.rglob("*.py"):
        code = re.sub(r">>>.*", "", path.read_text("utf-8"))
        assert not re.search(r"default_rng\(\d*\)", code), path


def test_affine_reflects_only_from_an_init_that_does():
    mirrored = CAT * [-1, 1]
    found = zacreg.register(CAT, mirrored, "affine")
    assert np.linalg.det(found.transform.matrix) > 0 and not found.trusted
    kept = zacreg.register(CAT, mirrored, "affine", init=np.diag([-1.0, 1.01, 1]))
    assert kept.trusted and gap(kept.aligned, mirrored) < 1e-6


def test_a_search_is_freed_without_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        zacreg.register(*map(zacreg.shapes.load, ("scan_src", "scan_dst")))
        assert not any(isinstance(x, Pyramid) for x in gc.get_objects())
    finally:
        gc.enable()
